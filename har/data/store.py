"""A dataset on disk as memory-mapped arrays, which all the processes that read it share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from har import files
from har.data.paging import is_large, read_slices
from har.data.recording import Channel, Dataset, Recording, hash_content
from har.errors import InputError

FORMAT = 3
FAULTS = (OSError, ValueError, EOFError, KeyError, InputError)  # of a missing or damaged folder
SIGNAL, LABELS, INDEX = "signal.float32", "labels.int16", "index.json"
SLICE_BYTES = 32 * 2**20
# Larger arrays are checked by their files' times, since reading them all would take seconds.
HASHED_BYTES = 128 * 2**20


@dataclass
class Entry:
    """Where a recording lies in the arrays."""

    subject: str
    name: str
    rate_hz: float
    start: int
    length: int = 0


class Writer:
    """Writes a dataset's samples piece by piece, so that they are never all in memory."""

    def __init__(self, folder: Path, channels: Sequence[Channel]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._channels, self.n_samples = folder, channels, 0

    def append(self, signal: NDArray[np.float32], labels: NDArray[np.int16]) -> None:
        for name, array in ((SIGNAL, signal.astype(np.float32, copy=False)), (LABELS, labels)):
            with (self._folder / name).open("ab") as file:
                file.write(np.ascontiguousarray(array, None if name == SIGNAL else np.int16).data)
        self.n_samples += len(signal)

    def finish(self, about: Dataset, entries: Sequence[Entry], fingerprint: str = "") -> None:
        """Write the index that completes the dataset. `about` gives all but the recordings."""
        parts = ((e.subject, e.name, e.length, self._bytes_of(e)) for e in entries)
        fingerprint = fingerprint or hash_content(
            about.classes, entries[0].rate_hz, self._channels, parts
        )
        index = {
            "format": FORMAT,
            "about": {
                f.name: getattr(about, f.name) for f in fields(about) if f.name != "recordings"
            },
            "channels": self._channels,
            "recordings": [list(vars(entry).values()) for entry in entries],
            "fingerprint": fingerprint,
            "stamps": _stamps(self._folder),
        }
        files.write_json(self._folder / INDEX, index)

    def _bytes_of(self, entry: Entry) -> Iterator[bytes]:
        for name, width in ((SIGNAL, 4 * len(self._channels)), (LABELS, 2)):
            with (self._folder / name).open("rb") as file:
                file.seek(entry.start * width)
                for left in range(entry.length * width, 0, -SLICE_BYTES):
                    yield file.read(min(left, SLICE_BYTES))


def write(folder: Path, dataset: Dataset) -> None:
    with files.replacing(folder) as scratch:
        writer, entries = Writer(scratch, dataset.channels), []
        for r in dataset.recordings:
            entries.append(Entry(r.subject, r.name, r.rate_hz, writer.n_samples, len(r)))
            for signal, labels in zip(read_slices(r.signal), read_slices(r.labels), strict=True):
                writer.append(signal, labels)
        writer.finish(dataset, entries, dataset.fingerprint())


def read(folder: Path, *, verify: bool = False, in_memory: bool = False) -> Dataset:
    dataset, _ = read_with_signal(folder, verify=verify, in_memory=in_memory)
    return dataset


def read_with_signal(
    folder: Path, *, verify: bool = False, in_memory: bool = False
) -> tuple[Dataset, NDArray[np.float32]]:
    """The dataset in `folder`, and the one array of which its recordings' signals are slices."""
    index = files.read_json(folder / INDEX, FORMAT)

    def load(name: str, dtype: Any) -> NDArray[Any]:
        if in_memory:
            return np.fromfile(folder / name, dtype)
        # Only read-only pages can be released. A small study is copy-on-write, since torch shares
        # only memory that it could write to.
        mode: Literal["r", "c"] = "r" if is_large((folder / SIGNAL).stat().st_size) else "c"
        return np.asarray(np.memmap(folder / name, dtype, mode))

    channels, labels = (
        tuple(Channel(*channel) for channel in index["channels"]),
        load(LABELS, np.int16),
    )
    signal = load(SIGNAL, np.float32).reshape(len(labels), len(channels))
    recordings = tuple(
        Recording(subject, name, rate_hz, channels, signal[at : at + n], labels[at : at + n])
        for subject, name, rate_hz, at, n in index["recordings"]
    )
    about: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in index["about"].items()
    }
    dataset = Dataset(recordings=recordings, **about)
    if signal.nbytes > HASHED_BYTES and _stamps(folder) == index["stamps"]:
        dataset.remember_fingerprint(index["fingerprint"])
    if verify and dataset.fingerprint() != index["fingerprint"]:
        raise ValueError("the arrays have changed")
    return dataset, signal


def _stamps(folder: Path) -> list[list[int]]:
    return [
        [stat.st_size, stat.st_mtime_ns] for stat in ((folder / n).stat() for n in (SIGNAL, LABELS))
    ]
