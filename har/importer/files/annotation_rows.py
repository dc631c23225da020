"""What the readers of annotation tools' exports share: rows in, and a label table out."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

Rows = list[list[str]]

_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)


class Annotation(NamedTuple):
    """A labelled interval. Its times are text, as the tool wrote them."""

    start: str
    end: str
    label: str
    subject: str = ""
    file: str = ""


def as_table(annotations: Sequence[Annotation], unit: str) -> Rows:
    """The labelled annotations as a header and rows, without the columns that none fills."""
    labelled = [annotation for annotation in annotations if annotation.label]
    owners = [field for field in ("file", "subject") if any(getattr(a, field) for a in labelled)]
    suffix = f" ({unit})" if unit else ""
    rows = [[*(getattr(a, field) for field in owners), a.start, a.end, a.label] for a in labelled]
    return [[*owners, f"start{suffix}", f"end{suffix}", "label"], *rows]


def filled_rows(rows: Rows) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its number from 1."""
    return ((number, row) for number, row in enumerate(rows, start=1) if any(row))


def cell(row: Sequence[str], column: int | None) -> str:
    """A row's cell, or '' if it is absent, since some programs drop a row's last empty cells."""
    return row[column] if column is not None and column < len(row) else ""


def as_number(text: str) -> float | None:
    """The value of a plain number with a decimal point or comma."""
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def is_fraction(text: str) -> bool:
    return as_number(text) is not None and not text.lstrip("-").isdigit()
