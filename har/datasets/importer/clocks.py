"""From a file's time column to rising seconds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import limits, names
from har.datasets.importer.cells import Floats
from har.datasets.importer.mapping import put, settle
from har.datasets.timestamps import MAX_GAP_S
from har.errors import InputError

GUESSED_RATES_HZ = 4.0, 1200.0  # under a factor of 1,000 apart, so that only one unit can fit
EPOCH_S = 9.5e8, 4.1e9  # the years 2000 to 2100
UNITS = ("s", "ms", "us", "ns")
GAP_STEPS = 2.5  # for a stream too slow for MAX_GAP_S
MIN_TAKE_ROWS = 8
RESTART_PAUSE_S = 20.0  # put between takes that each count from their own start
COARSEST_S = 1.001


@dataclass(frozen=True)
class Clock:
    rows: NDArray[np.int64]  # in the order of time
    times_s: Floats
    n_moved: int = 0
    n_restarts: int = 0
    rounded_to_s: float = 0.0  # where its samples were spread out again


def usual_step(times: Floats) -> float:
    """The mean time between rows, gaps aside, however coarsely it was written down. 0 if none."""
    steps = np.diff(times)
    if len(steps) and 0 < steps.max() <= 3 * steps.min():  # spares a sort
        return float(steps.mean())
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


def stamp_step(times: Floats) -> float:
    """As `usual_step`, for rows whose clock may restart."""
    backward = np.flatnonzero(np.diff(times) < 0)
    runs = np.split(times, backward + 1) if 20 * len(backward) < len(times) else [times]
    return usual_step(max(runs, key=len))


def guess_unit(times: Floats, location: str, title: str) -> str:
    step, middle = stamp_step(times), float(np.median(times))
    factors = {unit: names.factor_of("time", unit) or 1 for unit in UNITS}
    is_epoch = [u for u, factor in factors.items() if EPOCH_S[0] < middle * factor < EPOCH_S[1]]
    low, high = GUESSED_RATES_HZ
    fits = [u for u, factor in factors.items() if step and low <= 1 / (step * factor) <= high]
    # Steps of exactly 1 may as well count the samples.
    if fits and (step != 1 or is_epoch):
        return fits[0]
    if is_epoch or not step:
        return (is_epoch or ["s"])[0]
    if step < 1:
        return "s"
    raise InputError(
        f"{location}: '{title}' rises by {step:.6g} a row, in a unit that it does not name. "
        f"{settle('time_unit: ms', f'columns: {{{title}: ignore}}` and `rate_hz: 50')}"
    )


def check_rate(times_s: Floats, location: str, title: str) -> None:
    step, (low, high) = stamp_step(times_s), limits.RATES_HZ
    without = f"columns: {{{title}: ignore}}` and `rate_hz: 50"
    stamps = np.unique(times_s)
    is_coarse = len(stamps) < 3 or np.median(np.diff(stamps)) > COARSEST_S
    if is_coarse and 2 * len(stamps) < len(times_s):
        raise InputError(
            f"{location}: '{title}' has only {len(stamps):,} different values in {len(times_s):,} "
            f"rows, as when a spreadsheet has rounded it. Export it again. Or {put(without)}"
        )
    if step and not 0.99 * low <= 1 / step <= 1.01 * high:
        raise InputError(
            f"{location}: by '{title}' the rate is {1 / step:,.6g} Hz, and the limits are {low:g} "
            f"to {high:,g} Hz. If its unit is another, {put('time_unit: ms')}"
        )


def max_gap_s(step_s: float) -> float:
    return max(MAX_GAP_S, GAP_STEPS * step_s)


def set_in_order(times_s: Floats) -> Clock:
    steps = np.diff(times_s)
    rows, n_moved, n_restarts = np.arange(len(times_s)), int((steps < 0).sum()), 0
    if n_moved:
        if (steps < 0).sum() > 4 * (steps > 0).sum():  # the newest row comes first
            rows, times_s = rows[::-1], times_s[::-1]
        times_s, n_restarts = _after_each_other(times_s)
        order = np.argsort(times_s, kind="stable")
        rows, times_s = rows[order], times_s[order]
    times_s, rounded_to_s = _unrounded(times_s)
    return Clock(rows, times_s, max(n_moved - n_restarts, 0), n_restarts, rounded_to_s)


def _after_each_other(times_s: Floats) -> tuple[Floats, int]:
    """Sorting would interleave takes that cover the same time, so those are moved apart."""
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


def _unrounded(times_s: Floats) -> tuple[Floats, float]:
    """Rounded stamps would put jitter, or several samples at one moment, into an even signal."""
    steps = np.diff(times_s)
    if len(steps) < MIN_TAKE_ROWS or np.ptp(steps) < 1e-6:
        return times_s, 0.0
    step, offsets = usual_step(times_s), times_s - times_s[0]
    grains = (g for g in (1, 0.1, 0.01, 0.001) if g > step / 25)
    grain = next((g for g in grains if np.abs(offsets - np.rint(offsets / g) * g).max() < 2e-6), 0)
    if not grain or not step:
        return times_s, 0.0
    breaks = np.flatnonzero(steps > max(1.5 * grain, 1.5 * step + min(grain, step / 4))) + 1
    if len(breaks) > len(steps) / 4:
        return times_s, 0.0
    even = np.concatenate([_spread(run, grain, step) for run in np.split(offsets, breaks)])
    if np.abs(even - offsets).max() < 2e-6:
        return times_s, 0.0
    return times_s[0] + np.maximum.accumulate(even), grain


def _spread(run: Floats, grain: float, step: float) -> Floats:
    """Between gaps: a straight line where one fits, or else each stamp's rows evenly within it."""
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
    round_slope = 1 / max(round(1 / slope, 1), 0.1)
    for each in (round_slope, slope):
        misses = run[knots] - each * knots
        if np.ptp(misses) <= min(grain, step) * 1.001:
            return misses[0] + each * index
    if grain <= step:
        return run
    inside = np.interp(index, knots, run[knots])
    spread = inside + step * (np.minimum(index - knots[0], 0) + np.maximum(index - knots[-1], 0))
    return spread.clip(run[0], run[-1] + grain)
