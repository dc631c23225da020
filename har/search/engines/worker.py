"""A process that trains one trial after another, since its imports cost as much as a trial.

In a search it is handed the training and validation subjects and nobody else. It writes to disk,
and leaves Optuna and MLflow to its parent.
"""

import ctypes
import inspect
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from har import process, terminal
from har.data import store
from har.data.recording import Dataset
from har.errors import HarError, InputError, describe
from har.process import heavy_imports
from har.runs.progress import Observer
from har.runs.record import Pruned, Record

if TYPE_CHECKING:  # torch is imported only once a worker has set its variables
    from har.search.candidate import Candidate

PROGRESS_EVERY_S = 0.5


@dataclass(frozen=True)
class Task:
    config: Mapping[str, Any]
    record: Record
    name: str
    tags: Mapping[str, str]
    with_costs: bool = False
    has_rough_curves: bool = False
    view: str | None = None  # of the candidates that it hands over. A comparison needs none.
    network: bytes | None = None  # a script's own model, from `pickled`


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

    fit: "Candidate | None"


@dataclass(frozen=True)
class Ended:
    error: str | None = None
    spoils_worker: bool = False


@dataclass(frozen=True)
class Lost:
    """A trial's machine is gone, which is not the trial's fault."""

    cause: str


Message = Progress | EpochEnded | FitEnded | Ended | Lost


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


def pickled(network: object, *, with_its_module: bool) -> bytes:
    """A script's model as bytes for workers, which cannot import a script or a notebook.

    Another machine lacks the user's other files too, so there the model's own module goes along.
    """
    import cloudpickle

    module = inspect.getmodule(network)
    path = getattr(module, "__file__", None) or ""
    is_sent = with_its_module and path and not re.search("(site|dist)-packages", path)
    if is_sent:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(network))
    except Exception as error:
        raise InputError(
            f"model= cannot be sent to a search's workers: {describe(error)}. Let it use no open "
            "file, lock or connection from outside itself, or compare settings with har.fit."
        ) from error
    finally:
        if is_sent:
            cloudpickle.unregister_pickle_by_value(module)


def train_trial(task: Task, dataset: Dataset, shared: Path, observer: Observer) -> None:
    with heavy_imports():
        from har.runs.plan import make_plan
        from har.runs.run import run_experiment

    plan = make_plan(task.config, dataset, pickle.loads(task.network) if task.network else None)
    plan = replace(plan, shared=shared, has_rough_curves=task.has_rough_curves)
    run_experiment(
        plan, task.record, observer, name=task.name, tags=task.tags, with_costs=task.with_costs
    )


def serve(pipe: Connection, gpu: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # its parent ends it
    _die_with_parent()
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    read = lru_cache(1)(store.read)
    with process.as_command(), terminal.attached():
        while True:
            task, data = _receive(pipe)
            ended = Ended()
            try:
                with suppress(Pruned):
                    train_trial(task, read(data), data.parent, _Parent(pipe, task))
            except Exception as failure:
                # After an unforeseen fault, such as a GPU's, the process is not trusted.
                ended = Ended(describe(failure), spoils_worker=not isinstance(failure, HarError))
            _send(pipe, ended)


class _Parent(Observer):
    """The worker's end of the pipe, during one trial."""

    def __init__(self, pipe: Connection, task: Task) -> None:
        self._pipe, self._task = pipe, task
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
        from har.search.candidate import of_fit

        task, fit = self._task, None
        with suppress(InputError):  # a resumed trial has lost a file, which its search will name
            if task.view:
                place = divmod(self._fit, task.config["split"]["val_folds"])
                fit = of_fit(task.record.fit(*place), task.view)
        self._ask(FitEnded(fit))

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
