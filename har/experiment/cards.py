"""What a fit's model is told about the run that made it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from har.datasets.sessions import people_of
from har.evaluation.splits import Fold
from har.experiment.plan import Plan
from har.inference.card import Card, marks_of
from har.inference.classifier import Classifier
from har.inference.prints import prints_of
from har.signals.profile import Profile
from har.training.spec import FitSpec


def with_provenance(classifier: Classifier, plan: Plan, fold: Fold) -> Classifier:
    specs = [member.plan.spec for member in plan.members] or [plan.spec]
    classifier.card = replace(
        classifier.card,
        tags=list(plan.tags),
        subjects=marks_of(people_of(fold.train + fold.val), classifier.card.profile),
        other_subjects=_other_subjects(specs, plan.dataset.name, classifier.card.profile),
        dataset=plan.dataset.name,
        unlabelled=plan.dataset.unlabelled,
    )
    classifier.decisions = plan.device_decisions
    own = plan.dataset.only([*fold.train, *fold.val]).recordings
    lent = dict.fromkeys(r for spec in specs for recordings in spec.borrowed for r in recordings)
    earlier = (spec.start.seen for spec in specs if spec.start)
    classifier.seen = prints_of("trained", [*own, *lent], classifier.blueprint.channels, *earlier)
    return classifier


def _other_subjects(
    specs: Sequence[FitSpec], dataset_name: str, profile: Profile
) -> dict[str, list[str]]:
    """The people whom fits learn from through `also_train_on` and `init`, by their source."""
    found: dict[str, set[str]] = defaultdict(set)
    for spec in specs:
        for lent in {recording.subject for own in spec.borrowed for recording in own}:
            source, _, person = lent.rpartition("/")[0].partition("/")
            found[source].update(marks_of([person], profile))
        for source, marks in (spec.start.card.people(dataset_name) if spec.start else {}).items():
            found[source].update(marks)
    return {source: sorted(found[source]) for source in sorted(found)}


def final_card(card: Card, cards: Sequence[Card]) -> Card:
    """The final model's card, with the held-out `cards`' median temperature and least durations."""
    decoded = [own.least_s for own in cards if own.least_s]
    least_s = list(map(median, zip(*decoded, strict=True))) if 2 * len(decoded) > len(cards) else []
    temperature = median(own.temperature for own in cards)
    return replace(card, temperature=temperature, least_s=least_s, final=True)
