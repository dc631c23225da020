"""A dataset on disk as memory-mapped arrays, which all the processes that read it share."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from har import files
from har.data.paging import Spool, is_large, read_slices
from har.data.recording import Channel, Dataset, Recording
from har.errors import InputError

FORMAT = 3
FAULTS = (OSError, ValueError, EOFError, KeyError, InputError)  # of a missing or damaged folder
SIGNAL, LABELS, INDEX = "signal.float32", "labels.int16", "index.json"
# Larger arrays are checked by their files' times, since reading them all would take seconds.
HASHED_BYTES = 128 * 2**20


class Entry(NamedTuple):
    """Where a recording lies in the arrays."""

    subject: str
    name: str
    rate_hz: float
    start: int
    length: int


class Writer:
    """Writes a dataset's samples piece by piece, so that they are never all in memory.

    With no `folder`, they go to temporary files.
    """

    def __init__(self, channels: Sequence[Channel], folder: Path | None = None) -> None:
        self._channels, self._folder = tuple(channels), folder
        self._signal, self._labels = (Spool(folder and folder / name) for name in (SIGNAL, LABELS))
        if folder:
            folder.mkdir(parents=True, exist_ok=True)

    @property
    def n_samples(self) -> int:
        return self._labels.n_rows

    def append(self, signal: NDArray[np.float32], labels: NDArray[np.int16]) -> None:
        self._signal.append(signal.astype(np.float32, copy=False))
        self._labels.append(labels.astype(np.int16, copy=False))

    def dataset(self, about: Dataset, entries: Sequence[Entry]) -> Dataset:
        """`about`, with what was written as its recordings. Only a large one's are read-only."""
        signal, labels = self._signal.mapped(), self._labels.mapped()
        if not is_large(signal.nbytes):
            signal, labels = signal.copy(), labels.copy()
        return _with_recordings(about, self._channels, entries, signal, labels)

    def finish(self, about: Dataset, entries: Sequence[Entry], fingerprint: str = "") -> None:
        """Write the index that completes the folder. `about` gives all but the recordings."""
        assert self._folder
        arrays = self._signal.mapped(), self._labels.mapped()
        index = {
            "format": FORMAT,
            "about": {
                f.name: getattr(about, f.name) for f in fields(about) if f.name != "recordings"
            },
            "channels": self._channels,
            "recordings": entries,
            "fingerprint": fingerprint
            or _with_recordings(about, self._channels, entries, *arrays).fingerprint(),
            "stamps": _stamps(self._folder),
        }
        files.write_json(self._folder / INDEX, index)


def write(folder: Path, dataset: Dataset) -> None:
    with files.replacing(folder) as scratch:
        writer, entries = Writer(dataset.channels, scratch), []
        for r in dataset.recordings:
            entries.append(Entry(r.subject, r.name, r.rate_hz, writer.n_samples, len(r)))
            for signal, labels in zip(read_slices(r.signal), read_slices(r.labels), strict=True):
                writer.append(signal, labels)
        writer.finish(dataset, entries, dataset.fingerprint())


def read(folder: Path, *, verify: bool = False) -> Dataset:
    return read_with_signal(folder, verify=verify)[0]


def read_with_signal(folder: Path, *, verify: bool = False) -> tuple[Dataset, NDArray[np.float32]]:
    """The dataset in `folder`, and the one array of which its recordings' signals are slices."""
    index = files.read_json(folder / INDEX, FORMAT)
    channels = tuple(Channel(*channel) for channel in index["channels"])
    # Only read-only pages can be released. A small study is copy-on-write, since torch shares only
    # memory that it could write to.
    mode: Literal["r", "c"] = "r" if is_large((folder / SIGNAL).stat().st_size) else "c"
    labels = np.asarray(np.memmap(folder / LABELS, np.int16, mode))
    signal = np.asarray(np.memmap(folder / SIGNAL, np.float32, mode))
    signal = signal.reshape(len(labels), len(channels))
    about: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in index["about"].items()
    }
    empty = Dataset(recordings=(), **about)
    dataset = _with_recordings(empty, channels, index["recordings"], signal, labels)
    if signal.nbytes > HASHED_BYTES and _stamps(folder) == index["stamps"]:
        dataset.remember_fingerprint(index["fingerprint"])
    if verify and dataset.fingerprint() != index["fingerprint"]:
        raise ValueError("the arrays have changed")
    return dataset, signal


def _with_recordings(
    about: Dataset,
    channels: tuple[Channel, ...],
    entries: Sequence[Entry],
    signal: NDArray[np.float32],
    labels: NDArray[np.int16],
) -> Dataset:
    recordings = tuple(
        Recording(subject, name, rate_hz, channels, signal[at : at + n], labels[at : at + n])
        for subject, name, rate_hz, at, n in entries
    )
    return replace(about, recordings=recordings)


def _stamps(folder: Path) -> list[list[int]]:
    return [
        [stat.st_size, stat.st_mtime_ns] for stat in ((folder / n).stat() for n in (SIGNAL, LABELS))
    ]
