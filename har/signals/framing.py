"""Examples as indices into recordings: whole labelled spans, or sliding windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from har.recording import UNLABELLED, Recording, label_runs


@dataclass(frozen=True)
class Framing:
    """A network always reads `length` samples: a window, or one crop of a segment."""

    name: Literal["segment", "window"]
    length: int
    hop: int  # between windows; between the crops that are averaged over a segment
    # What fills the crop of a short example: the signal around it, or the example slowed down.
    fill: Literal["context", "stretch"] = "context"


@dataclass(frozen=True)
class Examples:
    recording: NDArray[np.int64]
    start: NDArray[np.int64]
    stop: NDArray[np.int64]  # exclusive
    label: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.label)

    def __getitem__(self, rows: NDArray[np.integer] | slice) -> "Examples":
        return Examples(self.recording[rows], self.start[rows], self.stop[rows], self.label[rows])


def frame(recordings: Sequence[Recording], framing: Framing) -> Examples:
    """Every labelled example, in the order of the recordings and of time."""
    tables = [np.empty((0, 4), np.int64)]
    for index, recording in enumerate(recordings):
        if framing.name == "segment":
            spans = label_runs(recording.labels)
        else:
            spans = _windows(recording.labels, framing.length, framing.hop)
        spans = spans[spans[:, 2] != UNLABELLED]
        tables.append(np.column_stack([np.full(len(spans), index), spans]))
    return Examples(*np.concatenate(tables).T)


def _windows(labels: NDArray[np.int16], length: int, hop: int) -> NDArray[np.int64]:
    """Each window takes its most frequent label; a tie goes to unlabelled, then the first class."""
    starts = np.arange(0, len(labels) - length + 1, hop)
    if not len(starts):
        return np.empty((0, 3), np.int64)
    present = np.unique(labels)
    running_counts = (np.r_[0, np.cumsum(labels == label)] for label in present)
    counts = [running[starts + length] - running[starts] for running in running_counts]
    return np.column_stack([starts, starts + length, present[np.argmax(counts, axis=0)]])
