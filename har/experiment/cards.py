"""What a fit's model is told about the run that made it."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from har.datasets.sessions import people_of
from har.evaluation.splits import Fold
from har.experiment.plan import Plan
from har.experiment.transfer import other_subjects
from har.inference.card import Card
from har.inference.classifier import Classifier


def with_provenance(classifier: Classifier, plan: Plan, fold: Fold) -> Classifier:
    specs = [member.plan.spec for member in plan.members] or [plan.spec]
    classifier.card = replace(
        classifier.card,
        tags=list(plan.tags),
        subjects=people_of(fold.train + fold.val),
        other_subjects=other_subjects(specs, plan.dataset.name),
        dataset=plan.dataset.name,
        unlabelled=plan.dataset.unlabelled,
    )
    classifier.decisions = plan.device_decisions
    return classifier


def final_card(card: Card, cards: Sequence[Card]) -> Card:
    """The final model's card, with the held-out `cards`' median temperature and least durations."""
    decoded = [own.least_s for own in cards if own.least_s]
    least_s = list(map(median, zip(*decoded, strict=True))) if 2 * len(decoded) > len(cards) else []
    temperature = median(own.temperature for own in cards)
    return replace(card, temperature=temperature, least_s=least_s, final=True)
