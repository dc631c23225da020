"""What a search and its workers say to each other, on one machine or across a cluster."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from har.experiment.observer import Observer
from har.recording import Dataset
from har.tracking.record import Record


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
