"""What runs on a Ray node: one local worker, whose folder travels to the search and back as bytes.

The trial has a process of its own, so a crash there is the trial's, and the actor's death is the
machine's.
"""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from har import files
from har.data.recording import Dataset
from har.runs.record import RESULT, Record
from har.search.engines.local import LocalEngine
from har.search.engines.worker import Message, Progress, Task, Train

Files = Mapping[str, bytes]  # by their path in a trial's folder


class Node:
    def __init__(self, search_id: str, train: Train, threads: int) -> None:
        # Named after the search, so that resuming it clears what a kill left here.
        self._root = Path(tempfile.gettempdir()) / f"har-{search_id}"
        self._root.mkdir(mode=0o700, exist_ok=True)
        self._folder = Path(tempfile.mkdtemp(dir=self._root))
        self._engine = LocalEngine(1, self._root, train, threads=threads)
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
