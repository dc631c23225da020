"""The little that the audit keeps of a take, gathered in one pass over its signal."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.data.copies import Marks
from har.data.recording import Channel, Piece, joined_spans, label_runs
from har.importer.time.dates import DAY_S
from har.signals.alignment import Postures
from har.signals.profile import Blocks, sensors, whole_block

Spans = NDArray[np.float64]  # rows of (start, end), in seconds on a file's clock

LAST_DATE_S = 2.5e11  # near the year 9999, after which Python has no dates
SHOWN_SPANS = 3
MAX_TICKS = 5  # which fit a phone
_TIME_STEPS_S = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200


@dataclass(frozen=True)
class Clock:
    # From the file's clock to local seconds since 1970, or None if the file has no dates.
    local_time_s: Callable[[float], float | None] = lambda _: None

    def span(self, start_s: float, end_s: float) -> str:
        """A span of time as text, such as '2024-03-19 10:00:40 to 10:01:40' or '40 to 100 s'."""
        start, end = self._date(start_s), self._date(end_s)
        if start is None or end is None:
            ends = dict.fromkeys(map(_number, (start_s, end_s)))
            return f"{' to '.join(ends)} s"
        until = f"{end:%H:%M:%S}" if start.date() == end.date() else str(end)
        return str(start) if start == end else f"{start} to {until}"

    def spans(self, spans: Spans, *, with_lengths: bool = False) -> str:
        """The first few spans as text, and how many more there are."""
        shown = (
            self.span(start, end) + (f" ({duration(end - start)})" if with_lengths else "")
            for start, end in spans[:SHOWN_SPANS].tolist()
        )
        n_more = len(spans) - SHOWN_SPANS
        return ", ".join(shown) + f" and {n_more:,} more" * (n_more > 0)

    def ticks(self, start_s: float, end_s: float) -> list[tuple[float, str]]:
        """Axis ticks at round moments from `start_s` to `end_s`, with one or two lines of text."""
        least = (end_s - start_s) / MAX_TICKS
        local_s = self.local_time_s(start_s)
        if local_s is None or self._date(end_s) is None:
            moments = _multiples(_round_up(max(least, 0.1)), start_s, end_s)
            return [(at, f"{_number(at)} s") for at in moments]
        step = next((s for s in _TIME_STEPS_S if s >= least), math.ceil(least / DAY_S) * DAY_S)
        ticks, last_day, shift = [], None, local_s - start_s
        for at in _multiples(step, local_s, end_s + shift):
            if date := self._date(at - shift):
                text = f"{date:%H:%M:%S}" if step < 60 else f"{date:%H:%M}"
                day = f"\n{date.day} {date:%b}" if date.date() != last_day else ""
                ticks.append((at - shift, text + day))
                last_day = date.date()
        return ticks

    def _date(self, time_s: float) -> datetime | None:
        local_s = self.local_time_s(time_s)
        if local_s is None or not 0 <= local_s < LAST_DATE_S:
            return None
        return datetime(1970, 1, 1) + timedelta(seconds=round(local_s))


def duration(seconds: float) -> str:
    for unit, size in (("days", DAY_S), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{_number(seconds / size)} {unit}"
    return f"{_number(seconds)} s"


def _number(value: float) -> str:
    return f"{round(value, 1) + 0.0:.1f}".removesuffix(".0")


def _round_up(value: float) -> float:
    """`value` rounded up to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= value)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


SLICE_VALUES = 2**19  # worked on at a time
JOINED_SAMPLES = 0.1  # a piece that starts this near to the last one's end continues it
FROZEN_S = 5.0
# Below these, a repeated extreme is a still sensor's last digit rather than the end of its range.
SMALLEST_RANGE = {"acc": 14.0, "linear_acc": 14.0, "gyro": 2.0}
SAME_PEAK = 1 - 1e-5
ONE_BURST_S = 2.0  # samples at the peak that lie closer together are one span
N_OUTLINED = 2  # sensors


@dataclass(frozen=True)
class SurveyedTake:
    """Which take a survey is of, and how it is read."""

    subject: str
    name: str  # with its files
    rate_hz: float
    channels: tuple[Channel, ...]
    clock: Clock
    postures: Postures = field(default_factory=dict)  # the parts of one take share theirs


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


class Outline(NamedTuple):
    """A take's lows and highs over rows of many samples each, enough to draw it."""

    spans: Spans
    lows: NDArray[np.float32]  # (row, the axes of the first N_OUTLINED sensors)
    highs: NDArray[np.float32]
    labels: NDArray[np.int16]


@dataclass(frozen=True, eq=False)
class Survey:
    source: SurveyedTake
    stretches: list[GaplessPart]
    blocks: Blocks
    lengths: Blocks  # of each sample's vector, with a column for each sensor
    block_spans: Spans
    block_labels: NDArray[np.int16]
    outline: Outline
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
        parts = np.array(sorted((s.start_s, s.end_s) for s in self.stretches))
        between = np.c_[np.maximum.accumulate(parts[:-1, 1]), parts[1:, 0]]
        return between[between[:, 1] > between[:, 0]]


def survey(
    source: SurveyedTake, pieces: Iterable[Piece], marks: Marks, n_points: int
) -> Survey | None:
    """Survey a take and add it to `marks`. None if it has no samples.

    The outline has at least `n_points` rows, and a few times as many for a take of days.
    """
    surveyor = _Surveyor(source, marks, n_points)
    for piece in pieces:
        surveyor.add(piece)
    return surveyor.finish()


class _Surveyor:
    def __init__(self, source: SurveyedTake, marks: Marks, n_points: int) -> None:
        self._source, self._marks, self._n_points = source, marks, n_points
        self._rate_hz = source.rate_hz
        self._triads = {name: triad for name, _, triad in sensors(source.channels)}
        self._stretches: list[GaplessPart] = []
        self._blocks: list[tuple[Blocks, Blocks, Spans, NDArray[np.int16]]] = []
        self._outline: list[Outline] = []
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
            runs = label_runs(labels)
            for label in np.unique(runs[:, 2]).tolist():
                self._class_samples[label] += int(np.diff(runs[runs[:, 2] == label, :2]).sum())
            self._add_blocks(values, labels)
            self._add_outline(values, labels, start_s)
            self._add_peaks(values, np.maximum(highs, -lows), start_s)
            self._add_frozen(values, start_s)

    def finish(self) -> Survey | None:
        if not self._stretches:
            return None
        self._close_stretch()
        blocks, lengths, spans, labels = zip(*self._blocks, strict=True)
        return Survey(
            self._source,
            self._stretches,
            Blocks.joined(blocks),
            Blocks.joined(lengths),
            np.vstack(spans),
            np.concatenate(labels),
            Outline(*map(np.concatenate, zip(*self._outline, strict=True))),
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
            self._keep_frozen(name, np.array([since_s, self._stretches[-1].end_s]))

    def _add_blocks(self, values: NDArray[np.float32], labels: NDArray[np.int16]) -> None:
        values, labels = np.hstack([self._unblocked[0], values]), np.r_[self._unblocked[1], labels]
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
        lengths = np.zeros((len(self._triads), *cut.shape[1:]), np.float32)
        for row, triad in enumerate(self._triads.values()):
            lengths[row] = np.sqrt(sum(cut[column] ** 2 for column in triad))
        before_end = np.arange(0, used, length)[:, None] + [0, length] - len(labels)
        spans = self._stretches[-1].end_s + before_end / self._rate_hz
        middles = labels[length // 2 : used : length].copy()
        self._blocks.append((_moments(cut), _moments(lengths), spans, middles))
        self._has_block = True

    def _add_outline(
        self, values: NDArray[np.float32], labels: NDArray[np.int16], start_s: float
    ) -> None:
        step = max(self._class_samples.total() // self._n_points, 1)
        bounds = np.r_[0 : len(labels) : step, len(labels)]
        firsts, times = bounds[:-1], start_s + bounds / self._rate_hz
        shown = values[[c for triad in list(self._triads.values())[:N_OUTLINED] for c in triad]]
        lows, highs = (f.reduceat(shown, firsts, axis=1).T for f in (np.minimum, np.maximum))
        middles = labels[(firsts + bounds[1:]) // 2]
        self._outline.append(Outline(np.c_[times[:-1], times[1:]], lows, highs, middles))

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
        has_changed = values != np.hstack([self._last_sample, values[:, :-1]])
        self._last_sample = values[:, -1:]
        for name, triad in self._triads.items():
            changes_s = start_s + np.flatnonzero(has_changed[triad].any(axis=0)) / self._rate_hz
            bounds_s = np.r_[self._constant_since_s[name], changes_s]
            self._keep_frozen(name, bounds_s)
            self._constant_since_s[name] = float(bounds_s[-1])

    def _keep_frozen(self, name: str, bounds_s: NDArray[np.float64]) -> None:
        """Note a sensor's long freezes, given that it is constant between each two `bounds_s`."""
        for index in np.flatnonzero(np.diff(bounds_s) > FROZEN_S - 0.5 / self._rate_hz):
            self._frozen[name].append(bounds_s[index : index + 2].tolist())


def _moments(cut: NDArray[np.float32]) -> Blocks:
    """The means and variances over time of an array of (column, block, time)."""
    around = cut - cut[..., :1]  # so that a constant column has a variance of exactly 0
    shifts = around.mean(axis=2)
    variances = np.einsum("cbt,cbt->cb", around, around) / cut.shape[2] - shifts**2
    return Blocks((cut[..., 0] + shifts).T, variances.clip(0).T)


def people_by_class(surveys: Sequence[Survey]) -> dict[int, set[str]]:
    people = defaultdict(set)
    for one in surveys:
        for label in one.class_samples:
            people[label].add(one.source.subject)
    return people
