"""Short dropouts: which gaps are bridged, and the signal and labels that they are given."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, label_runs

BRIDGE_S = 2.0  # about one repetition of an exercise: in a longer gap, a whole bout could hide
MOST_MISSING = 0.4  # of the time around a dropout
EDGE_S = 0.3  # on each side of a hole, by which its filling is chosen
BRIDGED = "Seconds of short dropouts, bridged with the movement around them: {}"

Spans = NDArray[np.float64]  # rows of (the last sample's time before a gap, the first's after it)
Holes = NDArray[np.int64]  # rows of (start, stop), in samples


def reach_s(bridge_s: float) -> float:
    """How far the signal on each side of a dropout is looked at."""
    return 2.5 * max(bridge_s, BRIDGE_S)


def are_dropouts(
    gaps: Spans,
    extent_s: tuple[float, float],
    step_s: float,
    bridge_s: float,
    starts_clip: NDArray[np.bool_] | bool = False,
) -> NDArray[np.bool_]:
    """Which of a sensor's gaps are bridged: the short ones, amid signal that is mostly there."""
    (starts, stops), (first_s, last_s) = gaps.T, extent_s
    is_short = (stops - starts <= bridge_s + 1.5 * step_s) & (first_s < starts) & (stops < last_s)
    is_short &= np.logical_not(starts_clip) & (bridge_s > 0)
    if not is_short.any():
        return is_short
    cuts = gaps[~is_short]
    stretch = cuts[:, 0].searchsorted(starts)
    low = np.maximum(starts - reach_s(bridge_s), np.r_[first_s, cuts[:, 1]][stretch])
    high = np.minimum(stops + reach_s(bridge_s), np.r_[cuts[:, 0], last_s][stretch])
    lost = np.r_[0, np.cumsum(stops - starts - step_s)].repeat(2)[1:-1]
    missing = np.interp(high, gaps.ravel(), lost) - np.interp(low, gaps.ravel(), lost)
    return is_short & (missing <= MOST_MISSING * (high - low))


def fill_together(
    parts: Sequence[NDArray[np.float32]], holes: Sequence[Holes], rate_hz: float
) -> list[NDArray[np.float32]]:
    """`parts` with their holes filled. Sensors that dropped out together stay in step."""
    sharing, filled = defaultdict(list), list(parts)
    for index, own in enumerate(holes):
        if len(own):
            sharing[own.tobytes()].append(index)
    for indices in sharing.values():
        signal = np.hstack([parts[index] for index in indices])
        _fill(signal, holes[indices[0]], rate_hz)
        bounds = np.cumsum([parts[index].shape[1] for index in indices])
        for index, part in zip(indices, np.split(signal, bounds[:-1], axis=1), strict=True):
            filled[index] = part
    return filled


def _fill(signal: NDArray[np.float32], holes: Holes, rate_hz: float) -> None:
    """Give each hole the signal nearby that fits its two edges best, in place of a straight line.

    In a set of repetitions that is another repetition, and at rest it is rest.
    """
    edge, is_hole = max(round(EDGE_S * rate_hz), 2), np.zeros(len(signal), bool)
    for start, stop in holes.tolist():
        is_hole[start:stop] = True
    fillings = []
    for start, stop in holes.tolist():
        if 0 < start < stop < len(signal):
            reach = round(reach_s((stop - start) / rate_hz) * rate_hz)
            near = slice(low := max(start - reach, 0), stop + reach)
            own = _filling(signal[near], is_hole[near], start - low, stop - low, edge)
            fillings.append((start, own))
    for start, own in fillings:  # only now, so that no filling is made of another
        signal[start : start + len(own)] = own


def _filling(
    near: NDArray[np.float32], is_hole: NDArray[np.bool_], start: int, stop: int, edge: int
) -> NDArray[np.float32]:
    edge, size = min(edge, start, len(near) - stop), stop - start
    edges = sliding_window_view(near, edge, axis=0)
    n_places = len(near) - size - 2 * edge + 1
    before = edges[:n_places] - edges[start - edge]
    after = edges[edge + size :] - edges[stop]
    misfit = np.einsum("pct,pct->p", before, before) + np.einsum("pct,pct->p", after, after)
    lost = np.r_[0, is_hole.cumsum()]
    n_lost = lost[edge + size :][:n_places] - lost[edge:][:n_places]
    best = edge + int(np.where(n_lost == n_lost.min(), misfit, np.inf).argmin())
    copy = near[best - 1 : best + size + 1]
    tilt = np.linspace(near[start - 1] - copy[0], near[stop] - copy[-1], size + 2)
    return (copy + tilt)[1:-1]


def carry_labels(labels: NDArray[np.int16], holes: Holes) -> None:
    """Give the unlabelled samples of each hole the label that both its sides have."""
    for start, stop in holes.tolist():
        if 0 < start < stop < len(labels) and labels[start - 1] == labels[stop]:
            own = labels[start:stop]
            own[own == UNLABELLED] = labels[stop]


def bridge_array(
    signal: NDArray[np.float32], labels: NDArray[np.int16], rate_hz: float, max_gap_s: float
) -> tuple[Holes, NDArray[np.bool_]]:
    """Bridge the short runs of NaN in an array, in place, as the gaps of a file are.

    Returns the (start, stop) of the stretches that are then whole, and which rows were bridged.
    """
    is_missing = ~np.isfinite(signal)
    is_cut, is_bridged = np.zeros((2, len(signal)), bool)
    dropouts = {}
    for column in np.flatnonzero(is_missing.any(axis=0)).tolist():
        there, holes = np.flatnonzero(~is_missing[:, column]), _runs(is_missing[:, column])
        if not len(there):
            return holes[:0], is_bridged
        signal[:, column] = np.interp(np.arange(len(signal)), there, signal[there, column])
        is_inside = (holes[:, 0] > 0) & (holes[:, 1] < len(signal))
        is_gap = ~is_inside | (np.diff(holes)[:, 0] + 1 > max_gap_s * rate_hz)
        carry_labels(labels, holes[~is_gap])
        gaps = holes[is_gap]
        around = gaps - [1, 0]
        sides = labels[around.clip(0, len(labels) - 1)]
        starts_clip = (sides[:, 0] != sides[:, 1]) & (sides != UNLABELLED).all(axis=1)
        extent_s = 0.0, (len(signal) - 1) / rate_hz
        is_short = are_dropouts(around / rate_hz, extent_s, 1 / rate_hz, BRIDGE_S, starts_clip)
        dropouts[column] = gaps[is_short]
        carry_labels(labels, dropouts[column])
        is_bridged |= is_missing[:, column]
        for start, stop in gaps[~is_short].tolist():
            is_cut[start:stop] = True
    stretches = _runs(~is_cut)
    for start, stop in stretches.tolist():
        parts = [signal[start:stop, column : column + 1] for column in dropouts]
        inside = [within(own - start, stop - start) for own in dropouts.values()]
        for part, filled in zip(parts, fill_together(parts, inside, rate_hz), strict=True):
            part[:] = filled
    return stretches, is_bridged & ~is_cut


def within(holes: Holes, n_samples: int) -> Holes:
    """The holes' parts that lie in the first `n_samples`."""
    near = slice(holes[:, 1].searchsorted(0, "right"), holes[:, 0].searchsorted(n_samples))
    return holes[near].clip(0, n_samples)


def _runs(mask: NDArray[np.bool_]) -> Holes:
    runs = label_runs(mask.view(np.int8))
    return runs[runs[:, 2] == 1, :2]
