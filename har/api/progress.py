"""Progress for a Python caller: one line in a notebook, a bar in a terminal, nothing elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import TaskProgressColumn

from har import terminal
from har.experiment.observer import TimedObserver
from har.tracking.publisher import Publisher
from har.tracking.record import Record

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
