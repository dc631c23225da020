"""A process that trains one trial after another, since its imports cost as much as a trial.

In a search it is handed the training and validation subjects and nobody else. It writes to disk,
and leaves Optuna and MLflow to its parent.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

from har import process, terminal
from har.data import store
from har.data.recording import Dataset
from har.errors import HarError, describe
from har.process import heavy_imports, keep_freed_memory
from har.runs.progress import Observer, TimedObserver
from har.runs.record import Pruned, Record


@dataclass(frozen=True)
class Task:
    config: Mapping[str, Any]
    record: Record
    name: str
    tags: Mapping[str, str]
    with_costs: bool = False
    has_rough_curves: bool = False


@dataclass(frozen=True)
class Progress:
    """How far a trial has got. Also the sign of life that tells a slow trial from a hung one."""

    done: float
    forecast_s: float | None = None  # the time left, given once


@dataclass(frozen=True)
class EpochEnded:
    """A trial has ended an epoch, and waits to be told whether it is pruned."""

    row: dict[str, float]


@dataclass(frozen=True)
class FitEnded:
    """A trial has stored a fit's results, and waits to be told whether it is pruned."""


@dataclass(frozen=True)
class Ended:
    error: str | None = None
    spoils_worker: bool = False


@dataclass(frozen=True)
class Lost:
    """A trial's machine is gone, which is not the trial's fault."""

    cause: str


Message = Progress | EpochEnded | FitEnded | Ended | Lost
# What a worker does with a task, its data, and the folder that it shares with other workers.
Train = Callable[[Task, Dataset, Path, Observer], None]


class Engine(Protocol):
    """Runs trials, each known by its number. Starts no process until it is asked for room."""

    def has_room(self) -> bool: ...

    def start(self, number: int, task: Task, dataset: Dataset) -> None: ...

    def listen(self, timeout_s: float) -> list[tuple[int, Message]]:
        """Wait for messages, and return each with its trial's number.

        After any message but `Progress`, the task's record is up to date.
        """

    def answer(self, number: int, *, prune: bool) -> None: ...

    def abort(self, number: int) -> None: ...

    def close(self) -> None: ...


PROGRESS_EVERY_S = 0.5


def train_trial(task: Task, dataset: Dataset, shared: Path, observer: Observer) -> None:
    with heavy_imports():
        from har.runs.plan import make_plan
        from har.runs.run import run_experiment

    plan = replace(
        make_plan(task.config, dataset), shared=shared, has_rough_curves=task.has_rough_curves
    )
    run_experiment(
        plan, task.record, observer, name=task.name, tags=task.tags, with_costs=task.with_costs
    )


def serve(pipe: Connection, train: Train, gpu: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # its parent ends it
    _die_with_parent()
    keep_freed_memory()
    process.set_torch_variables()  # a Python caller or a Ray node has not set them
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    with process.as_command(), terminal.attached():
        _train_each_task(pipe, train)


def _train_each_task(pipe: Connection, train: Train) -> None:
    read = lru_cache(1)(store.read)
    while True:
        task, data = _receive(pipe)
        ended = Ended()
        try:
            train(task, read(data), data.parent, _Parent(pipe))
        except Pruned:
            pass
        except Exception as failure:
            # After a fault that we did not foresee, such as a GPU's, the process is not trusted.
            ended = Ended(describe(failure), spoils_worker=not isinstance(failure, HarError))
        _send(pipe, ended)


class _Parent(TimedObserver):
    """The worker's end of the pipe, during one trial."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe
        self._next_report = 0.0

    def changed(self, record: Record) -> None:
        self._report()

    def pretrained(self, share: float) -> None:
        self._report()

    def progressed(self, share: float) -> None:
        super().progressed(share)
        self._report()

    def forecast(self, left_s: float) -> None:
        _send(self._pipe, Progress(self.done, left_s))

    def epoch_ended(self, row: dict[str, float]) -> None:
        self._ask(EpochEnded(row))

    def fit_ended(self) -> None:
        self._ask(FitEnded())

    def _ask(self, message: EpochEnded | FitEnded) -> None:
        _send(self._pipe, message)
        if _receive(self._pipe):
            raise Pruned

    def _report(self) -> None:
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + PROGRESS_EVERY_S
            _send(self._pipe, Progress(self.done))


def _send(pipe: Connection, message: object) -> None:
    try:
        pipe.send(message)
    except OSError:
        os._exit(1)  # the parent died; that is no failure of the trial, which will resume


def _receive(pipe: Connection) -> Any:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        os._exit(1)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform == "linux":  # unlike the thread below, this ends a hung worker too
        set_parent_death_signal = 1  # from prctl.h
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
