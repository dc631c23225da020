"""Times on a file's clock as text: dates and times of day where it has them, else seconds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

Spans = NDArray[np.float64]  # rows of (start, end), in seconds on a file's clock

DAY_S = 86400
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
        shown = [
            self.span(start, end) + (f" ({duration(end - start)})" if with_lengths else "")
            for start, end in spans[:SHOWN_SPANS].tolist()
        ]
        return first_few(shown, len(spans))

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


def first_few(shown: Sequence[str], n_all: int) -> str:
    return ", ".join(shown) + (f" and {n_all - len(shown):,} more" if n_all > len(shown) else "")


def merged(spans: Spans, within_s: float) -> Spans:
    """Spans in rising order, with those joined that lie at most `within_s` apart."""
    if not len(spans):
        return spans
    firsts = np.flatnonzero(np.r_[True, spans[1:, 0] - spans[:-1, 1] > within_s])
    return np.c_[spans[firsts, 0], np.maximum.reduceat(spans[:, 1], firsts)]


def _number(value: float) -> str:
    return f"{round(value, 1) + 0.0:.1f}".removesuffix(".0")


def _round_up(value: float) -> float:
    """`value` rounded up to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= value)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
