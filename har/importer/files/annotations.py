"""What annotation tools' exports become, and the plainest of them: Audacity's labels.

Each becomes a header and rows of text. The columns are start, end and label, after file and subject
where the export names them. `elan`, `boris` and `label_studio` read the other tools' exports.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import dropwhile, pairwise
from typing import NamedTuple

from har.errors import InputError
from har.importer.rules.cells import is_number
from har.importer.rules.names import is_unit

Rows = list[list[str]]

TITLE_CELLS = 2  # a row above the data with more is a header
_TOTAL = re.compile(r"(?i)(?:(?:grand )?totals?|sum|summe|gesamt):?")


class Annotation(NamedTuple):
    """A labelled interval. Its times are text, as the tool wrote them."""

    start: str
    end: str
    label: str
    subject: str = ""
    file: str = ""


def as_table(
    annotations: Sequence[Annotation], unit: str, facts: Mapping[str, str] | None = None
) -> Rows:
    """The labelled annotations as a header and rows, without the columns that none fills.

    Each of `facts` is a further column, with one value.
    """
    facts = facts or {}
    labelled = [annotation for annotation in annotations if annotation.label]
    owners = [field for field in ("file", "subject") if any(getattr(a, field) for a in labelled)]
    suffix = f" ({unit})" if unit else ""
    rows = [[*(getattr(a, field) for field in owners), a.start, a.end, a.label] for a in labelled]
    header = [*owners, f"start{suffix}", f"end{suffix}", "label", *facts]
    return [header, *([*row, *facts.values()] for row in rows)]


def filled_rows(rows: Rows) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its number from 1.

    Left out too is what a spreadsheet's user adds: a row of units, and a last row of totals.
    """
    filled = [(number, row) for number, row in enumerate(rows, start=1) if any(row)]
    last = filled[-1][1][0] if filled else ""
    if _TOTAL.fullmatch(last) and all(row[0] != last for _, row in filled[:-1]):  # or it is a tier
        filled.pop()
    return (own for own in filled if not all(map(_is_unit_or_blank, own[1])))


def _is_unit_or_blank(text: str) -> bool:
    return text in ("", "-") or (not text[-1].isdigit() and is_unit(text))


def below_title(rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows of an export with no header, without a title that was typed above them."""

    def is_title(numbered: tuple[int, list[str]]) -> bool:
        filled = list(filter(None, numbered[1]))
        return len(filled) <= TITLE_CELLS and as_number(filled[0]) is None

    return dropwhile(is_title, rows)


def cell(row: Sequence[str], column: int | None) -> str:
    """A row's cell, or '' if it is absent, since some programs drop a row's last empty cells."""
    return row[column] if column is not None and column < len(row) else ""


def as_number(text: str) -> float | None:
    """The value of a number whose last point or comma, if it has one, is the decimal mark."""
    if not is_number(text):
        return None
    return float(re.sub(r"\s|[.,](?=.*[.,])", "", text).replace(",", ".").replace("\u2212", "-"))


def is_fraction(text: str) -> bool:
    return as_number(text) is not None and not text.lstrip("-").isdigit()


_FREQUENCY_ROW = "\\"  # starts a second row for each label, in the extended format
_AS_WRITTEN = re.compile(r"-?\d+[.,]\d{6}")  # before a spreadsheet drops the zeros


def is_audacity(head: Rows) -> bool:
    rows = [row for _, row in below_title(filled_rows(head)) if row[0] != _FREQUENCY_ROW]
    spans = [span for row in rows if (span := _span(row))]
    texts = [text for row in rows if (text := cell(row, 2))]
    # A faulty row among many is refused by its number later.
    if not texts or not _span(rows[0]) or len(spans) < 0.9 * len(rows):
        return False
    if all(as_number(text) is not None for text in texts):  # class numbers, or a third axis
        is_original = all(_AS_WRITTEN.fullmatch(time) for row in rows for time in row[:2])
        if not is_original or any(map(is_fraction, texts)):
            return False
    # Labels mostly follow one another. Two columns of a signal would nearly always overlap.
    overlaps = sum((b[0] < a[1] and a[0] < b[1]) or a == b for a, b in pairwise(spans))
    return overlaps <= len(spans) // 2


def read_audacity(rows: Rows, location: str) -> Rows:
    annotations = []
    for number, row in below_title(filled_rows(rows)):
        if row[0] == _FREQUENCY_ROW:
            continue
        if not (span := _span(row)):
            raise InputError(
                f"{location}, row {number}: expected a start, a later end and a label, as in the "
                "rows above. Mend the row, or export the labels from Audacity again."
            )
        if span[0] < span[1]:  # a point label has no length
            annotations.append(Annotation(row[0], row[1], cell(row, 2)))
    # Whole numbers alone may as well be another program's milliseconds or row numbers.
    is_seconds = any(is_fraction(a.start) or is_fraction(a.end) for a in annotations)
    return as_table(annotations, "s" if is_seconds else "")


def _span(row: list[str]) -> tuple[float, float] | None:
    start, end = as_number(row[0]), as_number(cell(row, 1))
    if start is None or end is None or end < start or any(row[3:]):
        return None
    return start, end
