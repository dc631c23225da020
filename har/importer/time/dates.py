"""Dates and times of day in any usual spelling, and how a clock relates to local time."""

import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from har.importer.rules.cells import Floats, as_floats, as_text, codes, numbers
from har.importer.time import date_order
from har.importer.time.date_order import Order

HOUR_S, DAY_S = 3600, 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
    rf"|\d{{1,2}}(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*\d{{2,4}}"
    rf"|{_MONTH} \d{{1,2}}(?:st|nd|rd|th)?,? \d{{4}}"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_LEADING_DATE = rf"(?i)^\s*{_WEEKDAY}(?P<date>{_DATE})"
_MOMENT = (
    rf"(?i)^{_WEEKDAY}(?:(?P<date>{_DATE})[T _,]+)?"
    r"(?P<first>\d{1,3}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:_](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*"
    r"(?P<zone>(?:utc|gmt|z)?\s*(?:[+-]\d{1,2}(?::?\d{2})?)?)"
    r"\s*[\[(]?(?P<place>[a-z]{2,4}t|[a-z]+(?:/[a-z_-]+)+)?[\])]?$"
)
# Where an abbreviation has several meanings, the choice only matters beside a second zone.
_ZONE_HOURS = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "ist": 5.5}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONE_HOURS |= {"pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "jst": 9, "kst": 9, "sgt": 8}
_ZONE_HOURS |= {"hkt": 8, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"nzst": 12, "nzdt": 13}
_FRACTION = r":\d\d?:\d\d?[.,:_]"  # up to its first digit
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


class ParsedTimes(NamedTuple):
    seconds: Floats  # since 1970 (in UTC, where there is a zone) or since midnight; else NaN
    offsets_s: Floats | None = None  # local time minus UTC, if the cells state a zone
    is_short: NDArray[np.bool_] | None = None  # 09:20, which is read as minutes and seconds


def is_moment(cell: str) -> bool:
    found = re.match(_MOMENT, cell)
    return bool(found and (found["third"] or len(found["second"]) == 2))  # 1:5 is a ratio


def has_date(cell: str) -> bool:
    return bool(re.match(rf"(?i){_WEEKDAY}(?:{_DATE})", cell))


def date_of(cells: pa.Array) -> pa.Array:
    """The date that each cell starts with, or null."""
    found = pc.extract_regex(as_text(cells), _LEADING_DATE)
    return pc.struct_field(found, "date")


def written_dates(cells: pa.Array) -> set[str]:
    """The different dates that the cells start with."""
    return set(pc.unique(date_of(cells).drop_null()).to_pylist())


def dates_among(cells: Sequence[str]) -> set[str]:
    """`written_dates` of a few cells. Arrow would take longer to compile its pattern."""
    with suppress(ValueError):
        sum(map(float, cells))  # plain numbers hold none
        return set()
    starts = {cell.partition(":")[0] for cell in cells}
    return {found["date"] for start in starts if (found := re.match(_LEADING_DATE, start))}


def moments(cells: pa.Array, order: Order) -> ParsedTimes:
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        seconds = as_floats(cells.cast(pa.int64())) / _PER_SECOND[cells.type.unit]
        if not getattr(cells.type, "tz", None):
            return ParsedTimes(seconds)
        return ParsedTimes(seconds, np.rint(moments(pc.local_timestamp(cells), order)[0] - seconds))
    text = pc.utf8_trim_whitespace(as_text(cells))
    found = _from_text(text, order)
    first = " ".join(text[:200].drop_null().to_pylist())
    # After a colon stands a count. After a point, .5 is half a second unless time then runs back.
    is_count = len(set(map(len, re.findall(r":\d\d?:\d\d?:(\d+)", first)))) > 1
    n_back = _steps_back(found)
    if (n_back or is_count) and (padded := _with_padded_fractions(text)) is not None:
        other = _from_text(padded, order)
        return other if _steps_back(other) <= (n_back if is_count else n_back / 2) else found
    return found


def one_moment(text: str, order: Order) -> ParsedTimes:
    return moments(pa.array([text]), order)


def _from_text(text: pa.Array, order: Order) -> ParsedTimes:
    try:
        return moments(text.cast(pa.timestamp("ns")), order)
    except pa.ArrowInvalid:
        return _iso_with_zone(text) or _spelled(text, order)


def _steps_back(times: ParsedTimes) -> int:
    """How often time runs against its usual direction, by less than a second."""
    steps = np.diff(times.seconds)
    return int(min(((steps < 0) & (steps > -1)).sum(), ((steps > 0) & (steps < 1)).sum()))


def _with_padded_fractions(text: pa.Array) -> pa.Array | None:
    """The times with :5, :45 and :105 as :005, :045 and :105. None if they are not like that."""
    if pc.any(pc.match_substring_regex(text[:1000], rf"{_FRACTION}0\d")).as_py():
        return None
    is_micro = pc.any(pc.match_substring_regex(text, rf"{_FRACTION}\d{{4}}")).as_py()
    for width in range(1, 6 if is_micro else 3):
        text = pc.replace_substring_regex(text, rf"({_FRACTION})(\d{{{width}}}(?:\D|$))", r"\10\2")
    return text


def zone_offsets(utc_s: Floats, zone: str) -> Floats:
    stamps = pa.array(np.floor(utc_s).astype(np.int64), pa.timestamp("s", zone))
    return as_floats(pc.local_timestamp(stamps).cast(pa.int64())) - np.floor(utc_s)


def offsets_at_local(local_s: Floats, zone: str) -> Floats:
    """The zone's offset from UTC, in seconds, at each local time.

    A time that occurs twice as the clocks go back is taken for the earlier.
    """
    whole = np.floor(np.nan_to_num(local_s))
    stamps = pa.array(whole.astype(np.int64), pa.timestamp("s"))
    utc = pc.assume_timezone(stamps, zone, ambiguous="earliest", nonexistent="latest")
    return whole - as_floats(utc.cast(pa.int64()))


def _iso_with_zone(text: pa.Array) -> ParsedTimes | None:
    """ISO 8601 times with a zone, parsed the fast way. None if any cell is not one."""
    try:
        seconds = moments(text.cast(pa.timestamp("ns", "UTC")).cast(pa.timestamp("ns")), "ymd")[0]
    except pa.ArrowInvalid:
        return None
    index, ends = codes(pc.utf8_slice_codeunits(text, -6))
    zones = (re.search(r"[+-][\d:]+$", end) for end in ends)
    return ParsedTimes(seconds, np.array([_zone_s(z[0] if z else "z") for z in zones])[index])


def _spelled(text: pa.Array, order: Order) -> ParsedTimes:
    found = pc.extract_regex(text, _MOMENT)
    part = {field.name: pc.struct_field(found, field.name) for field in found.type}
    first, second, third = (numbers(part[name], ".") for name in ("first", "second", "third"))
    fraction = as_floats(pc.binary_join_element_wise("0.", part["fraction"], "0", ""))
    halves, days, zones, places = (codes(part[name]) for name in ("half", "date", "zone", "place"))
    is_pm = _each(halves, [{"a": 0, "p": 1}.get(half[:1].lower(), np.nan) for half in halves[1]])
    hours = np.where(np.isnan(is_pm), first, first % 12 + 12 * is_pm)
    midnight = _each(days, [_midnight(day, order) if day else 0.0 for day in days[1]])
    has_day = _each(days, list(map(bool, days[1]))) > 0
    has_hours = ~np.isnan(third) | ~np.isnan(is_pm) | has_day
    second = np.where(
        np.isnan(third) & (as_floats(pc.utf8_length(part["second"])) < 2), np.nan, second
    )
    clock = np.where(
        has_hours, 3600 * hours + 60 * second + np.nan_to_num(third), 60 * first + second
    )
    local = midnight + clock + fraction
    offsets = _each(zones, list(map(_zone_s, zones[1])))
    for code, place in enumerate(places[1]):
        rows = (places[0] == code) & np.isnan(offsets)
        if place.lower() in _ZONE_HOURS:
            offsets[rows] = HOUR_S * _ZONE_HOURS[place.lower()]
        elif "/" in place and place in zoneinfo.available_timezones():
            offsets[rows] = offsets_at_local(local[rows], place)
    offsets[~has_day] = np.nan  # with no date, a time of day is local whatever its zone
    is_short = ~has_hours & (fraction == 0) & ~np.isnan(first)
    if np.isnan(offsets).all():
        return ParsedTimes(local, None, is_short)
    offsets = np.nan_to_num(offsets)
    return ParsedTimes(local - offsets, offsets, is_short)


def _each(coded: tuple[NDArray[np.int32], list[str]], values: Sequence[float]) -> Floats:
    return np.array(values, float)[coded[0]]


def _zone_s(zone: str) -> float:
    found = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if not found:
        return 0.0 if zone.strip() else np.nan
    return (-60 if found[1] == "-" else 60) * (60 * int(found[2]) + int(found[3] or 0))


def _midnight(text: str, order: Order) -> float:
    if named := re.search(_MONTH, text.lower()):
        day, year = re.findall(r"\d+", text)
        text, order = f"{day}-{_MONTHS.index(named[0][:3]) + 1}-{year}", "dmy"
    found = date_order.read(text, order)
    return np.nan if found is None else found * DAY_S


EPOCH_S = 9.5e8, 4.1e9  # the years 2000 to 2100
ZONE_STEP_S = 900  # clocks change on a quarter of an hour


@dataclass(frozen=True)
class LocalTime:
    offsets_s: tuple[float, ...] = (0.0,)  # local time minus the clock
    changes_s: tuple[float, ...] = ()  # on the clock, where each offset after the first begins
    to_utc_s: float | None = None  # UTC minus the clock, if that is known
    is_assumed: bool = False  # the clock is UTC, and nothing says where the recording was made
    open_order: date_order.Question | None = None  # about a date that can be read in two ways
    zone: str = ""  # where the recording was made, if that is given

    def of(self, clock_s: Floats) -> Floats:
        return clock_s + np.array(self.offsets_s)[np.searchsorted(self.changes_s, clock_s, "right")]

    def to_clock(self, local_s: Floats) -> Floats:
        """Local times as times on the recording's clock.

        They must come in the order written, which tells the two passes of a repeated hour apart.
        """
        offsets, changes = np.array(self.offsets_s), np.array(self.changes_s)
        first, last = (
            local_s - offsets[np.searchsorted(changes + edge, local_s, "right")]
            for edge in (offsets[:-1], offsets[1:])
        )
        is_repeated = last > first
        latest = np.maximum.accumulate(np.where(is_repeated, first, -np.inf))
        has_gone_back = np.logical_or.accumulate(is_repeated & (first < latest))
        return np.where(is_repeated & has_gone_back, last, first)

    def in_zone(self, zone: str, first_s: float, last_s: float) -> "LocalTime":
        """This clock's relation to local time in `zone`, from `first_s` to `last_s`.

        A logger set to local time keeps running when the clocks around it change.
        """
        start = self.of(np.array([first_s]))
        if not is_dated(start[0]):
            return self
        to_utc = self.to_utc_s
        if to_utc is None:
            to_utc = float(start[0] - offsets_at_local(start, zone)[0] - first_s)
        steps = np.arange((first_s + to_utc) // ZONE_STEP_S, (last_s + to_utc) // ZONE_STEP_S + 1)
        offsets = zone_offsets(steps * ZONE_STEP_S, zone) + to_utc
        found = from_offsets(steps * ZONE_STEP_S - to_utc, offsets)
        return replace(found, to_utc_s=to_utc, open_order=self.open_order, zone=zone)

    def may_miss_a_change(self, first_s: float, last_s: float) -> bool:
        """Whether clocks changed between two local times, anywhere that this one may have been."""
        is_one_day = first_s // DAY_S == last_s // DAY_S and first_s % DAY_S > 4 * HOUR_S
        if self.zone or self.changes_s or not is_dated(first_s) or last_s <= first_s or is_one_day:
            return False
        times = np.r_[np.arange(first_s, last_s, 28 * DAY_S), last_s]
        walls = [as_datetime(time).replace(tzinfo=None) for time in times]
        own = None if self.to_utc_s is None else timedelta(0, self.offsets_s[0] - self.to_utc_s)
        offsets = (set(map(zone.utcoffset, walls)) for zone in _all_zones())
        return any(len(found) > 1 and (own is None or own in found) for found in offsets)


@cache
def _all_zones() -> list[zoneinfo.ZoneInfo]:
    return list(map(zoneinfo.ZoneInfo, zoneinfo.available_timezones()))


def from_offsets(clock_s: Floats, offsets_s: Floats) -> LocalTime:
    changes = np.flatnonzero(np.diff(offsets_s)) + 1
    return LocalTime(tuple(offsets_s[np.r_[0, changes]].tolist()), tuple(clock_s[changes].tolist()))


def is_dated(time_s: float) -> bool:
    return bool(EPOCH_S[0] < time_s < EPOCH_S[1])


def as_datetime(time_s: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(time_s))


def shown(time_s: float) -> str:
    return f"{as_datetime(time_s):%Y-%m-%d %H:%M:%S}" if is_dated(time_s) else f"{time_s:g} s"
