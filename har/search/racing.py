"""The rules that weigh what candidates showed on each validation person.

With a dozen people, the best of many scores is mostly luck. So trials are compared on the same
people, and the defaults stay until several people speak against them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from har.evaluation import metrics, statistics
from har.evaluation.calibration import TimelineSample
from har.evaluation.metrics import Confusion
from har.search.candidate import ByPerson, Candidate

FEWEST_PEOPLE = 3
# Behind the leader, on the same people. A weaker model can still be a good member.
RACE_GAP, MEMBERS_RACE_GAP = 0.05, 0.15
HELPERS_SHARE = 1 / 3  # of a mix with the leader, in which a trailing candidate may still help
# The largest chance of luck at which the defaults go. A single winner is the best of many on these
# very people. An ensemble is scored on people whom its choice left out, and averaging is safe.
LUCK_FOR_SINGLE, LUCK_FOR_ENSEMBLE = 0.1, 0.5


@dataclass(frozen=True)
class Lead:
    """How far a challenger is ahead of the defaults, on the same people."""

    challenger: float
    default: float
    n_people: int
    n_better: int
    # One-sided p-values of the pooled scores' difference. The first is for these very fits, and
    # decides. The second also allows for seeds, folds and the choice among trials, and is told.
    luck_of_people: float
    luck: float

    def is_convincing(self, largest_luck: float) -> bool:
        is_ahead = self.challenger > self.default
        return self.n_people >= FEWEST_PEOPLE and is_ahead and self.luck_of_people < largest_luck


def lead_over(
    challenger: Sequence[ByPerson],
    default: Sequence[ByPerson],
    score: str,
    *,
    n_folds: int = 1,
    n_challengers: int = 1,
) -> Lead:
    """Compare two trials' results, by seed. The challenger was the best of `n_challengers`."""
    sides = challenger, default
    people = [p for p in challenger[0] if all(p in seed for side in sides for seed in side)]
    if not people:
        return Lead(0, 0, 0, 0, 0.5, 1.0)
    counts = [np.array([[seed[person] for person in people] for seed in side]) for side in sides]
    ours, theirs = (metrics.class_terms(own, score).average().mean(axis=0) for own in counts)
    fits = [statistics.scored(own, score) for own in counts]
    of_people = overall = 0.5
    if len(people) > 1:
        of_people = _one_sided(statistics.difference_of_fits(fits[0], fits[1]))
        overall = _one_sided(
            statistics.difference(*(statistics.scored(own, score, n_folds) for own in counts))
        )
    n_better, luck = int((ours > theirs).sum()), min(1.0, n_challengers * overall)  # Bonferroni
    return Lead(fits[0].score, fits[1].score, len(people), n_better, of_people, luck)


def _one_sided(found: statistics.Difference) -> float:
    return found.p_value / 2 if found.mean > 0 else 1 - found.p_value / 2


def pooled_score(by_person: ByPerson, people: Sequence[str], score: str) -> float:
    return metrics.headline(np.sum([by_person[person] for person in people], axis=0), score)


def can_still_matter(own: Candidate, leader: Candidate, score: str, *, may_join: bool) -> bool:
    """Whether a trial that has done some of its folds is close enough to the leader to go on.

    With `may_join`, it need only improve the leader in a mix.
    """
    people = [person for person in own.by_seed[0] if person in leader.by_seed[0]]
    if not people:
        return True
    ours, theirs = (pooled_score(each.by_seed[0], people, score) for each in (own, leader))
    if ours >= theirs - (MEMBERS_RACE_GAP if may_join else RACE_GAP):
        return True
    if not may_join or not len(own.timeline.true):
        return False
    alone = leader.timeline.probabilities[: len(own.timeline.true)]  # folds come in one order
    mixed = (1 - HELPERS_SHARE) * alone + HELPERS_SHARE * own.timeline.probabilities
    before, after = (_score_of(own.timeline, each, score) for each in (alone, mixed))
    return after > before


def confusions_by_person(sample: TimelineSample) -> dict[str, Confusion]:
    predicted, n_classes = sample.probabilities.argmax(axis=1), sample.probabilities.shape[1]
    rows = {person: sample.subject == person for person in np.unique(sample.subject).tolist()}
    return {
        person: metrics.confusion_matrix(sample.true[own], predicted[own], n_classes)
        for person, own in rows.items()
    }


def _score_of(sample: TimelineSample, probabilities: np.ndarray, score: str) -> float:
    by_person = confusions_by_person(sample._replace(probabilities=probabilities))
    return pooled_score(by_person, list(by_person), score)
