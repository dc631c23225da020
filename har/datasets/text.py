"""Bytes as text, and tables of numbers as research datasets publish them."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from charset_normalizer import from_bytes
from numpy.typing import NDArray

from har.datasets.source import RESTORE, Member
from har.errors import InputError

# Among all encodings, one accented header above a million numbers would pass for dozens.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]


def find_encoding(content: bytes, location: str) -> str:
    match = from_bytes(content, cp_isolation=ENCODINGS).best()
    if match is None:
        raise InputError(
            f"{location} is not text in an encoding that can be told. Save it as UTF-8."
        )
    return match.encoding


def decode(content: bytes, location: str) -> str:
    return content.decode(find_encoding(content, location)).removeprefix("\ufeff")


def read_lines(member: Member) -> list[str]:
    return decode(member.read(), member.location).splitlines()


def read_numbers(
    member: Member, n_columns: int, delimiter: str | None = None
) -> NDArray[np.float64]:
    """Rows of finite numbers, by default separated by white space. Blank lines are skipped."""
    return parse_numbers(read_lines(member), member.location, n_columns, delimiter)


def read_columns(member: Member, names: Sequence[str]) -> NDArray[np.float64]:
    """The named columns of a CSV file that holds a header and numbers."""
    lines = read_lines(member) or [""]
    header = [name.strip(' "') for name in lines[0].split(",")]
    if any(header.count(name) != 1 for name in names):
        raise InputError(
            f"{member.location}, line 1: expected a header with {','.join(names)}, "
            f"found {lines[0][:60]!r}. {RESTORE}"
        )
    lines[0] = ""  # blank rather than gone, so that messages count lines as an editor does
    table = parse_numbers(lines, member.location, len(header), ",")
    return table[:, [header.index(name) for name in names]]


def parse_numbers(
    lines: Sequence[str], location: str, n_columns: int, delimiter: str | None
) -> NDArray[np.float64]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about an empty file, refused below
            rows = filter(str.strip, lines)
            table = np.loadtxt(rows, ndmin=2, comments=None, delimiter=delimiter)
        if table.shape[1] == n_columns and np.isfinite(table).all():
            return table
    except ValueError:
        pass
    raise InputError(f"{location}{_first_fault(lines, n_columns, delimiter)}. {RESTORE}")


def _first_fault(lines: Sequence[str], n_columns: int, delimiter: str | None) -> str:
    separator = "spaces" if delimiter is None else repr(delimiter)
    for number, line in enumerate(lines, start=1):
        fields = line.split(delimiter)
        if line.strip() and (len(fields) != n_columns or not all(map(_is_finite, fields))):
            return (
                f", line {number}: expected {n_columns} numbers separated by {separator}, "
                f"found {line[:60]!r}"
            )
    return ": no rows of numbers were found"


def _is_finite(field: str) -> bool:
    try:
        return math.isfinite(float(field))
    except ValueError:
        return False
