"""Progress for a Python caller: one line in a notebook, a bar in a terminal, nothing elsewhere."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rich.progress import TaskProgressColumn

from har import terminal
from har.runs.plan import Plan
from har.runs.progress import Observer, TimedObserver
from har.runs.record import Record
from har.search.base import BaseSearch
from har.search.proposing import ranked
from har.search.study import Trial
from har.search.trials import RunningTrial, TrialWatcher
from har.tracking.publisher import Publisher

EVERY_S = 0.25

Show = Callable[[str, float], None]  # what is being done, and the share of it that is done


@contextmanager
def progress_line() -> Iterator[Show]:
    if terminal.console().is_jupyter:
        from IPython.display import display

        handle = display({"text/plain": ""}, raw=True, display_id=True)
        try:
            yield lambda text, done: handle.update({"text/plain": f"{text}: {done:.0%}"}, raw=True)
        finally:
            handle.update({"text/plain": ""}, raw=True)
        return
    with terminal.progress_bar(TaskProgressColumn()) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda text, done: bar.update(task, description=text, completed=done)


class RunProgress(TimedObserver):
    def __init__(self, show: Show, publisher: Publisher) -> None:
        super().__init__()
        self._show, self._publisher, self._next_s = show, publisher, 0.0

    def changed(self, record: Record) -> None:
        self._publisher.sync(record)

    def progressed(self, share: float) -> None:
        super().progressed(share)
        if time.monotonic() >= self._next_s:
            self._next_s, left_s = time.monotonic() + EVERY_S, self.pace.left_s
            self._show(
                f"Training, {terminal.clock(left_s)} left" if left_s else "Training", self.done
            )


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
