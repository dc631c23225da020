"""From timestamped streams to continuous stretches at one rate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.errors import InputError
from har.importer.time.bridging import Holes, Spans, fill_together, within
from har.signals.resample import resample

MAX_GAP_S = 0.25  # half a step of a walk: a straight line over more would invent movement
MAX_DELAY_S = 2.0  # a phone may hold samples back this long, then stamp them all on delivery
MIN_STRETCH_S = 0.25
ROUNDING_S = 1e-6  # seconds since 1970 are exact to less than this
BURST_STEP_SHARE = 0.75  # of the usual step: samples that are closer came all at once
LEAST_MEDIAN_SHARE = 0.1  # of the mean step: with a shorter median, most samples came in bursts
RATE_TOLERANCE = 0.1  # a stream that is only this much too fast needs no filter


@dataclass(frozen=True, eq=False)
class Stream:
    """What one sensor logged, in the order of its file."""

    location: str  # for messages
    times_s: NDArray[np.float64]
    values: NDArray[np.floating]  # (row, channel)
    dropouts: Spans | None = None  # the gaps that are bridged; None where bridging is off

    def shared_s(self, other: "Stream") -> float:
        """For how long the two ran at the same time, gaps included."""
        start = max(self.times_s.min(), other.times_s.min())
        return float(max(0, min(self.times_s.max(), other.times_s.max()) - start))


class _Piece(NamedTuple):
    """Part of a stream, with rising times and no gap that cuts it."""

    times_s: NDArray[np.float64]
    values: NDArray[np.floating]
    rows: NDArray[np.int64]
    counts: NDArray[np.integer]  # of the rows with each time, whose values were averaged
    dropouts: Spans = np.empty((0, 2))  # the gaps in it, which are bridged


@dataclass(frozen=True, eq=False)
class AlignedSignal:
    start_s: float
    grid_s: NDArray[np.float64]  # each sample's time from the start
    parts: list[NDArray[np.float32]]  # (time, channel) of each stream
    bridged: list[Holes]  # of each stream
    _pieces: Sequence[_Piece]

    @property
    def signal(self) -> NDArray[np.float32]:
        return np.hstack(self.parts)

    @property
    def n_rows(self) -> int:
        """How many rows of the first stream went into it."""
        lead, (start, stop) = self._pieces[0], _shared_span(self._pieces)
        return int(lead.counts[(start <= lead.times_s) & (lead.times_s <= stop)].sum())

    def nearest_rows(self, stream: int) -> NDArray[np.int64]:
        """A stream's nearest row to each sample, for what cannot be interpolated."""
        times, _, rows, *_ = self._pieces[stream]
        return rows[np.searchsorted((times[1:] + times[:-1]) / 2 - self.start_s, self.grid_s)]


def align(
    streams: Sequence[Stream],
    rate_hz: float,
    max_gap_s: float = MAX_GAP_S,
    from_s: float = -math.inf,
) -> list[AlignedSignal]:
    """The stretches in which every stream has samples, in the order of the first stream's file."""
    pieces = [_pieces(stream, max_gap_s) for stream in streams]
    if len(streams) > 1:
        for stream, own in zip(streams, pieces, strict=True):
            _refuse_repeated_times(stream, own)
    groups = [[piece] for piece in pieces[0]]
    for own in pieces[1:]:
        groups = list(_joined_by_time(groups, own))
    return [_stretch(g, rate_hz, from_s) for g in groups if _shared_span(g)[1] > from_s]


def _joined_by_time(groups: list[list[_Piece]], pieces: list[_Piece]) -> Iterator[list[_Piece]]:
    """Each group with each piece that shares enough of its time."""
    if len(groups) == len(pieces) == 1:  # as in most takes
        start, stop = _shared_span(group := [*groups[0], pieces[0]])
        yield from [group] if stop - start >= MIN_STRETCH_S else []
        return
    starts, stops = np.reshape([piece.times_s[[0, -1]] for piece in pieces], (-1, 2)).T
    order = np.argsort(starts, kind="stable")
    sorted_starts, reach = starts[order], np.maximum.accumulate(stops[order])
    for group in groups:
        start, stop = _shared_span(group)
        for index in sorted(order[reach.searchsorted(start) : sorted_starts.searchsorted(stop)]):
            if min(stops[index], stop) - max(starts[index], start) >= MIN_STRETCH_S:
                yield [*group, pieces[index]]


def _pieces(stream: Stream, max_gap_s: float) -> list[_Piece]:
    if _is_steady(stream.times_s, max_gap_s):
        rows = np.arange(len(stream.times_s))
        return [_Piece(stream.times_s, stream.values, rows, np.ones(len(rows), np.int8))]
    # Sorting a whole file would interleave the takes before and after a restart of the clock.
    jumps = _cuts(stream.times_s, max(MAX_DELAY_S, max_gap_s), stream.dropouts)
    pieces = []
    for rows in np.split(np.arange(len(stream.times_s)), jumps):
        if len(rows) < 2:
            continue
        rows = rows[np.argsort(stream.times_s[rows], kind="stable")]
        times = _spread_bursts(stream.times_s[rows], has_losses=stream.dropouts is not None)
        times, firsts, counts = np.unique(times, return_index=True, return_counts=True)
        values = (
            np.add.reduceat(stream.values[rows].astype(np.float64, order="C"), firsts)
            / counts[:, None]
        )
        for part in np.split(np.arange(len(times)), _cuts(times, max_gap_s, stream.dropouts)):
            if np.ptp(own := times[part]) >= MIN_STRETCH_S:
                before = np.flatnonzero(np.diff(own) > max_gap_s)
                gaps = np.c_[own[before], own[before + 1]]
                pieces.append(_Piece(own, values[part], rows[firsts[part]], counts[part], gaps))
    return pieces


def _cuts(times: NDArray[np.float64], longest_s: float, dropouts: Spans | None) -> NDArray[np.intp]:
    """The rows that follow a step of over `longest_s`, unless it lies in one of the dropouts."""
    rows = np.flatnonzero(np.abs(np.diff(times)) > longest_s) + 1
    if dropouts is None:
        return rows
    return rows[dropouts.ravel().searchsorted((times[rows - 1] + times[rows]) / 2) % 2 == 0]


def _is_steady(times: NDArray[np.float64], max_gap_s: float) -> bool:
    """Whether the times have nothing to sort, spread, average or cut, as in most streams."""
    if len(times) < 2 or times[-1] - times[0] < MIN_STRETCH_S:
        return False
    steps, mean = times[1:] - times[:-1], (times[-1] - times[0]) / (len(times) - 1)
    return bool(steps.min() >= BURST_STEP_SHARE * mean and steps.max() <= max_gap_s)


def _spread_bursts(times: NDArray[np.float64], *, has_losses: bool) -> NDArray[np.float64]:
    """Put samples that were delivered late, and all at once, back into the pause before them."""
    steps = np.diff(times)
    usual = steps.mean()
    # Lost samples raise the mean step, until those that came on time would pass for a burst.
    if has_losses and (median := np.median(steps)) > LEAST_MEDIAN_SHARE * usual:
        usual = min(usual, 1.2 * median)
    edges = np.diff(np.r_[0, steps < BURST_STEP_SHARE * usual, 0])
    before, last = np.flatnonzero(edges == 1) - 1, np.flatnonzero(edges == -1)
    spacing = (times[last] - times[before]) / (last - before)
    # Unless the burst about fills the pause, samples were lost, or the rate has changed.
    fills = (before >= 0) & (steps[before] > 1.5 * usual) & (np.abs(spacing - usual) < usual / 3)
    late = np.zeros(len(times))
    late[before[fills] + 1] = 1
    late[last[fills]] = -1
    on_time = np.flatnonzero(late.cumsum() == 0)
    return np.interp(np.arange(len(times)), on_time, times[on_time])


def _refuse_repeated_times(stream: Stream, pieces: Sequence[_Piece]) -> None:
    for earlier, later in pairwise(sorted(pieces, key=lambda piece: piece.times_s[0])):
        if earlier.times_s[-1] - later.times_s[0] >= MIN_STRETCH_S:
            first, second = sorted((earlier.rows[0] + 1, later.rows[0] + 1))
            raise InputError(
                f"{stream.location}: the samples from row {first} and from row {second} cover the "
                "same time, so they cannot be matched with another sensor's. Keep one of the takes."
            )


def _shared_span(group: Sequence[_Piece]) -> tuple[float, float]:
    return max(p.times_s[0] for p in group), min(p.times_s[-1] for p in group)


def _stretch(group: Sequence[_Piece], rate_hz: float, from_s: float) -> AlignedSignal:
    start, stop = _shared_span(group)
    start = max(start, from_s)
    grid = np.arange(math.floor((stop - start + ROUNDING_S) * rate_hz) + 1, dtype=np.float64)
    grid /= rate_hz
    parts, checked, same = [], np.empty(0), None
    for times, values, _, _, dropouts in group:
        if not np.array_equal(times, checked):  # a file's sensors mostly share their times
            checked, same = times, _on_grid(times - start, grid)
        parts.append(
            values[same].astype(np.float32, copy=False)
            if same
            else _sample(times - start, values, len(grid), rate_hz, np.diff(dropouts).sum())
        )
    bridged = [_between(piece.dropouts - start, rate_hz, len(grid)) for piece in group]
    return AlignedSignal(float(start), grid, fill_together(parts, bridged, rate_hz), bridged, group)


def _between(gaps: Spans, rate_hz: float, n_samples: int) -> Holes:
    """The samples that lie inside each gap."""
    if not len(gaps):
        return np.empty((0, 2), np.int64)
    inside = np.ceil((gaps + np.array([ROUNDING_S, -ROUNDING_S])) * rate_hz)
    return within(inside.astype(np.int64), n_samples)


def _on_grid(times: NDArray[np.float64], grid: NDArray[np.float64]) -> slice | None:
    """The samples that lie at the grid's moments, if all do."""
    first = int(np.searchsorted(times, -ROUNDING_S))
    same = slice(first, first + len(grid))
    if same.stop > len(times):
        return None
    misses = times[same] - grid
    return same if max(misses.max(), -misses.min()) < ROUNDING_S else None


def _sample(
    times: NDArray[np.float64],
    values: NDArray[np.floating],
    n_samples: int,
    rate_hz: float,
    lost_s: float,
) -> NDArray[np.float32]:
    """A stream's values at `rate_hz`, by interpolation.

    A faster stream goes through a grid that is finer than itself, and is filtered from there.
    """
    excess = (len(times) - 1) / max(np.ptp(times) - lost_s, np.ptp(times) / 2) / rate_hz
    factor = 2 * math.ceil(excess) if excess > 1 + RATE_TOLERANCE else 1
    grid = np.arange((n_samples - 1) * factor + 1) / (rate_hz * factor)
    even = np.column_stack([np.interp(grid, times, column) for column in values.T])
    return resample(even, rate_hz * factor, rate_hz)
