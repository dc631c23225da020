"""From a column's cells to numbers, moments and names."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from har.datasets.importer.mapping import settle
from har.errors import InputError

Floats = NDArray[np.float64]

DAY_S = 86400
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ANY_NUMBER = re.compile(r"[+\-\u2212]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?)")
_MOMENT = (
    r"(?i)^(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})[T _,]+)?"
    r"(?P<first>\d{1,3}):(?P<second>\d{2})(?::(?P<third>\d{2}))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]m)?\s*(?:utc|gmt|z)?\s*(?P<zone>[+-]\d{2}(?::?\d{2})?)?$"
)
_MISSING = pa.array(["", "nan", "na", "n/a", "null", "none", "-", "#n/a"])


def is_number(cell: str) -> bool:
    if not _ANY_NUMBER.fullmatch(cell):
        return False
    return cell.count(".") + cell.count(",") < 2 or bool(_GROUPED.fullmatch(cell))


def is_moment(cell: str) -> bool:
    return bool(re.match(_MOMENT, cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that are certainly decimal. That of 1,234 may only group thousands."""
    marks = set()
    for cell in filter(_ANY_NUMBER.fullmatch, cells):
        digits = cell.lstrip("+-\u2212")
        if (found := re.findall(r"[.,]", digits)) and not _may_be_grouped(digits, found[-1]):
            marks.add(found[-1])
    return marks


def _may_be_grouped(digits: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+", digits))


def numbers(cells: pa.Array, decimal: str, *, is_grouped: bool = False) -> Floats:
    """NaN for an empty cell, and infinity for one that is no number."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return _floats(cells)
    text = _text(cells)
    if decimal == ",":  # swapped, so that a point among commas is not taken for a decimal one
        for old, new in ((".", "\0"), (",", "."), ("\0", ",")):
            text = pc.replace_substring(text, old, new)
    try:
        return _floats(text)
    except pa.ArrowInvalid:
        text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
    # One group and no fraction, as in 1,234, could be the other decimal mark.
    fraction = r"(?:\.\d*)?" if is_grouped else r"(?:\.\d*|,\d{3})"
    grouped = pc.match_substring_regex(text, rf"^-?[1-9]\d{{0,2}}(?:,\d{{3}})+{fraction}$")
    text = pc.if_else(grouped, pc.replace_substring(text, ",", ""), text)
    other = pc.if_else(pc.is_in(pc.utf8_lower(text), _MISSING), "nan", "inf")
    return _floats(pc.if_else(pc.match_substring_regex(text, f"^{_NUMBER}$"), text, other))


def moments(cells: pa.Array, day_first: bool | None, location: str) -> Floats:
    """Seconds since 1970, or since midnight; else NaN. A time with no zone counts as UTC."""
    if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
        return _floats(cells.cast(pa.int64())) / per_second
    text = pc.utf8_trim_whitespace(_text(cells))
    for iso in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        try:
            return moments(text.cast(iso), day_first, location)
        except pa.ArrowInvalid:
            continue
    found = pc.extract_regex(text, _MOMENT)
    part = {field.name: pc.struct_field(found, field.name) for field in found.type}
    first, second, third = (numbers(part[name], ".") for name in ("first", "second", "third"))
    fraction = _floats(pc.binary_join_element_wise("0.", part["fraction"], "0", ""))
    halves, days, zones = (codes(part[name]) for name in ("half", "date", "zone"))
    is_pm = _each(halves, [{"am": 0, "pm": 1}.get(half.lower(), np.nan) for half in halves[1]])
    hours = np.where(np.isnan(is_pm), first, first % 12 + 12 * is_pm)
    midnight = _each(days, _midnights(days[1], day_first, location))
    has_hours = ~np.isnan(third) | ~np.isnan(is_pm) | (midnight != 0)
    clock = np.where(
        has_hours, 3600 * hours + 60 * second + np.nan_to_num(third), 60 * first + second
    )
    return midnight - _each(zones, list(map(_zone_s, zones[1]))) + clock + fraction


def codes(cells: pa.Array) -> tuple[NDArray[np.int32], list[str]]:
    """Each cell's index into the column's different texts."""
    encoded = pc.fill_null(_text(cells), "").dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


def _text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, or bytes
        return pa.array(["?"] * len(cells), pa.string())


def _floats(cells: pa.Array) -> Floats:
    return np.asarray(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _each(coded: tuple[NDArray[np.int32], list[str]], values: list[float]) -> Floats:
    return np.array(values, float)[coded[0]]


def _zone_s(zone: str) -> float:
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (-60 if zone[:1] == "-" else 60) * (60 * int(digits[:2]) + int(digits[2:]))


def _midnights(dates: list[str], day_first: bool | None, location: str) -> list[float]:
    fields = {text: list(map(int, re.split(r"[-/.]", text))) for text in dates if text}
    year_last = {text: f for text, f in fields.items() if not re.match(r"\d{4}", text)}
    if day_first is None:
        day_first = any(f[0] > 12 or "." in text for text, f in year_last.items())
        # Within one day, the order changes no duration.
        if not day_first and len(year_last) > 1 and all(f[1] <= 12 for f in year_last.values()):
            raise InputError(
                f"{location}: the date {next(iter(year_last))} may start with its day or its "
                f"month. {settle('day_first: true', 'day_first: false')}"
            )

    def midnight(text: str) -> float:
        year, month, day = a, b, c = fields[text]
        if text in year_last:
            year, (day, month) = c + 2000 * (c < 100), (a, b) if day_first else (b, a)
        try:
            return (date(year, month, day) - date(1970, 1, 1)).days * DAY_S
        except ValueError:
            return np.nan

    return [midnight(text) if text else 0.0 for text in dates]
