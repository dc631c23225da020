"""A run's progress in the terminal, and in MLflow."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import Progress, TaskProgressColumn, TextColumn

from har import terminal
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.tracking.mirror import Mirror
from har.tracking.record import Record


class RunProgress(Observer):
    def __init__(self, plan: Plan, mirror: Mirror, bar: Progress) -> None:
        self._n_fits = plan.n_fits
        self._max_epochs = plan.settings.trainer.max_epochs
        self._mirror = mirror
        self._bar = bar
        self._task = bar.add_task("Starting", total=1, left="", scores="")
        self._fit, self._label = 0, ""
        self._first_step: tuple[float, float] | None = None  # its time and its share of the run
        self._left = ""

    def changed(self, record: Record) -> None:
        self._mirror.sync(record)

    def fit_started(self, index: int, label: str) -> None:
        self._fit, self._label = index, f"{label}, " if label else ""
        self._bar.update(self._task, scores="")

    def progressed(self, share: float) -> None:
        now, done = time.monotonic(), (self._fit + share) / self._n_fits
        since, done_then = self._first_step = self._first_step or (now, done)
        if done > done_then:
            self._left = f"{terminal.clock((now - since) / (done - done_then) * (1 - done))} left"
        epoch = min(int(share * self._max_epochs) + 1, self._max_epochs)
        doing = f"epoch {epoch}/{self._max_epochs}" if share < 1 else "scoring"
        self._bar.update(
            self._task, completed=done, description=self._label + doing, left=self._left
        )

    def epoch_ended(self, row: dict[str, float]) -> None:
        accuracy = f"val accuracy {row['val/epoch_accuracy']:.1%}"
        self._bar.update(self._task, scores=accuracy)
        if self._bar.disable:
            terminal.say(
                f"{self._label}epoch {row['epoch']}/{self._max_epochs}  "
                f"loss {row['train/loss']:.3f}  val loss {row['val/loss']:.3f}  "
                f"{accuracy}  {self._left}"
            )


@contextmanager
def showing_progress(plan: Plan, mirror: Mirror) -> Iterator[Observer]:
    texts = TextColumn("{task.fields[left]}"), TextColumn("{task.fields[scores]}")
    with terminal.progress_bar(TaskProgressColumn(), *texts) as bar:
        yield RunProgress(plan, mirror, bar)
