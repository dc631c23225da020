"""The unit of a time column, and clocks that wrap or are put back."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from har.data.quantiles import median
from har.data.recording import STANDARD_GRAVITY
from har.errors import InputError
from har.importer.rules import limits, names
from har.importer.rules.cells import Floats
from har.importer.rules.notes import UnsettledError, renaming
from har.importer.time import clocks, dates
from har.importer.time.aligning import MAX_GAP_S
from har.importer.time.dates import as_datetime, is_dated

GUESSED_RATES_HZ = 4.0, 1200.0  # under a factor of 1,000 apart, so that only one unit can fit
UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Ticks that loggers count in, and the name that the mapping has for each.
USUAL_TICKS = {tick: unit for unit, tick in UNITS.items()}
USUAL_TICKS |= {
    t: f"{t:.12g}" for t in (1e-2, 1e-4, 1e-5, 1e-7, 1 / 25600, *(2**-n for n in range(7, 17)))
}
SPREADSHEET_1970_DAYS = 25569
COARSEST_S = 1.001
# Whole ticks; 32 bits of ms or us that are written in seconds; and the time of day in s or ms.
CLOCK_PERIODS = (2**16, 2**24, 2**31, 2**32, 2**32 / 1e3, 2**32 / 1e6, 86_400, 86_400_000)
COUNTER_PERIODS = (2**8, 2**16, 2**24, 2**32, 10**3, 10**4, 10**5)
WRAP_STEPS = 50
USUAL_STEPS_MS = 4.75, 10.5  # 200 to 100 Hz. Few log slower than a row in 10 s.
MOVEMENT_HZ = 8.0  # a body's movement has half of its power below about 5 Hz
# Shares of the values' size. Real movement has a roughness of at most 0.15 at 100 Hz and 0.03 at
# 250 Hz, and 0.18 or more at a row in 2 s. A change of posture between two rows is a leap of 1.4.
MOVES, ROUGH, ROUGH_WHEN_FAST, LEAP = 0.15, 0.17, 0.06, 1.1
JUDGED_ROWS = 2**15
STILL_ROWS = 4096  # hours, if a row were seconds


class UnknownTickError(UnsettledError):
    """An error for a time column of unknown unit, which the device's other files may settle."""


def seconds_of(unit: str) -> float:
    return names.factor_of("time", unit) or 1.0


def guess_unit(times: Floats) -> str:
    """A time column's unit, by the size of its stamps and steps. Empty if they do not tell."""
    step, middle = clocks.stamp_step(times), median(times)
    is_epoch = [unit for unit, tick in UNITS.items() if is_dated(middle * tick)]
    low, high = GUESSED_RATES_HZ
    fits = [unit for unit, tick in UNITS.items() if step and low <= 1 / (step * tick) <= high]
    if is_epoch and step and 0.99 <= 1 / (step * UNITS[is_epoch[0]]) <= limits.RATES_HZ[1]:
        return is_epoch[0]
    # Steps of exactly 1 may as well count the samples.
    if fits and (abs(step - 1) > 0.01 or is_epoch):
        return fits[0]
    if is_epoch or not step:
        return (is_epoch or ["s"])[0]
    if step * high < 1 and is_dated((middle - SPREADSHEET_1970_DAYS) * dates.DAY_S):
        return "days"
    return "s" if step < 0.99 else ""


def unit_at_rate(times: Floats, rate_hz: float, guess: str, *, is_own_rate: bool) -> str:
    """The tick that gives a stated rate, unless the `guess` is likelier.

    A mapping's rate may be meant for other files, and an app's is often only what it asked for.
    """
    rising = np.diff(times)
    step = clocks.sampling_step(times) if (rising >= 0).all() else clocks.stamp_step(times)
    is_epoch = guess and is_dated(float(np.median(times)) * seconds_of(guess))
    if not step or is_epoch or (guess and (times % 1).any()):
        return guess
    tick = 1 / (rate_hz * step)
    nearest = min(USUAL_TICKS, key=lambda usual: abs(math.log(usual / tick)))
    if abs(math.log(nearest / tick)) < 0.005:
        return USUAL_TICKS[nearest]
    usual = np.median(rising)
    is_even = np.mean(np.abs(rising - usual) <= 0.01 * usual) > 0.9
    is_trusted = is_own_rate and is_even and abs(math.log(seconds_of(guess) / tick)) > 0.1
    return f"{tick:.12g}" if is_trusted or not guess else guess


def unknown_tick(times: Floats, location: str, title: str) -> UnknownTickError:
    return UnknownTickError(
        f"{location}: '{title}' rises by {clocks.stamp_step(times):.6g} a row, in a unit that it "
        "does not name. Give the sensor's rate, or the unit: s, ms, us, ns or one tick's seconds.",
        "rate_hz: RATE",
        "time_unit: UNIT",
    )


def check_milliseconds(
    times: Floats, values: NDArray[np.float32], location: str, title: str
) -> None:
    """Ask for the unit of stamps such as 0, 2, 4, which may be a slow logger's seconds.

    The (row, axis) values must bear out an unusually high rate, and not refute a usual one.
    """
    step = clocks.stamp_step(times[:JUDGED_ROWS])
    if not 0 < step < USUAL_STEPS_MS[1] or is_dated(times[0] * UNITS["ms"]):
        return
    is_usual = step > USUAL_STEPS_MS[0]
    values = values[: STILL_ROWS // 8 if is_usual else JUDGED_ROWS]
    own = values[np.isfinite(values).all(axis=1)].astype(float)
    if len(own) < 4 or not own.any():
        return
    ordered, n_spikes = np.sort(own, axis=0), len(own) // 100
    own = own.clip(ordered[n_spikes], ordered[-1 - n_spikes])
    size = np.sqrt((own**2).sum(axis=1).mean()) or 1.0
    power = (np.abs(np.fft.rfft(own - own.mean(axis=0), axis=0)) ** 2).sum(axis=1).cumsum()
    median_hz = power.searchsorted(power[-1] / 2) / len(values) * 1000 / step
    # Third differences leave little of a smooth signal, and 20 times the variance of noise.
    jolts = np.linalg.norm(np.diff(own, 3, axis=0), axis=1) / size
    roughness, is_quick = np.sqrt((jolts**2).mean() / 20), median_hz > MOVEMENT_HZ
    if is_usual:  # without gravity, a still sensor's noise would be rough
        has_gravity = any(0.8 < size / g < 2 for g in (1, STANDARD_GRAVITY, 1000))
        is_doubtful = has_gravity and is_quick and roughness > ROUGH
    else:
        is_long_rest = len(own) >= STILL_ROWS and np.sqrt(own.var(axis=0).sum()) < MOVES * size
        is_abrupt = roughness > ROUGH_WHEN_FAST or jolts.max() / 2 > LEAP
        is_doubtful = is_abrupt or (is_quick and not is_long_rest)
    if is_doubtful:
        raise UnknownTickError(
            f"{location}: '{title}' rises by {step:.3g} a row, in a unit that it does not name. In "
            f"ms that is {1000 / step:.0f} Hz, which the signal does not bear out. In seconds it "
            f"is {1 / step:.2g} Hz, and the limit is {limits.RATES_HZ[0]:g} Hz: then export faster "
            "samples. Give the unit, or the sensor's rate.",
            "time_unit: UNIT",
            "rate_hz: RATE",
        )


def check_rate(times_s: Floats, location: str, title: str, *, has_dates: bool) -> None:
    step, (low, high) = clocks.stamp_step(times_s), limits.RATES_HZ
    stamps = np.unique(times_s)
    is_coarse = len(stamps) < 3 or median(np.diff(stamps)) > COARSEST_S
    if is_coarse and 2 * len(stamps) < len(times_s):
        raise UnsettledError(
            f"{location}: '{title}' has only {len(stamps):,} different values in {len(times_s):,} "
            "rows, as when a spreadsheet has rounded it. Export it again. If the rows have no "
            "gaps, it can also be ignored, and you are then asked for the rate.",
            renaming(title, "ignore"),
        )
    if step and not 0.99 * low <= 1 / step <= 1.01 * high:
        cause = (
            f"{location}: by '{title}' the rate is {1 / step:,.6g} Hz, and the limits are {low:g} "
            f"to {high:,g} Hz. Export raw samples, not counts or summaries, at a rate within them."
        )
        if has_dates:
            raise InputError(cause)
        raise UnsettledError(f"{cause} Or the column's unit is another.", "time_unit: UNIT")


@dataclass
class Unwrapper:
    """Makes one series of stamps continuous, part after part."""

    period: float = 0.0  # of a clock that shows only the time of day, or only minutes
    is_calendar: bool = False
    is_counter: bool = False
    n_jumps: int = 0
    _last: list[float] = field(default_factory=list)
    _first: float = 0.0
    _shift: float = 0.0

    def shifts(self, stamps: Floats) -> Floats | float:
        """What to add to each stamp."""
        steps = stamps - np.concatenate([self._last or stamps[:1], stamps[:-1]])
        self._first = self._first if self._last else float(stamps[0])
        self._last = [float(stamps[-1])]
        rows = np.flatnonzero((steps < 0) | (self.is_calendar & (steps >= dates.HOUR_S)))
        if self.period:
            rows = np.flatnonzero(np.abs(steps) > self.period / 2)
            jumps = -np.sign(steps[rows]) * self.period
        elif not len(rows) or 4 * len(rows) > len(steps) > 8:  # or they are shuffled
            return self._shift
        elif self.is_calendar:
            jumps = np.array([_change_of_clocks(stamps[row], steps[row]) for row in rows])
        else:
            jumps = self._wraps(
                steps[rows], stamps[rows], float(np.median(np.abs(steps[steps != 0])))
            )
        self.n_jumps += 0 if self.period else int(np.count_nonzero(jumps))
        added = np.zeros(len(stamps))
        added[rows] = jumps
        shifts = self._shift + added.cumsum()
        self._shift = float(shifts[-1])
        return shifts

    def _wraps(self, steps: Floats, after: Floats, usual: float) -> Floats:
        jumps = np.zeros(len(steps))
        # A clock that restarts returns to its first stamp, so only then is a loss doubtful.
        most = np.where(np.abs(after - self._first) < usual / 2, WRAP_STEPS * usual, np.inf)
        for period in COUNTER_PERIODS if self.is_counter else CLOCK_PERIODS:
            across = steps + period
            jumps[(across > 0) & (across <= np.minimum(most, period / 8))] = period
        return jumps


def _change_of_clocks(after_s: float, step_s: float) -> float:
    """The seconds that undo a change to or from summer time at this step, or 0.

    Clocks move by an hour, on the hour, on a weekend night in spring or autumn.
    """
    if not is_dated(after_s) or after_s % dates.HOUR_S > 1:
        return 0.0
    moment, jump = as_datetime(after_s), -math.copysign(dates.HOUR_S, step_s)
    is_such_a_night = moment.month in (3, 4, 9, 10, 11) and moment.weekday() > 3 and moment.hour < 5
    return jump if is_such_a_night and 0 <= step_s + jump <= 1 + MAX_GAP_S else 0.0
