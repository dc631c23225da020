"""Which of a date's three numbers is the day, the month and the year."""

import re
from collections.abc import Collection, Iterable
from datetime import date
from typing import Literal, NamedTuple

Order = Literal["dmy", "mdy", "ymd"]

FIRST_SHORT_YEAR = 69  # 69 is 1969 and 68 is 2068, as in POSIX
# The dates of a study lie close together. Its days taken for years spread them 365 times as wide.
WIDER = 20


class Question(NamedTuple):
    doubt: str
    settings: tuple[str, str]
    other: str  # the setting that differs from how the date is read until then


DAY_OR_MONTH = Question(
    "its day or its month", ("day_first: true", "day_first: false"), "day_first: true"
)
YEAR_OR_DAY = Question(
    "its year or its day", ("year_first: true", "year_first: false"), "year_first: false"
)


def read(text: str, order: Order) -> int | None:
    """A date of three numbers as days since 1970, or None if there is no such date."""
    fields = re.split(r"[-/.]", text)
    if len(fields[0]) > 2:
        order = "ymd"
    elif len(fields[2]) > 2 and order == "ymd":
        return None
    year, month, day = (int(fields[order.index(letter)]) for letter in "ymd")
    if year < 100:
        year += 1900 if year >= FIRST_SHORT_YEAR else 2000
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None


def unclear(dates: Iterable[str]) -> set[str]:
    """The dates that have neither a month's name nor a whole year in front."""
    return {text for text in dates if re.fullmatch(r"\d\d?[-/.]\d+[-/.]\d+", text)}


def may_start_with_year(dates: Collection[str]) -> bool:
    is_short = all(re.fullmatch(r"\d\d[-/.]\d+[-/.]\d\d?", text) for text in dates)
    return is_short and _days(dates, "ymd") is not None


def shows_day_first(dates: Collection[str]) -> bool | None:
    """Whether dates that end in the year start with the day. None if either may be."""
    for text in sorted(dates):
        first, second, _ = map(int, re.split(r"[-/.]", text))
        if first > 12 or second > 12:
            return first > 12
    return True if any("." in text for text in dates) else None


def shows_year_first(dates: Collection[str], years: Collection[int] = ()) -> bool | None:
    """Whether dates such as 24-03-15 start with the year. None if nothing shows it.

    `years` are those that the study writes in full.
    """
    if not may_start_with_year(dates) or not (first := _days(dates, "ymd")):
        return False
    others = [days for days in (_days(dates, "dmy"), _days(dates, "mdy")) if days]
    if not others:
        return True
    span, other_span = max(first) - min(first), min(max(days) - min(days) for days in others)
    if max(span, other_span) > WIDER * min(span, other_span):
        return span < other_span
    at_start, at_end = ({text[part] for text in dates} for part in (slice(2), slice(-2, None)))
    known = {f"{year % 100:02}" for year in years}
    return at_start <= known if (at_start <= known) != (at_end <= known) else None


def is_year_in_doubt(dates: Collection[str]) -> bool:
    """Whether dates that do not show it are as likely to start with the year as to end in it.

    Few write 24/03/15 for 2024, and nobody's 15-03-24 is of 2015 rather than of last year.
    """
    first, last = _days(dates, "ymd"), _days(dates, "dmy") or _days(dates, "mdy")
    if not first or not last or first == last:
        return False
    today = (date.today() - date(1970, 1, 1)).days + 1
    is_iso_like = all("-" in text for text in dates) and max(first) > max(last)
    return max(first) <= today and (is_iso_like or max(last) > today)


def _days(dates: Iterable[str], order: Order) -> list[int] | None:
    days = [read(text, order) for text in dates]
    return None if None in days else [day for day in days if day is not None]
