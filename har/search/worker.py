"""A process that trains one trial after another, since its imports cost as much as a trial.

In a search it is handed the training and validation subjects and nobody else. It writes to disk,
and leaves Optuna and MLflow to its parent.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from har.errors import describe
from har.experiment.observer import TimedObserver
from har.recording import Dataset
from har.tracking.record import Pruned, Record


@dataclass(frozen=True)
class Task:
    config: Mapping[str, Any]
    record: Record
    name: str
    tags: Mapping[str, str]


@dataclass(frozen=True)
class Changed:
    """The parent answers once it has read the record, so the two never write it at once."""

    record: Record


@dataclass(frozen=True)
class EpochEnded:
    """The parent answers whether to prune."""

    row: dict[str, float]


@dataclass(frozen=True)
class Forecast:
    left_s: float


@dataclass(frozen=True)
class Ended:
    """The parent answers with the next task, if there is one."""

    error: str | None = None


Message = Changed | EpochEnded | Forecast | Ended


class Worker:
    """The parent's handle."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        # Ctrl-C reaches the whole group; the child inherits this, and waits for us to end it.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        theirs.close()
        self._dataset: Dataset | None = None

    def give(self, task: Task, dataset: Dataset) -> None:
        self.send((task, None if dataset is self._dataset else dataset))
        self._dataset = dataset

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # it has died, which the next `receive` reports
            self.pipe.send(message)

    def receive(self) -> Message:
        try:
            message: Message = self.pipe.recv()
        except (EOFError, OSError):
            self.stop()
            return Ended(
                f"its worker died with exit code {self._process.exitcode}; "
                "if memory ran out, lower sweep.workers"
            )
        return message

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive()

    def stop(self) -> None:
        self._process.kill()  # safe at any moment: files are replaced whole
        self._process.join()
        self.pipe.close()


def _ask(pipe: Connection, message: Message | None) -> Any:
    try:
        if message is not None:
            pipe.send(message)
        return pipe.recv()
    except (EOFError, OSError):
        os._exit(1)  # the parent died; that is no failure of the trial, which will resume


class _Parent(TimedObserver):
    """The worker's end of the pipe, during one trial."""

    def __init__(self, pipe: Connection, n_fits: int) -> None:
        super().__init__(n_fits)
        self._pipe = pipe

    def changed(self, record: Record) -> None:
        _ask(self._pipe, Changed(record))

    def forecast(self, left_s: float) -> None:
        _ask(self._pipe, Forecast(left_s))

    def epoch_ended(self, row: dict[str, float]) -> None:
        if _ask(self._pipe, EpochEnded(row)):
            raise Pruned


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    task, dataset = _ask(pipe, None)  # before the slow imports, so that the parent does not wait

    from har.experiment.plan import make_plan
    from har.experiment.run import run_experiment

    while True:
        error = None
        try:
            plan = make_plan(task.config, dataset)
            parent = _Parent(pipe, plan.n_fits)
            run_experiment(plan, task.record, parent, name=task.name, tags=task.tags)
        except Pruned:
            pass
        except Exception as failure:
            error = describe(failure)
        task, other_data = _ask(pipe, Ended(error))
        dataset = other_data or dataset


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
