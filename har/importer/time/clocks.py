"""From a file's seconds to rising, evenly spread times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har.importer.rules.cells import Floats
from har.importer.time.aligning import MAX_GAP_S

GAP_STEPS = 2.5  # for a stream too slow for MAX_GAP_S
MIN_TAKE_ROWS = 8
RESTART_PAUSE_S = 20.0  # put between takes that each count from their own start
BURST_SHARE = 0.25  # of the usual step: samples that are closer were delivered together
EVEN_OVER_S = 1.0


@dataclass(frozen=True)
class Clock:
    rows: NDArray[np.int64]  # in the order of time
    times_s: Floats
    n_moved: int = 0
    n_restarts: int = 0
    evened: str = ""  # why its samples were spread out again


def usual_step(times: Floats) -> float:
    """The mean time between rows, gaps aside, however coarse the stamps. 0 if time never moves."""
    steps = times[1:] - times[:-1]
    if len(steps) and 0 < steps.max() < 1.5 * steps.min():  # spares a sort
        return float(steps.sum() / len(steps))
    stamps, counts = np.unique(times, return_counts=True)
    if len(stamps) < 2:
        return 0.0
    steps = np.diff(stamps)
    if np.median(counts) > 2:
        # The first and the last stamp may be only partly filled.
        full = counts[1:-1] if len(counts) > 2 else counts.max()
        return float(np.median(steps) / np.mean(full))
    is_short = steps <= 3 * np.quantile(steps, 0.9, method="lower")
    return float(steps[is_short].sum() / counts[:-1][is_short].sum())


def sampling_step(times: Floats) -> float:
    """The time between samples, counting those that an exact clock shows to be lost."""
    steps = np.diff(times)
    if len(steps) < MIN_TAKE_ROWS or steps.max() < 1.5 * steps.min():
        return usual_step(times)
    if (unit := np.quantile(steps, 0.25, method="lower")) > 0:
        counts = np.rint(steps / unit)
        is_exact = (np.abs(steps / unit - counts) < 0.15) & (counts > 0)
        is_short = counts <= 10
        if is_exact[is_short].mean() > 0.98 and (counts == 1).mean() > 0.4:
            step = float(steps[is_short].sum() / counts[is_short].sum())
            # A phone's clock wavers, and its odd late sample is no loss worth another rate.
            is_crystal = np.abs(steps / step - counts)[is_short].max() < 1e-3
            return step if is_crystal or step < 0.95 * usual_step(times) else usual_step(times)
    return usual_step(times)


def stamp_step(times: Floats) -> float:
    """The usual time between rows whose clock may restart, taken from their longest run."""
    (backward,) = (times[1:] < times[:-1]).nonzero()
    runs = np.split(times, backward + 1) if 0 < 20 * len(backward) < len(times) else [times]
    return usual_step(max(runs, key=len))


def max_gap_s(step_s: float) -> float:
    return max(MAX_GAP_S, GAP_STEPS * step_s)


def set_in_order(times_s: Floats, stated_step_s: float = 0.0) -> Clock:
    steps = np.diff(times_s)
    rows, n_moved, n_restarts = np.arange(len(times_s)), int((steps < 0).sum()), 0
    if n_moved:
        if (steps < 0).sum() > 4 * (steps > 0).sum():  # the newest row comes first
            rows, times_s = rows[::-1], times_s[::-1]
        times_s, n_restarts = _after_each_other(times_s)
        order = np.argsort(times_s, kind="stable")
        rows, times_s = rows[order], times_s[order]
    times_s, evened = _evened(times_s, stated_step_s)
    return Clock(rows, times_s, max(n_moved - n_restarts, 0), n_restarts, evened)


def _after_each_other(times_s: Floats) -> tuple[Floats, int]:
    """The times with overlapping takes moved apart, and the number of clock restarts.

    Sorting would otherwise interleave takes that cover the same time.
    """
    steps = np.diff(times_s)
    gap_s = max(MAX_GAP_S, GAP_STEPS * float(np.median(np.abs(steps[steps != 0]))))
    starts = np.r_[0, np.flatnonzero(np.abs(steps) > gap_s) + 1]
    sizes = np.diff(np.r_[starts, len(times_s)])
    low, high = np.minimum.reduceat(times_s, starts), np.maximum.reduceat(times_s, starts)
    takes = np.flatnonzero(sizes >= MIN_TAKE_ROWS)
    by_start = takes[np.argsort(low[takes])]
    overlap = np.maximum.accumulate(high[by_start])[:-1] - low[by_start][1:]
    is_shuffled = 4 * (steps < 0).sum() > len(steps)
    if is_shuffled or not (overlap > MAX_GAP_S).any():
        return times_s, 0
    shifts, end, n_restarts = np.zeros(len(starts)), -np.inf, 0
    for run in takes:
        if low[run] + shifts[run] < end - MAX_GAP_S:
            shifts[run:] = end + RESTART_PAUSE_S - low[run]
            n_restarts += 1
        end = high[run] + shifts[run]
    return times_s + np.repeat(shifts, sizes), n_restarts


def _evened(times_s: Floats, stated_step_s: float) -> tuple[Floats, str]:
    """The times spread evenly, and the reason, which is empty if they are unchanged.

    Stamps that were rounded, or made on delivery, would put jitter into an even signal.
    """
    steps = np.diff(times_s)
    if len(steps) < MIN_TAKE_ROWS or np.ptp(steps) < 1e-6:
        return times_s, ""
    step, offsets = usual_step(times_s), times_s - times_s[0]
    if not step or abs(steps.min() - stated_step_s) < 1e-3 * stated_step_s:  # exact, with losses
        return times_s, ""
    grains = (g for g in (1, 0.1, 0.01, 0.001) if g > step / 25)
    grain = next((g for g in grains if np.abs(offsets - np.rint(offsets / g) * g).max() < 2e-6), 0)
    if grain < step and (steps < BURST_SHARE * step).mean() > 0.5:
        return times_s[0] + _unbunched(offsets, step), "stamped in bursts"
    even = _unrounded(offsets, grain, step) if grain else offsets
    if np.abs(even - offsets).max() < 2e-6:
        return times_s, ""
    return times_s[0] + np.maximum.accumulate(even), f"rounded to {grain:g} s"


def _unbunched(times_s: Floats, step: float) -> Floats:
    """Even times for samples that were stamped in bursts.

    The last sample of a burst is on time. Bursts differ in size, so only some are relied on.
    """
    steps = np.diff(times_s)
    longest = max_gap_s(float(np.median(steps[steps > step])))
    runs = []
    for run in np.split(times_s, np.flatnonzero(steps > longest) + 1):
        ends = np.flatnonzero(np.diff(run, append=np.inf) > step)
        sparse = ends[np.unique((run[ends] - run[0]) // EVEN_OVER_S, return_index=True)[1]]
        knots, index = np.union1d(sparse[: max(len(sparse) - 1, 1)], ends[-1:]), np.arange(len(run))
        own_step = np.ptp(run[knots]) / np.ptp(knots) if len(knots) > 1 else step
        early = own_step * np.minimum(index - knots[0], 0)
        runs.append(np.interp(index, knots, run[knots]) + early)
    return np.maximum.accumulate(np.concatenate(runs))


def _unrounded(times_s: Floats, grain: float, step: float) -> Floats:
    steps = np.diff(times_s)
    breaks = np.flatnonzero(steps > max(1.5 * grain, 1.5 * step + min(grain, step / 4))) + 1
    if len(breaks) > len(steps) / 4:
        return times_s
    return np.concatenate([_spread(run, grain, step) for run in np.split(times_s, breaks)])


def _spread(run: Floats, grain: float, step: float) -> Floats:
    """Even times for a run of rounded stamps that has no gap.

    They follow a straight line where one fits, or else each stamp's rows are spread within it.
    """
    index = np.arange(len(run))
    firsts = np.flatnonzero(np.diff(run, prepend=-np.inf) > 0)
    if grain <= step:
        knots = index
    elif len(firsts) > 2:
        knots = firsts[1:]  # where a stamp turns over, it is exact; the first may start late
    else:
        return run[0] + step * index
    if len(knots) < 3:
        return run[knots[0]] + step * (index - knots[0])
    slope = np.polyfit(knots, run[knots], 1)[0]
    # A logger's rate is mostly a round number, which the fit can only come near.
    round_slope = 1 / max(round(1 / max(slope, 1e-9), 1), 0.1)
    for each in (round_slope, slope):
        misses = run[knots] - each * knots
        if np.ptp(misses) <= min(grain, step) * 1.001:
            return misses[0] + each * index
    if grain <= step:
        return run
    inside = np.interp(index, knots, run[knots])
    spread = inside + step * (np.minimum(index - knots[0], 0) + np.maximum(index - knots[-1], 0))
    return spread.clip(run[0], run[-1] + grain)
