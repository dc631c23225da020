"""Audacity's label track: start, end and text in each row, in seconds, with no header."""

import re
from itertools import pairwise

from har.datasets.importer.annotation_rows import (
    Annotation,
    Rows,
    as_number,
    as_table,
    cell,
    filled_rows,
    is_fraction,
)
from har.errors import InputError

_FREQUENCY_ROW = "\\"  # starts a second row for each label, in the extended format
_AS_WRITTEN = re.compile(r"-?\d+[.,]\d{6}")  # before a spreadsheet drops the zeros


def recognises(head: Rows) -> bool:
    rows = [row for _, row in filled_rows(head) if row[0] != _FREQUENCY_ROW]
    spans = [span for row in rows if (span := _span(row))]
    texts = [text for row in rows if (text := cell(row, 2))]
    if len(spans) < len(rows) or not texts:
        return False
    if all(as_number(text) is not None for text in texts):  # class numbers, or a third axis
        is_original = all(_AS_WRITTEN.fullmatch(time) for row in rows for time in row[:2])
        if not is_original or any(map(is_fraction, texts)):
            return False
    # Labels mostly follow one another. Two columns of a signal would nearly always overlap.
    overlaps = sum((b[0] < a[1] and a[0] < b[1]) or a == b for a, b in pairwise(spans))
    return overlaps <= len(spans) // 2


def read_rows(rows: Rows, location: str) -> Rows:
    annotations = []
    for number, row in filled_rows(rows):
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
