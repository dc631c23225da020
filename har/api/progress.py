"""Progress for a Python caller: one line in a notebook, a bar in a terminal, nothing elsewhere."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from har import terminal
from har.runs.progress import Observer

if TYPE_CHECKING:
    from har.search.trials import RunningTrial

EVERY_S = 0.25


class ProgressLine(Observer):
    def __init__(self, show: Callable[[str, float], None]) -> None:
        """`show` takes what is being done, and the share of it that is done."""
        self._show, self._next_s = show, 0.0

    def progressed(self, share: float) -> None:
        super().progressed(share)
        if time.monotonic() >= self._next_s:
            self._next_s, left_s = time.monotonic() + EVERY_S, self.pace.left_s
            left = f", {terminal.clock(left_s)} left" if left_s else ""
            self._show(f"Training{left}", self.done)

    def trials_running(self, trials: Collection["RunningTrial"], elapsed_s: float) -> None:
        sweep, n_ended = self.search.spec.sweep, len(self.search.trials) - len(trials)
        by_count = n_ended / sweep.trials if sweep.trials else 0
        by_time = elapsed_s / (60 * sweep.minutes) if sweep.minutes else 0
        best = f", best {leader.value:.3f}" if (leader := self.search.leader) else ""
        self._show(f"Searching, {n_ended} trials ended{best}", min(1, max(by_count, by_time)))


@contextmanager
def progress_line() -> Iterator[Observer]:
    if terminal.console().is_jupyter:
        from IPython.display import display

        handle = display({"text/plain": "Starting"}, raw=True, display_id=True)
        try:
            yield ProgressLine(
                lambda text, done: handle.update({"text/plain": f"{text}: {done:.0%}"}, raw=True)
            )
        finally:
            handle.update({"text/plain": ""}, raw=True)
        return
    with terminal.progress_bar("{task.percentage:>3.0f}%") as bar:
        task = bar.add_task("Starting", total=1)
        yield ProgressLine(lambda text, done: bar.update(task, description=text, completed=done))
