"""The little that the audit keeps of a take, gathered in one pass over its signal."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from har.data.copies import Marks
from har.data.recording import UNLABELLED, Channel, Piece, joined_spans
from har.reporting.audit.clock import Clock, Spans
from har.signals.alignment import Postures
from har.signals.profile import Blocks, sensors, whole_block

SLICE_VALUES = 2**19  # worked on at a time
JOINED_SAMPLES = 0.1  # a piece that starts this near to the last one's end continues it
FROZEN_S = 5.0
# Below these, a repeated extreme is a still sensor's last digit rather than the end of its range.
SMALLEST_RANGE = {"acc": 14.0, "linear_acc": 14.0, "gyro": 2.0}
SAME_PEAK = 1 - 1e-5
ONE_BURST_S = 2.0  # samples at the peak that lie closer together are one span


@dataclass(frozen=True)
class SurveyedTake:
    """Which take a survey is of, and how it is read."""

    subject: str
    name: str  # with its files
    rate_hz: float
    channels: tuple[Channel, ...]
    clock: Clock
    pieces: Callable[[], Iterable[Piece]]  # read anew, if it is drawn
    postures: Postures = field(default_factory=dict)  # the parts of one take share theirs

    @property
    def sensors(self) -> Sequence[tuple[str, str, list[int]]]:
        """Each triad's name, sensor and columns."""
        return _sensors(self.channels)


@lru_cache(64)
def _sensors(channels: tuple[Channel, ...]) -> Sequence[tuple[str, str, list[int]]]:
    return tuple(sensors(channels))


@dataclass
class GaplessPart:
    """A part of a take that has no gap."""

    start_s: float
    end_s: float
    lows: NDArray[np.float32]  # by channel
    highs: NDArray[np.float32]
    marked_as: int  # its index in the study's Marks


@dataclass
class Peak:
    """A channel's largest absolute value, and when it has it."""

    value: float
    n_samples: int
    spans: list[Spans]


@dataclass(frozen=True, eq=False)
class Survey:
    source: SurveyedTake
    stretches: list[GaplessPart]
    blocks: Blocks
    lengths: Blocks  # of each sample's vector, with a column for each sensor
    block_spans: Spans
    block_labels: NDArray[np.int16]
    peaks: dict[Channel, Peak]  # where they are large enough to be the sensor's range
    frozen: dict[str, Spans]  # by sensor
    class_samples: Counter[int]

    @property
    def minutes(self) -> float:
        return self.class_samples.total() / self.source.rate_hz / 60

    @property
    def span(self) -> tuple[float, float]:
        return min(s.start_s for s in self.stretches), max(s.end_s for s in self.stretches)

    @property
    def gaps(self) -> Spans:
        if not self.stretches[1:]:
            return np.empty((0, 2))
        parts = np.array(sorted((s.start_s, s.end_s) for s in self.stretches))
        between = np.c_[np.maximum.accumulate(parts[:-1, 1]), parts[1:, 0]]
        return between[between[:, 1] > between[:, 0]]


def survey(source: SurveyedTake, pieces: Iterable[Piece], marks: Marks) -> Survey | None:
    """Survey a take and add it to `marks`. None if it has no samples."""
    surveyor = _Surveyor(source, marks)
    for piece in pieces:
        surveyor.add(piece)
    return surveyor.finish()


class _Surveyor:
    def __init__(self, source: SurveyedTake, marks: Marks) -> None:
        self._source, self._marks, self._rate_hz = source, marks, source.rate_hz
        self._triads = {name: triad for name, _, triad in source.sensors}
        self._stretches: list[GaplessPart] = []
        self._blocks: list[tuple[NDArray[Any], ...]] = []  # means, variances, spans and labels
        self._peaks: dict[Channel, Peak] = {}
        self._frozen: dict[str, list[list[float]]] = defaultdict(list)
        self._class_samples: Counter[int] = Counter()
        # What the open stretch carries from one slice to the next.
        self._unblocked = np.zeros((len(source.channels), 0), np.float32), np.zeros(0, np.int16)
        self._has_block = False
        self._last_sample = np.zeros((len(source.channels), 1), np.float32)
        self._constant_since_s: dict[str, float] = {}

    def add(self, piece: Piece) -> None:
        if not len(piece.signal):
            return
        apart_s = abs(piece.start_s - self._stretches[-1].end_s) if self._stretches else np.inf
        if apart_s * self._rate_hz > JOINED_SAMPLES:
            self._close_stretch()
            self._open_stretch(piece)
        self._marks.add(piece.signal, piece.labels)
        stretch, step = self._stretches[-1], SLICE_VALUES // len(self._source.channels) + 1
        for first in range(0, len(piece.signal), step):
            # (channel, time), since numpy reduces fastest along the last axis
            values = np.ascontiguousarray(piece.signal[first : first + step].T)
            labels = piece.labels[first : first + step]
            start_s = piece.start_s + first / self._rate_hz
            stretch.end_s = start_s + len(labels) / self._rate_hz
            lows, highs = values.min(axis=1), values.max(axis=1)
            stretch.lows = np.minimum(stretch.lows, lows)
            stretch.highs = np.maximum(stretch.highs, highs)
            counts = enumerate(np.bincount(labels - UNLABELLED).tolist(), UNLABELLED)
            self._class_samples.update({label: count for label, count in counts if count})
            self._add_blocks(values, labels)
            self._add_peaks(values, np.maximum(highs, -lows), start_s)
            self._add_frozen(values, start_s)

    def finish(self) -> Survey | None:
        if not self._stretches:
            return None
        self._close_stretch()
        means, variances, spans, labels = map(np.concatenate, zip(*self._blocks, strict=True))
        n_channels = len(self._source.channels)
        return Survey(
            self._source,
            self._stretches,
            Blocks(means[:, :n_channels], variances[:, :n_channels]),
            Blocks(means[:, n_channels:], variances[:, n_channels:]),
            spans,
            labels,
            self._peaks,
            {name: np.array(runs) for name, runs in self._frozen.items()},
            self._class_samples,
        )

    def _open_stretch(self, piece: Piece) -> None:
        first = np.array(piece.signal[0])  # a view would keep the whole piece in memory
        index = self._marks.begin(self._source.subject, self._rate_hz)
        self._stretches.append(GaplessPart(piece.start_s, piece.start_s, first, first, index))
        self._unblocked, self._has_block = (first[:, None][:, :0], np.zeros(0, np.int16)), False
        self._last_sample = first[:, None]
        self._constant_since_s = dict.fromkeys(self._triads, piece.start_s)

    def _close_stretch(self) -> None:
        if not self._stretches:
            return
        if not self._has_block:
            self._cut_blocks(*self._unblocked, len(self._unblocked[1]))
        for name, since_s in self._constant_since_s.items():
            if self._are_frozen(self._stretches[-1].end_s - since_s):
                self._frozen[name].append([since_s, self._stretches[-1].end_s])

    def _add_blocks(self, values: NDArray[np.float32], labels: NDArray[np.int16]) -> None:
        if len(self._unblocked[1]):
            values, labels = (
                np.hstack([self._unblocked[0], values]),
                np.r_[self._unblocked[1], labels],
            )
        self._cut_blocks(values, labels, whole_block(self._rate_hz))

    def _cut_blocks(
        self, values: NDArray[np.float32], labels: NDArray[np.int16], length: int
    ) -> None:
        """Add the statistics of each block of `length` samples. The rest wait for more samples.

        The samples given must end where the open stretch does.
        """
        used = len(labels) // length * length
        self._unblocked = values[:, used:], labels[used:]
        if not used:
            return
        cut = values[:, :used].reshape(len(values), -1, length)
        lengths = (np.sqrt((cut[triad] ** 2).sum(axis=0))[None] for triad in self._triads.values())
        before_end = np.arange(0, used, length)[:, None] + [0, length] - len(labels)
        spans = self._stretches[-1].end_s + before_end / self._rate_hz
        middles = labels[length // 2 : used : length].copy()
        self._blocks.append((*_moments(np.concatenate([cut, *lengths])), spans, middles))
        self._has_block = True

    def _add_peaks(
        self, values: NDArray[np.float32], tops: NDArray[np.float32], start_s: float
    ) -> None:
        for channel, own, top in zip(self._source.channels, values, tops.tolist(), strict=True):
            if top <= SMALLEST_RANGE.get(channel.sensor, np.inf):
                continue
            if channel not in self._peaks or top * SAME_PEAK > self._peaks[channel].value:
                self._peaks[channel] = Peak(top, 0, [])
            peak = self._peaks[channel]
            if top > peak.value * SAME_PEAK:
                at = np.flatnonzero(np.abs(own) > peak.value * SAME_PEAK)
                peak.n_samples += len(at)
                peak.spans.append(
                    joined_spans(start_s + np.c_[at, at + 1] / self._rate_hz, ONE_BURST_S)
                )

    def _add_frozen(self, values: NDArray[np.float32], start_s: float) -> None:
        has_changed = values != np.concatenate([self._last_sample, values[:, :-1]], axis=1)
        self._last_sample = values[:, -1:]
        for name, triad in self._triads.items():
            changes_s = start_s + has_changed[triad].any(axis=0).nonzero()[0] / self._rate_hz
            bounds_s = np.concatenate([[self._constant_since_s[name]], changes_s])
            for index in self._are_frozen(bounds_s[1:] - bounds_s[:-1]).nonzero()[0]:
                self._frozen[name].append(bounds_s[index : index + 2].tolist())
            self._constant_since_s[name] = float(bounds_s[-1])

    def _are_frozen(self, constant_s: NDArray[np.float64] | float) -> NDArray[np.bool_]:
        return np.asarray(constant_s > FROZEN_S - 0.5 / self._rate_hz)


def _moments(cut: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The means and variances over time of an array of (column, block, time)."""
    around = cut - cut[..., :1]  # so that a constant column has a variance of exactly 0
    shifts = around.sum(axis=2) / cut.shape[2]
    variances = np.einsum("cbt,cbt->cb", around, around) / cut.shape[2] - shifts**2
    return (cut[..., 0] + shifts).T, np.maximum(variances, 0).T


def people_by_class(surveys: Sequence[Survey]) -> dict[int, set[str]]:
    people = defaultdict(set)
    for one in surveys:
        for label in one.class_samples:
            people[label].add(one.source.subject)
    return people
