"""What trials showed on each validation person, and the rules that weigh it.

With a dozen people, the best of many scores is mostly luck. So trials are compared on the same
people, and the defaults stay until several people speak against them.
"""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from har.config.sweep_settings import SweepSettings
from har.evaluation import metrics, statistics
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

    by_seed: Sequence[ByPerson]  # in the objective's view
    sample: TimelineSample  # out of fold, of its first seed
    fit_s: float  # the mean time to train one fit
    score_s: float  # to score its validation people once
    is_self_fitting: bool = False

    @property
    def by_person(self) -> ByPerson:
        """Of its first seed."""
        return self.by_seed[0]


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


def pruning_group(config: Mapping[str, Any]) -> str:
    """A key shared by trials that are scored on the same examples, after as much training."""
    shape = config["framing"], config["preprocess"]["rate_hz"], config["trainer"]["max_epochs"]
    return f"{config['model']['name']}, {json.dumps(shape, sort_keys=True)}"


class PruningGroup:
    """Trials whose curves can be compared, judged by one of Optuna's pruners.

    Curves are scored on a trial's own examples, so segments would always beat windows. A group
    lives in memory, and is rebuilt from the study when a search resumes.
    """

    def __init__(self, sweep: SweepSettings, n_steps: int, earlier: Iterable[FrozenTrial]) -> None:
        self._storage = optuna.storages.InMemoryStorage()
        self._study = optuna.create_study(
            storage=self._storage,
            study_name="league",  # Hyperband deals out its brackets by this name
            direction="minimize" if sweep.minimises else "maximize",
            pruner=_pruner(sweep, n_steps),
        )
        self._study_id = self._storage.get_study_id_from_name("league")
        self._ids: dict[int, int] = {}  # by the trial's number in its search
        for trial in earlier:
            self._ids[trial.number] = self._storage.create_new_trial(self._study_id, trial)

    def is_behind(self, number: int, step: int, value: float) -> bool:
        if number not in self._ids:
            self._ids[number] = self._storage.create_new_trial(self._study_id)
        trial = optuna.Trial(self._study, self._ids[number])
        with warnings.catch_warnings(action="ignore"):  # a resumed trial may report a step again
            trial.report(value, step)
        return trial.should_prune()

    def notes(self, number: int) -> dict[str, Any]:
        """What the pruner must find on the trial after a restart: the rungs that it reached."""
        return self._storage.get_trial_system_attrs(self._ids[number])

    def end(self, number: int, state: TrialState, value: float | None) -> None:
        if number in self._ids:
            values = None if value is None else [value]
            self._storage.set_trial_state_values(self._ids[number], state, values)


def _pruner(sweep: SweepSettings, n_steps: int) -> optuna.pruners.BasePruner:
    pruning, first = sweep.pruning, sweep.pruning.warmup_epochs
    if pruning.name == "median":
        # Steps count epochs from 1; Optuna first prunes at the step equal to its warm-up.
        return optuna.pruners.MedianPruner(pruning.startup_trials, first + 1)
    if pruning.name == "halving":
        return optuna.pruners.SuccessiveHalvingPruner(first, pruning.reduction)
    if pruning.name == "hyperband":
        return optuna.pruners.HyperbandPruner(first, max(first, n_steps), pruning.reduction)
    return optuna.pruners.NopPruner()
