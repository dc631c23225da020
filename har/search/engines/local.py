"""Worker processes on this machine."""

import multiprocessing
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import wait
from pathlib import Path
from types import ModuleType

from filelock import FileLock

from har.data import store
from har.data.recording import Dataset
from har.process import uninterrupted
from har.search.engines.worker import Ended, Engine, Message, Task, serve

# A signal to the whole process group may reach a worker first. That stops a search, and fails no
# trial, so a worker's death is believed only after this.
GRACE_S = 0.5
CONTEXT = multiprocessing.get_context("spawn")
_MAIN_LOCK = threading.Lock()


class LocalEngine(Engine):
    def __init__(self, size: int, shared: Path, *, threads: int, gpus: Sequence[str] = ()) -> None:
        self._size, self._shared, self._threads, self._gpus = size, shared, threads, gpus
        self._idle: list[_Worker] = []
        self._busy: dict[int, _Worker] = {}

    def has_room(self) -> bool:
        return len(self._busy) < self._size

    def start(self, number: int, task: Task, dataset: Dataset) -> None:
        data = self._shared / f"data-{dataset.fingerprint()}"
        with FileLock(self._shared / "data.lock"):  # a Ray node's engines share the folder
            if not data.exists():
                store.write(data, dataset)
        trainer = task.config["trainer"]
        trainer = trainer | {"threads": trainer["threads"] or self._threads}
        self._idle = [worker for worker in self._idle if worker.process.is_alive()]
        with uninterrupted():
            worker = self._idle.pop() if self._idle else _Worker(self._least_used())
            self._busy[number] = worker
        worker.send((replace(task, config={**task.config, "trainer": trainer}), data))

    def listen(self, timeout_s: float) -> list[tuple[int, Message]]:
        ready = wait([worker.pipe for worker in self._busy.values()], timeout_s)
        heard = [(n, worker.receive()) for n, worker in self._busy.items() if worker.pipe in ready]
        for number, message in heard:
            if isinstance(message, Ended) and message.spoils_worker:
                self.abort(number)
            elif isinstance(message, Ended):
                self._idle.append(self._busy.pop(number))
        return heard

    def answer(self, number: int, *, prune: bool) -> None:
        self._busy[number].send(prune)

    def abort(self, number: int) -> None:
        if worker := self._busy.pop(number, None):
            worker.stop()

    def close(self) -> None:
        for worker in [*self._idle, *self._busy.values()]:
            worker.stop()
        self._idle, self._busy = [], {}
        shutil.rmtree(self._shared, ignore_errors=True)

    def _least_used(self) -> str | None:
        taken = [worker.gpu for worker in self._busy.values()]
        return min(self._gpus, key=taken.count, default=None)


class _Worker:
    def __init__(self, gpu: str | None) -> None:
        self.gpu = gpu
        self.pipe, theirs = CONTEXT.Pipe()
        self.process = CONTEXT.Process(target=serve, args=(theirs, gpu), daemon=True)
        with _ignoring_ctrl_c(), _hiding_main():
            self.process.start()
        theirs.close()

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # it has died, which the next `receive` reports
            self.pipe.send(message)

    def receive(self) -> Message:
        try:
            message: Message = self.pipe.recv()
        except (EOFError, OSError):
            time.sleep(GRACE_S)
            self.stop()
            return Ended(_cause_of_death(self.process.exitcode or 0), spoils_worker=True)
        return message

    def stop(self) -> None:
        self.process.kill()  # safe at any moment: files are replaced whole
        self.process.join()
        self.pipe.close()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C while a worker starts, so that the worker ignores it too.

    Ctrl-C reaches the whole process group, but a worker must wait for its parent to end it.
    """
    handler = signal.getsignal(signal.SIGINT)
    # Only the main thread may set a handler, and one from outside Python could not be put back.
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _hiding_main() -> Iterator[None]:
    """Hide the main script, which a spawned worker would import, running the search again."""
    with _MAIN_LOCK:
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main


def _cause_of_death(exit_code: int) -> str:
    if exit_code == -9:
        return (
            "its worker died of SIGKILL, as when memory runs out. Lower sweep.workers or "
            "trainer.batch_size."
        )
    if exit_code < 0:
        return f"its worker died of signal {-exit_code} ({signal.strsignal(-exit_code)})."
    return f"its worker died with exit code {exit_code}."
