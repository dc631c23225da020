"""Workers on a Ray cluster. They need no file system, database or MLflow server of ours."""

import logging
import math
import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import har
from har import files
from har.data.recording import Dataset
from har.errors import HarError, InputError
from har.process import keeping_handlers, uninterrupted
from har.runs.record import RESULT, Record
from har.search.engines.local import LocalEngine
from har.search.engines.worker import Ended, Engine, Lost, Message, Progress, Task

logger = logging.getLogger(__name__)

MAX_STARTING = 8  # actors asked for ahead of need
MAX_FAILED_STARTS = 5  # in a row, with no worker left
LISTEN_S = 1.0
WARN_AFTER_S = 60
CLOSE_S = 10
# Despite its name, this keeps Ray on Linux to loopback too. It is read at import.
ONE_MACHINE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"

Files = Mapping[str, bytes]  # by their path in a trial's folder


def check_installed() -> None:
    if find_spec("ray") is None:
        raise InputError("sweep.engine=ray needs Ray. Install it: pip install 'har[ray]'")


@contextmanager
def connected() -> Iterator[None]:
    address = os.environ.get("RAY_ADDRESS")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if not address or address.startswith(("127.0.0.1:", "localhost:")):
        os.environ.setdefault(ONE_MACHINE, "0")
    import ray

    options: dict[str, Any] = {
        # Nodes need har's libraries, but run this copy of its code.
        "runtime_env": {"py_modules": [str(Path(har.__file__).parent)]},
        "logging_level": logging.ERROR,
        "log_to_driver": False,
    }
    with tempfile.TemporaryDirectory(prefix="har-ray-") as home:
        try:
            with keeping_handlers():
                if address:
                    ray.init(address, **options)
                else:
                    with _no_cloud_lookup(Path(home)):
                        ray.init("local", include_dashboard=False, resources={"TPU": 0}, **options)
        except Exception as error:
            reason = str(error).strip().partition("\n")[0][:200]
            raise HarError(
                f"Cannot {'join RAY_ADDRESS=' + address if address else 'start Ray'}: {reason}\n"
                "Run this on a node of a started cluster, or use sweep.engine=local."
            ) from error
        try:
            yield
        finally:
            ray.shutdown()


@contextmanager
def _no_cloud_lookup(home: Path) -> Iterator[None]:
    """Keep Ray's head from asking cloud metadata addresses where it runs.

    It does not ask if its home folder holds ray_bootstrap_config.yaml.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    own = str(Path.home())
    os.environ["HOME"] = str(home)
    try:
        yield
    finally:
        os.environ["HOME"] = own


@dataclass
class _Assignment:
    """A running trial, and the actor that has it."""

    actor: Any
    record: Record
    call: Any  # the one that is awaited; None between two
    prune: bool | None = None


class RayEngine(Engine):
    """Runs trials on Ray actors.

    Signals wait for its calls to end, since Ray's native code would mishandle our exception.
    """

    def __init__(self, size: int | None, search: Record, *, threads: int, device: str) -> None:
        """With no `size`, the engine fills the cluster, also as nodes join."""
        self._size, self._search, self._threads, self._device = size, search, threads, device
        self._connection = ExitStack()
        self._ray: Any = None
        self._starting: dict[Any, Any] = {}  # actors, by the call that says when each is ready
        self._placed: set[Any] = set()  # those that have answered from a node
        self._idle: list[Any] = []
        self._assigned: dict[int, _Assignment] = {}
        self._data: tuple[Dataset, Any] | None = None
        self._warn_at = math.inf
        self._failed_starts = 0

    @uninterrupted()
    def has_room(self) -> bool:
        if self._ray is None:
            self._connection.enter_context(connected())
            import ray

            self._ray, self._warn_at = ray, time.monotonic() + WARN_AFTER_S
        for call in self._finished(list(self._starting), 0):
            actor = self._starting.pop(call)
            if isinstance(result := self._result(call), Lost):
                self._failed_to_start(actor, result.cause)
            else:
                self._idle.append(actor)
                self._placed.add(actor)
                self._failed_starts = 0
        if not self._idle:
            self._ask_for_actor()
        if self._idle or self._assigned:
            self._warn_at = time.monotonic() + WARN_AFTER_S
        elif time.monotonic() > self._warn_at:
            self._warn_at = math.inf
            logger.warning("The Ray cluster has no free worker. The search waits for one.")
        return bool(self._idle)

    @uninterrupted()
    def start(self, number: int, task: Task, dataset: Dataset) -> None:
        if self._data is None or self._data[0] is not dataset:
            self._data = dataset, self._ray.put(dataset)
        actor = self._idle.pop()
        call = actor.start.remote(task, self._data[1], read_files(task.record.folder))
        self._assigned[number] = _Assignment(actor, task.record, call)

    @uninterrupted()
    def listen(self, timeout_s: float) -> list[tuple[int, Message]]:
        for assignment in self._assigned.values():
            if assignment.call is None:
                assignment.call = assignment.actor.listen.remote(assignment.prune, LISTEN_S)
                assignment.prune = None
        finished = self._finished([own.call for own in self._assigned.values()], timeout_s)
        heard: list[tuple[int, Message]] = []
        for number, assignment in [(n, a) for n, a in self._assigned.items() if a.call in finished]:
            result, assignment.call = self._result(assignment.call), None
            if isinstance(result, Lost):
                self._drop(self._assigned.pop(number).actor)
                # The idle ones of that node must not each cost a trial one of its tries.
                self._starting |= {actor.is_ready.remote(): actor for actor in self._idle}
                self._idle = []
                heard.append((number, result))
                continue
            message, changed = result or (None, {})
            write_files(assignment.record.folder, changed)
            if isinstance(message, Ended):
                self._idle.append(self._assigned.pop(number).actor)
            if message:
                heard.append((number, message))
        return heard

    def answer(self, number: int, *, prune: bool) -> None:
        self._assigned[number].prune = prune

    def abort(self, number: int) -> None:
        if assignment := self._assigned.pop(number, None):
            self._starting[assignment.actor.abort.remote()] = assignment.actor

    def close(self) -> None:
        with self._connection:
            if calls := [actor.close.remote() for actor in self._placed]:
                self._ray.wait(calls, num_returns=len(calls), timeout=CLOSE_S)

    def _ask_for_actor(self) -> None:
        resources = self._ray.cluster_resources()
        n_gpus = int(resources.get("GPU", 0))
        on_gpu = self._device == "cuda" or (self._device == "auto" and n_gpus > 0)
        size = self._size or (n_gpus if on_gpu else int(resources.get("CPU", 0)) // self._threads)
        if len(self._starting) < min(size - len(self._assigned), MAX_STARTING):
            actor = self._ray.remote(num_cpus=self._threads, num_gpus=int(on_gpu))(Node).remote(
                self._search.result.id, self._threads
            )
            self._starting[actor.is_ready.remote()] = actor

    def _finished(self, calls: list[Any], timeout_s: float) -> list[Any]:
        if not calls:
            time.sleep(timeout_s)
            return []
        self._ray.wait(calls, timeout=timeout_s)
        return list(self._ray.wait(calls, num_returns=len(calls), timeout=0)[0])

    def _result(self, call: Any) -> Any:
        try:
            return self._ray.get(call)
        except self._ray.exceptions.RayError as error:
            return Lost(str(error).strip().rpartition("\n")[2][:300])

    def _drop(self, actor: Any) -> None:
        self._placed.discard(actor)
        self._ray.kill(actor)

    def _failed_to_start(self, actor: Any, cause: str) -> None:
        self._failed_starts += actor not in self._placed
        self._drop(actor)
        if self._failed_starts >= MAX_FAILED_STARTS and not self._placed:
            raise HarError(
                f"Ray cannot start har's workers: {cause}\nInstall har's libraries on every node, "
                "with this Python and Ray, then repeat the command."
            )


class Node:
    """What runs on a Ray node: one local worker, whose folder travels to the search as bytes.

    The trial has a process of its own, so a crash there is the trial's, and the actor's death is
    the machine's.
    """

    def __init__(self, search_id: str, threads: int) -> None:
        # Named after the search, so that resuming it clears what a kill left here.
        self._root = Path(tempfile.gettempdir()) / f"har-{search_id}"
        self._root.mkdir(mode=0o700, exist_ok=True)
        self._folder = Path(tempfile.mkdtemp(dir=self._root))
        self._engine = LocalEngine(1, self._root, threads=threads)
        self._sent: dict[str, tuple[int, int]] = {}

    def is_ready(self) -> bool:
        return True

    def start(self, task: Task, dataset: Dataset, earlier: Files) -> None:
        files.remove(self._folder)
        write_files(self._folder, earlier)
        self._sent = _stamps(self._folder)
        self._engine.start(0, replace(task, record=Record(self._folder)), dataset)

    def listen(self, prune: bool | None, timeout_s: float) -> tuple[Message | None, Files]:
        """Pass on `prune`, and return the trial's next message with the files that have changed.

        Files travel only while the trial stands still, so that they fit together.
        """
        if prune is not None:
            self._engine.answer(0, prune=prune)
        message = dict(self._engine.listen(timeout_s)).get(0)
        if message is None or isinstance(message, Progress):
            return message, {}
        sent, self._sent = self._sent, _stamps(self._folder)
        changed = [name for name, stamp in self._sent.items() if sent.get(name) != stamp]
        return message, {name: (self._folder / name).read_bytes() for name in changed}

    def abort(self) -> None:
        self._engine.abort(0)

    def close(self) -> None:
        self._engine.close()


def read_files(folder: Path) -> Files:
    return {name: (folder / name).read_bytes() for name in _stamps(folder)}


def write_files(folder: Path, contents: Files) -> None:
    """Write a trial's files into `folder`.

    Each result.json goes last, inner ones first, since it vouches for the files around it.
    """
    for name in sorted(contents, key=lambda name: (name.endswith(RESULT), -name.count("/"), name)):
        with Record(folder).writing():
            files.write_bytes(folder / name, contents[name])


def _stamps(folder: Path) -> dict[str, tuple[int, int]]:
    stamps = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".")):
            status = path.stat()
            stamps[path.relative_to(folder).as_posix()] = status.st_ino, status.st_mtime_ns
    return stamps
