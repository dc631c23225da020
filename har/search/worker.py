"""A process that trains one trial after another, since its imports cost as much as a trial.

It is handed the training and validation subjects and nobody else. It writes to disk, and leaves
Optuna and MLflow to its parent.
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
from har.experiment.observer import Observer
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
class Ended:
    """The parent answers with the next task, if there is one."""

    error: str | None = None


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
        self._has_data = False

    def give(self, task: Task, dataset: Dataset) -> None:
        self.send((task, None if self._has_data else dataset))
        self._has_data = True

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # it has died, which the next `receive` reports
            self.pipe.send(message)

    def receive(self) -> Changed | EpochEnded | Ended:
        try:
            message: Changed | EpochEnded | Ended = self.pipe.recv()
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


class _Parent(Observer):
    """The worker's end of the pipe."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def ask(self, message: Changed | EpochEnded | Ended | None) -> Any:
        try:
            if message is not None:
                self._pipe.send(message)
            return self._pipe.recv()
        except (EOFError, OSError):
            os._exit(1)  # the parent died; that is no failure of the trial, which will resume

    def changed(self, record: Record) -> None:
        self.ask(Changed(record))

    def epoch_ended(self, row: dict[str, float]) -> None:
        if self.ask(EpochEnded(row)):
            raise Pruned


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    parent = _Parent(pipe)
    task, dataset = parent.ask(None)  # before the slow imports, so that the parent does not wait

    from har.experiment.plan import make_plan
    from har.experiment.run import run_experiment

    while True:
        error = None
        try:
            plan = make_plan(task.config, dataset)
            run_experiment(plan, task.record, parent, name=task.name, tags=task.tags)
        except Pruned:
            pass
        except Exception as failure:
            error = describe(failure)
        task, _ = parent.ask(Ended(error))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
