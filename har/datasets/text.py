"""Tables of numbers, as research datasets publish them."""

import codecs
import math
import warnings

import numpy as np
from numpy.typing import NDArray

from har.datasets.source import Member
from har.errors import InputError


def read_lines(member: Member) -> list[str]:
    content = member.read()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace").splitlines()


def read_numbers(member: Member, n_columns: int) -> NDArray[np.float64]:
    """Rows of finite numbers separated by white space. Blank lines are skipped."""
    lines = read_lines(member)
    try:
        with warnings.catch_warnings(action="ignore"):  # about an empty file, refused below
            table = np.loadtxt(lines, ndmin=2, comments=None)
        if table.shape[1] == n_columns and np.isfinite(table).all():
            return table
    except ValueError:
        pass
    raise InputError(
        f"{member.location}{_first_fault(lines, n_columns)}. Restore the dataset's original file."
    )


def _first_fault(lines: list[str], n_columns: int) -> str:
    for number, line in enumerate(lines, start=1):
        fields = line.split()
        if fields and (len(fields) != n_columns or not all(map(_is_finite, fields))):
            return (
                f", line {number}: expected {n_columns} numbers separated by spaces, "
                f"found {line[:60]!r}"
            )
    return ": no rows of numbers were found"


def _is_finite(field: str) -> bool:
    try:
        return math.isfinite(float(field))
    except ValueError:
        return False
