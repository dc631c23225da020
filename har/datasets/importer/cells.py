"""From a column's cells to numbers and names."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ANY_NUMBER = re.compile(r"[+\-\u2212]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?)")
_SPACE = "[ \u00a0\u202f]"
_SPACED = rf"^-?[1-9]\d{{0,2}}(?:{_SPACE}\d{{3}})+(?:[.,]\d+)?$"  # 1 200,5
_MISSING = pa.array(["", "nan", "na", "n/a", "null", "none", "-", "#n/a"])


def is_number(cell: str) -> bool:
    if cell.isascii() and cell.removeprefix("-").replace(".", "", 1).isdecimal():  # as most are
        return True
    if not _ANY_NUMBER.fullmatch(cell):
        return bool(re.match(_SPACED, cell))
    return cell.count(".") + cell.count(",") < 2 or bool(_GROUPED.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that are certainly decimal. The comma of 1,234 may only group thousands."""
    marks = set()
    for cell in filter(_ANY_NUMBER.fullmatch, cells):
        digits = cell.lstrip("+-\u2212")
        if (found := re.findall(r"[.,]", digits)) and not _may_be_grouped(digits, found[-1]):
            marks.add(found[-1])
    return marks


def _may_be_grouped(digits: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+", digits))


def numbers(cells: pa.Array, decimal: str, *, is_grouped: bool = False) -> Floats:
    """The cells as floats: NaN for an empty cell, and infinity for one that is no number."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return as_floats(cells)
    text = as_text(cells)
    if decimal == ",":  # swapped, so that a point among commas is not taken for a decimal one
        for old, new in ((".", "\0"), (",", "."), ("\0", ",")):
            text = pc.replace_substring(text, old, new)
    try:
        return as_floats(text)
    except pa.ArrowInvalid:
        text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")
    is_spaced = pc.match_substring_regex(text, _SPACED)
    text = pc.if_else(is_spaced, pc.replace_substring_regex(text, _SPACE, ""), text)
    # One group and no fraction, as in 1,234, could be the other decimal mark.
    fraction = r"(?:\.\d*)?" if is_grouped else r"(?:\.\d*|,\d{3})"
    grouped = pc.match_substring_regex(text, rf"^-?[1-9]\d{{0,2}}(?:,\d{{3}})+{fraction}$")
    text = pc.if_else(grouped, pc.replace_substring(text, ",", ""), text)
    other = pc.if_else(pc.is_in(pc.utf8_lower(text), _MISSING), "nan", "inf")
    return as_floats(pc.if_else(pc.match_substring_regex(text, f"^{_NUMBER}$"), text, other))


def codes(cells: pa.Array) -> tuple[NDArray[np.int32], list[str]]:
    """Each cell's index into the column's different texts."""
    encoded = pc.fill_null(as_text(cells), "").dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


def as_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, or bytes
        return pa.array(["?"] * len(cells), pa.string())


def as_floats(cells: pa.Array) -> Floats:
    return np.asarray(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
