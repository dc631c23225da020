"""Examples as indices into recordings: whole labelled spans, or sliding windows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.data.paging import release, slices
from har.data.recording import UNLABELLED, Recording, labelled_spans, sliced_label_runs
from har.signals.choices import Fill, FramingName

# The windows in which a stream is scored, so that it compares with published figures.
SCORED_WINDOW_S = 2.56


@dataclass(frozen=True)
class Framing:
    """How recordings are cut into examples: as windows, segments or a stream.

    A network always reads `length` samples: a window, or one crop of a segment. A stream is cut
    into windows too, but each of its samples keeps its own label.
    """

    name: FramingName
    length: int
    hop: int  # between windows; between the crops that are averaged over a segment
    fill: Fill = "context"
    smoothing: int = 0  # samples on each side over which the timeline is averaged
    inside_spans: bool = False  # windows start at each labelled span, and stay in it

    @property
    def labels_each_sample(self) -> bool:
        """Whether targets and logits have a time axis, as in a stream."""
        return self.name == "stream"

    @property
    def has_given_bounds(self) -> bool:
        """Whether an example starts and stops where its label does, as a segment does."""
        return self.name == "segment"

    @property
    def scores_from_timeline(self) -> bool:
        """Whether an example's probabilities are the timeline's mean, rather than its crops'."""
        return self.labels_each_sample or self.smoothing > 0

    def scored(self, rate_hz: float) -> "Framing":
        """The examples that a model of this framing is scored on."""
        if not self.labels_each_sample:
            return self
        length = max(2, round(SCORED_WINDOW_S * rate_hz))
        return _WindowsOrWhole("window", length, length // 2)

    def spans(self, labels: NDArray[np.int16]) -> NDArray[np.int64]:
        """Rows of (start, stop, label): the labelled examples of one recording."""
        if self.has_given_bounds:
            spans = sliced_label_runs(labels)
        else:
            spans = (_windows_in_spans if self.inside_spans else _windows)(labels, self)
        return spans[spans[:, 2] != UNLABELLED]


class _WindowsOrWhole(Framing):
    """A stream needs no whole window, so a shorter recording is scored as one."""

    def spans(self, labels: NDArray[np.int16]) -> NDArray[np.int64]:
        return Framing.spans(replace(self, length=min(self.length, len(labels))), labels)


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
    return frame_labels((recording.labels for recording in recordings), framing)


def frame_labels(recordings: Iterable[NDArray[np.int16]], framing: Framing) -> Examples:
    tables = [np.empty((0, 4), np.int64)]
    for index, labels in enumerate(recordings):
        spans = framing.spans(labels)
        tables.append(np.column_stack([np.full(len(spans), index), spans]))
    return Examples(*np.concatenate(tables).T)


def _windows(labels: NDArray[np.int16], framing: Framing) -> NDArray[np.int64]:
    """Sliding windows as rows of (start, stop, label), each with its most frequent label.

    A tie goes to unlabelled, then to the first class. In a stream, one labelled sample outvotes all
    unlabelled ones, and a recording that is shorter than a window counts as one window.
    """
    length = min(framing.length, len(labels)) if framing.labels_each_sample else framing.length
    tables, hop = [np.empty((0, 3), np.int64)], framing.hop
    for firsts in slices(len(labels) - length + 1 if length else 0, multiple_of=hop):
        part = labels[firsts.start : firsts.stop + length - 1]
        starts = np.arange(0, len(part) - length + 1, hop)
        stops, present = starts + length, np.unique(part)
        running_counts = (np.r_[0, np.cumsum(part == label)] for label in present)
        counts = np.array([running[stops] - running[starts] for running in running_counts])
        if framing.labels_each_sample:
            counts[present == UNLABELLED] = 0
        winners = present[counts.argmax(axis=0)]
        tables.append(np.column_stack([firsts.start + starts, firsts.start + stops, winners]))
        release(part)
    return np.concatenate(tables)


def _windows_in_spans(labels: NDArray[np.int16], framing: Framing) -> NDArray[np.int64]:
    tables = [np.empty((0, 3), np.int64)]
    for start, stop, label in sliced_label_runs(labels):
        starts = np.arange(start, stop - framing.length + 1, framing.hop)
        tables.append(np.c_[starts, starts + framing.length, np.full_like(starts, label)])
    return np.concatenate(tables)


def sample_counts(
    recordings: Sequence[Recording], examples: Examples, n_classes: int
) -> NDArray[np.int64]:
    """Count each class's samples in the examples, once for each example that holds them."""
    counts = np.zeros(n_classes, np.int64)
    order = np.argsort(examples.recording, kind="stable")
    bounds = np.searchsorted(examples.recording[order], np.arange(1, len(recordings)))
    for recording, rows in zip(recordings, np.split(order, bounds), strict=True):
        runs = labelled_spans(recording.labels)
        starts, stops, edges = examples.start[rows], examples.stop[rows], runs[:, :2]
        held_before = _distances_past(starts, edges) - _distances_past(stops, edges)
        np.add.at(counts, runs[:, 2], held_before[:, 1] - held_before[:, 0])
    return counts


def _distances_past(points: NDArray[np.int64], edges: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each edge, the sum of its distances to the points before it."""
    points = np.sort(points)
    n_before = np.searchsorted(points, edges)
    return n_before * edges - np.r_[0, points.cumsum()][n_before]
