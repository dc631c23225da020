"""From a column's cells to numbers, names and classes."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, natural_order
from har.data.spelling import spelling_key, tidy

Floats = NDArray[np.float64]

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ANY_NUMBER = re.compile(r"[+\-\u2212]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?)")
_SPACE = "[ \u00a0\u202f]"
_SPACED = rf"^-?[1-9]\d{{0,2}}(?:{_SPACE}\d{{3}})+(?:[.,]\d+)?$"  # 1 200,5
MISSING = ("", "nan", "na", "n/a", "null", "none", "-", "#n/a")
_MISSING = pa.array(MISSING)


def is_number(cell: str) -> bool:
    if cell.isascii() and cell.removeprefix("-").replace(".", "", 1).isdecimal():  # as most are
        return True
    if cell[:1].isalpha() or ":" in cell:
        return False
    if not _ANY_NUMBER.fullmatch(cell):
        return bool(re.match(_SPACED, cell))
    return cell.count(".") + cell.count(",") < 2 or bool(_GROUPED.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that are certainly decimal. The comma of 1,234 may only group thousands."""
    marks: set[str] = set()
    for cell in cells:
        if not _ANY_NUMBER.fullmatch(cell):
            marks.update(re.findall("[.,]", cell) if re.match(_SPACED, cell) else ())
            continue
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
        text = pc.utf8_trim_whitespace(pc.utf8_rtrim(text, ";"))  # which ends some loggers' records
        text = pc.replace_substring(text, "\u2212", "-")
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
    floats = cells if pa.types.is_float64(cells.type) else pc.cast(cells, pa.float64(), safe=False)
    return np.asarray(floats.to_numpy(zero_copy_only=False))


_NINES = [10**digits - last for digits in range(2, 9) for last in (1, 0.1, 0.01)]
SENTINELS = np.array([*_NINES, 32767, 32768, 65535], np.float32)
APART = 2.0  # times the largest real value


def sentinel_rows(values: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Where (row, triad, axis) values hold a code for no measurement, as a (row, triad) mask.

    999 is a fine value in mg, so a sentinel must also lie far from the sensor's other values, or
    fill every channel of its row.
    """
    x, y, z = values.transpose(2, 0, 1)
    is_even = (x == y) & (y == z) & (x != 0)
    found = np.zeros(is_even.shape, bool)
    if values.shape[1] > 1:
        found |= (is_even.all(axis=1) & (x == x[:, :1]).all(axis=1))[:, None]
    sizes = np.fmax(np.fmax(np.abs(x), np.abs(y)), np.abs(z))
    if not is_even.any() and not (sizes >= SENTINELS.min()).any():  # as in most files
        return found
    for triad, size in enumerate(sizes.T):
        is_listed = size >= SENTINELS.min()
        is_listed[is_listed] = np.isin(size[is_listed], SENTINELS)
        is_suspect = is_listed | is_even[:, triad]
        if is_suspect.any():
            is_far = size > APART * np.fmax.reduce(size[~is_suspect], initial=0)
            found[:, triad] |= (is_suspect & is_far) | (is_listed & is_even[:, triad])
    return found


class Classes:
    """Numbers the labels, in one spelling each: lower case, and as the mapping renames them."""

    def __init__(self, rename: dict[str, str], known: Sequence[str] = ()) -> None:
        self.names = list(known)
        self._rename = {spelling_key(old): new for old, new in rename.items()}
        self._index = {spelling_key(name): index for index, name in enumerate(known)}

    def spelling(self, text: str) -> str:
        text = tidy(self._rename.get(spelling_key(text), text)).lower()
        return spelling_key(text) if is_number(text) else text

    def number(self, texts: Iterable[str]) -> None:
        """Number these labels in their natural order, whichever of them the signal has first."""
        for text in sorted(texts, key=lambda text: natural_order(self.spelling(text))):
            self(text)

    def __call__(self, text: str) -> int:
        if not (name := self.spelling(text)):
            return UNLABELLED
        if (key := spelling_key(name)) not in self._index:
            self._index[key] = len(self.names)
            self.names.append(name)
        return self._index[key]
