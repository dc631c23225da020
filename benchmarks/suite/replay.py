"""Searches replayed on the stored candidates, and scored on the spare people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np
from numpy.typing import NDArray

from benchmarks.suite import candidates
from benchmarks.suite.candidates import CANDIDATES, N_FOLDS
from benchmarks.suite.tasks import Task
from har.evaluation import metrics
from har.evaluation.calibration import TimelineSample, fit_temperature, joined
from har.inference.timeline import calibrated
from har.search import racing
from har.search.candidate import Candidate
from har.search.stacking import choose_mix

SCORE = "macro_f1"
DEFAULT = next(iter(CANDIDATES))
MOST_MEMBERS = 8
TRIAL_OVERHEAD_S = 3.0


@dataclass(frozen=True)
class Stored:
    folds: Sequence[TimelineSample]  # calibrated, as in a search
    from_folds: NDArray[np.float32]  # on the spare people
    from_refit: NDArray[np.float32]
    cost_s: float
    is_network: bool

    def candidate(self, n_folds: int = N_FOLDS) -> Candidate:
        sample = joined(self.folds[:n_folds])
        return Candidate({}, sample, [racing.confusions_by_person(sample)])


class Replay:
    def __init__(self, task: Task) -> None:
        self.task, self.candidates = task, dict[str, Stored]()
        for name, point in CANDIDATES.items():
            own = candidates.load(task, name)
            heats = list(map(fit_temperature, own.out_of_fold))
            folds, spare = (
                [
                    sample._replace(probabilities=calibrated(sample.probabilities, heat))
                    for sample, heat in zip(samples, heats, strict=True)
                ]
                for samples in (own.out_of_fold, own.by_folds)
            )
            self.candidates[name] = Stored(
                folds,
                np.mean([sample.probabilities for sample in spare], axis=0),
                calibrated(own.by_refit.probabilities, median(heats)),
                N_FOLDS * own.fold_s + TRIAL_OVERHEAD_S,
                is_network="model" not in point,
            )
            self._true = own.by_refit.true

    def score(self, probabilities: NDArray[np.floating]) -> float:
        predicted, n_classes = probabilities.argmax(axis=1), probabilities.shape[1]
        confusion = metrics.confusion_matrix(self._true, predicted, n_classes)
        return 100 * metrics.headline(confusion, SCORE)

    def alone(self, name: str) -> float:
        return self.score(self.candidates[name].from_refit)

    def best_single(self, names: Sequence[str]) -> float:
        return self.alone(max(names, key=self._validated))

    def raced(self, names: Sequence[str]) -> list[str]:
        """Those that finish, if they run in this order."""
        finished = [names[0]]
        for name in names[1:]:
            leader = self.candidates[max(finished, key=self._validated)].candidate()
            so_far = map(self.candidates[name].candidate, range(1, N_FOLDS))
            if all(racing.can_still_matter(e, leader, SCORE, may_join=True) for e in so_far):
                finished.append(name)
        return finished

    def ensemble(
        self, names: Sequence[str], *, keep_default: bool = False, refit: str = ""
    ) -> float:
        """`refit` is "all", "none", or by default the models that are no networks."""
        members = [self.candidates[name] for name in sorted(names, key=self._validated)[::-1]]
        mix = choose_mix([joined(member.folds) for member in members], SCORE, MOST_MEMBERS, 0)
        default = self.candidates[DEFAULT].candidate().by_seed
        lead = racing.lead_over([mix.out_of_bag], default, SCORE)
        if keep_default and not lead.is_convincing(racing.LUCK_FOR_ENSEMBLE):
            return self.alone(DEFAULT)
        parts = [
            m.from_refit if refit == "all" or not (refit or m.is_network) else m.from_folds
            for m in members
        ]
        return self.score(np.tensordot(mix.weights, parts, 1))

    def _validated(self, name: str) -> float:
        by_person = self.candidates[name].candidate().by_seed[0]
        return racing.pooled_score(by_person, list(by_person), SCORE)


def rules(replay: Replay) -> dict[str, float]:
    names = list(CANDIDATES)
    return {
        "The default": replay.alone(DEFAULT),
        "The best by cross-validation": replay.best_single(names),
        "An ensemble, each member refitted": replay.ensemble(names, refit="all"),
        "An ensemble of the folds' models": replay.ensemble(names, refit="none"),
        "The same, with trees and linear models refitted": replay.ensemble(names),
        "That, after racing": replay.ensemble(replay.raced(names)),
        "That, unless the default holds": replay.ensemble(replay.raced(names), keep_default=True),
    }


class PortfolioLearner:
    """Orders the candidates by how much each adds to the ensemble of those before, for its cost."""

    def __init__(self, replays: Sequence[Replay]) -> None:
        self._replays = replays
        self._known: dict[tuple[str, frozenset[str]], float] = {}

    def learn(self, without: str | None = None) -> list[str]:
        """`without` names a dataset whose tasks are not looked at."""
        replays = [replay for replay in self._replays if replay.task.source != without]
        cost_s: Mapping[str, float] = {
            name: fmean(replay.candidates[name].cost_s for replay in replays) for name in CANDIDATES
        }
        chosen = [DEFAULT]
        while left := [name for name in CANDIDATES if name not in chosen]:
            before = self._mean_score(replays, chosen)
            gains = {name: self._mean_score(replays, [*chosen, name]) - before for name in left}
            # Where nothing gains, the least harmful comes next, whatever it costs.
            chosen.append(max(left, key=lambda n: gains[n] / (cost_s[n] if gains[n] > 0 else 1)))
        return chosen[1:]

    def _mean_score(self, replays: Sequence[Replay], names: Sequence[str]) -> float:
        for replay in replays:
            if (key := (replay.task.name, frozenset(names))) not in self._known:
                self._known[key] = replay.ensemble(names)
        return fmean(self._known[replay.task.name, frozenset(names)] for replay in replays)
