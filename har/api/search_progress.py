"""A search's progress for a Python caller: the trials that have ended, and the best so far."""

from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext

from har.api.progress import RunProgress, Show
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.search.base import BaseSearch
from har.search.stages import ranked
from har.search.study import Trial
from har.search.trials import RunningTrial, TrialWatcher
from har.tracking.publisher import Publisher


class SearchProgress:
    def __init__(self, show: Show) -> None:
        self._show = show

    def trials(self, search: BaseSearch) -> AbstractContextManager[TrialWatcher]:
        return nullcontext(_TrialsLine(self._show, search))

    def refit(
        self, search: BaseSearch, plan: Plan, publisher: Publisher
    ) -> AbstractContextManager[Observer]:
        return nullcontext(RunProgress(self._show, publisher))


class _TrialsLine:
    def __init__(self, show: Show, search: BaseSearch) -> None:
        self._show, self._sweep = show, search.spec.sweep
        self._ended = list(search.trials)

    def running(self, trials: Collection[RunningTrial], elapsed_s: float) -> None:
        sweep, n_ended = self._sweep, len(self._ended)
        by_count = n_ended / sweep.trials if sweep.trials else 0
        by_time = elapsed_s / (60 * sweep.minutes) if sweep.minutes else 0
        best = "".join(f", best {trial.value:.3f}" for trial in ranked(self._ended)[:1])
        self._show(f"Searching, {n_ended} trials ended{best}", min(1, max(by_count, by_time)))

    def forecast(self, trial: Trial, seconds: float) -> None:
        pass

    def ended(self, trial: Trial) -> None:
        self._ended.append(trial)
