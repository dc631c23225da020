"""What trials showed on each validation person, and the rules that weigh it.

With a dozen people, the best of many scores is mostly luck. So trials are compared person by
person, and the defaults stay until several people speak against them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from har.evaluation import metrics
from har.evaluation.calibration import TimelineSample
from har.evaluation.metrics import Confusion

FEWEST_PEOPLE = 3
# Behind the leader, on the same people. A weaker model can still be a good member.
RACE_GAP, MEMBERS_RACE_GAP = 0.05, 0.15
HELPERS_SHARE = 1 / 3  # of a mix with the leader, in which a trailing candidate may still help
# The largest chance of luck at which the defaults go. A single winner is the best of many on these
# very people. An ensemble is scored on people whom its choice left out, and averaging is safe.
LUCK_FOR_SINGLE, LUCK_FOR_ENSEMBLE = 0.1, 0.5

ByPerson = Mapping[str, Confusion]


@dataclass(frozen=True)
class Evidence:
    """The validation results and timings of one trial's finished fits."""

    by_person: ByPerson  # in the objective's view, summed over seeds
    sample: TimelineSample  # out of fold, of its first seed
    fit_s: float  # the mean time to train one fit
    score_s: float  # to score its validation people once
    is_self_fitting: bool = False


@dataclass(frozen=True)
class Lead:
    """How far a challenger is ahead of the defaults, on the same people."""

    challenger: float
    default: float
    n_people: int
    n_better: int
    luck: float  # the one-sided p-value of the people's differences

    def is_convincing(self, largest_luck: float) -> bool:
        is_ahead = self.challenger > self.default
        return self.n_people >= FEWEST_PEOPLE and is_ahead and self.luck < largest_luck


def lead_over(challenger: ByPerson, default: ByPerson, score: str) -> Lead:
    people = [person for person in challenger if person in default]
    if not people:
        return Lead(0, 0, 0, 0, 0.5)
    gains = np.array(
        [
            metrics.headline(challenger[p], score) - metrics.headline(default[p], score)
            for p in people
        ]
    )
    luck = 0.5
    if len(gains) > 1 and gains.any():
        error = max(gains.std(ddof=1) / np.sqrt(len(gains)), 1e-12)
        luck = float(stdtr(len(gains) - 1, -gains.mean() / error))
    ours, theirs = (pooled_score(own, people, score) for own in (challenger, default))
    return Lead(ours, theirs, len(people), int((gains > 0).sum()), luck)


def pooled_score(by_person: ByPerson, people: Sequence[str], score: str) -> float:
    return metrics.headline(np.sum([by_person[person] for person in people], axis=0), score)


def can_still_matter(own: Evidence, leader: Evidence, score: str, *, may_join: bool) -> bool:
    """Whether a trial that has done some of its folds is close enough to the leader to go on.

    With `may_join`, it need only improve the leader in a mix.
    """
    people = [person for person in own.by_person if person in leader.by_person]
    if not people:
        return True
    ours, theirs = (pooled_score(each.by_person, people, score) for each in (own, leader))
    if ours >= theirs - (MEMBERS_RACE_GAP if may_join else RACE_GAP):
        return True
    if not may_join or not len(own.sample.true):
        return False
    alone = leader.sample.probabilities[: len(own.sample.true)]  # folds come in one order
    mixed = (1 - HELPERS_SHARE) * alone + HELPERS_SHARE * own.sample.probabilities
    before, after = (_score_of(own.sample, each, score) for each in (alone, mixed))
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
