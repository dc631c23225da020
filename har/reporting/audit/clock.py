"""Times on a take's clock, as text and as round steps along an axis."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from har.importer.time.dates import DAY_S

Spans = NDArray[np.float64]  # rows of (start, end), in seconds on a file's clock

LAST_DATE_S = 2.5e11  # near the year 9999, after which Python has no dates
SHOWN_SPANS = 3
MAX_TICKS = 6  # which fit a phone
_STEPS_S = (
    *(0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 20, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
)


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
        """The longest few spans as text, and how many more there are."""
        longest = np.argsort((spans[:, 0] - spans[:, 1]).round(3), kind="stable")[:SHOWN_SPANS]
        shown = (
            self.span(start, end) + (f" ({duration(end - start)})" if with_lengths else "")
            for start, end in spans[longest if with_lengths else np.sort(longest)].tolist()
        )
        n_more = len(spans) - SHOWN_SPANS
        return ", ".join(shown) + f" and {n_more:,} more" * (n_more > 0)

    def ticks(self, start_s: float, end_s: float) -> list[tuple[float, str]]:
        """Axis ticks at round moments from `start_s` to `end_s`, with their text."""
        is_dated = self._date(start_s) and self._date(end_s)
        step = max(tick_step(end_s - start_s), 1 if is_dated else 0)
        first_s, ticks, last_day = self.floor(start_s + step - 1e-3, step), [], None
        for at in np.arange(first_s, end_s - 1e-3, step).tolist():
            if is_dated and (date := self._date(at)):
                text = f"{date:%H:%M:%S}" if step < 60 else f"{date:%H:%M}"
                day = f"{date.day} {date:%b} " if date.date() != last_day else ""
                ticks.append((at, day + text))
                last_day = date.date()
            else:
                ticks.append((at, f"{_number(at)} s"))
        return ticks

    def floor(self, time_s: float, step_s: float) -> float:
        """The last moment up to `time_s` that is a multiple of `step_s`, in local time if any."""
        return time_s - (self.local_time_s(time_s) or time_s) % step_s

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


def tick_step(axis_s: float) -> float:
    return round_step(round(axis_s / MAX_TICKS, 4))


def round_step(least_s: float) -> float:
    """The shortest round duration of at least `least_s`."""
    return next((s for s in _STEPS_S if s >= least_s), math.ceil(least_s / DAY_S) * DAY_S)
