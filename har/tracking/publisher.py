"""Keeps MLflow up to date from a thread, so that no training ever waits for it."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from har.errors import InputError
from har.process import uninterrupted
from har.runs.record import Record
from har.runs.workspace import Workspace
from har.tracking.mirror import Mirror
from har.tracking.row import kind_of
from har.tracking.store import brief, configured_uri, import_mlflow, way_out

logger = logging.getLogger(__name__)

RETRY_AFTER_S = 5
# How long a closing command waits on one job. Requests time out sooner; a trickle does not.
PATIENCE_S = 120

Job = tuple[Literal["record", "family", "abandoned", "settle"], Record]


class Publisher:
    """Sends records to MLflow from a thread.

    Jobs wait in a queue, each once. One that fails is tried again until the command ends.
    """

    def __init__(self, mirror: Mirror, root: Record) -> None:
        self._mirror, self._root = mirror, root
        self._jobs: dict[Job, None] = {("abandoned", root): None}
        if root.exists():  # an earlier command may have died before all had arrived
            self._jobs["family", root] = None
        self._wake = threading.Condition()
        self._is_closing = False
        self._has_warned = False
        self._told: set[type | str] = set()
        self._job_began = time.monotonic()
        self._thread = threading.Thread(target=self._work, name="mlflow", daemon=True)
        self._thread.start()

    def sync(self, record: Record) -> None:
        self._add(("record", record))

    def close(self) -> None:
        """Wait for the queued jobs to be done, unless MLflow fails once more."""
        with self._wake:
            self._jobs["settle", self._root] = None
            self._is_closing, self._job_began = True, time.monotonic()
            self._wake.notify()
        while self._thread.is_alive():
            self._thread.join(0.2)
            if time.monotonic() - self._job_began > PATIENCE_S:
                self._warn("it does not answer")
                return

    def _add(self, job: Job) -> None:
        with self._wake:
            self._jobs[job] = None
            self._wake.notify()

    def _work(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._jobs or self._is_closing)
                if not self._jobs:
                    return
                job, is_last_chance = next(iter(self._jobs)), self._is_closing
                del self._jobs[job]
                self._job_began = time.monotonic()
            try:
                self._do(job)
            except Exception as error:
                # A folder can go for a moment, as `best` does when a search has a new winner.
                was_replaced = isinstance(error.__cause__ or error, FileNotFoundError)
                if isinstance(error, InputError) and (is_last_chance or not was_replaced):
                    self._tell(error)  # about one record, so trying again would not help
                    continue
                if is_last_chance or not was_replaced:
                    self._warn(f"{brief(error)}\n{way_out(error, self._mirror.workspace)}")
                if is_last_chance:
                    return
                self._add(job)
                self._add(("family", self._root))  # finds a run that a failed request did make
                with self._wake:
                    self._wake.wait_for(lambda: self._is_closing, RETRY_AFTER_S)

    def _do(self, job: Job) -> None:
        kind, record = job
        if kind == "abandoned":
            for root in self._mirror.abandoned():
                self._add(("settle", root))
        elif kind == "record":
            if record.exists():  # a Ray worker's arrives after its first epoch
                self._mirror.sync(record)
        elif kind == "settle":
            if record.exists():
                self._mirror.settle(record)
        elif record.exists():
            for member in self._mirror.outdated(record):
                self.sync(member)

    def _tell(self, error: InputError) -> None:
        if (kind := kind_of(error)) not in self._told:
            self._told.add(kind)
            logger.warning(str(error))

    def _warn(self, reason: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                f"MLflow could not be updated: {reason}\nResults are still saved on disk. They "
                "are added when it works again, or later by `python -m har.ui`."
            )


@contextmanager
def publishing(workspace: Workspace, root: Record) -> Iterator[Publisher]:
    """A publisher for the command that has claimed `root`, closed when the block ends."""
    mirror = Mirror(workspace)
    import_mlflow()  # here, since two threads that import one library can see half of it
    if not configured_uri():
        with suppress(Exception), uninterrupted():  # the thread meets a failure again, and says so
            _ = mirror.store
    publisher = Publisher(mirror, root)
    try:
        yield publisher
    finally:
        publisher.close()
