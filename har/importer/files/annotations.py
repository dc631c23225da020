"""Exports of ELAN, BORIS, Label Studio and Audacity, as plain label tables.

A table is a header and rows of text. Its columns are start, end and label, after file and subject
where the export names them. An input of any other kind gives None. An export that cannot be used
raises an InputError that starts with `location`.
"""

import re
from itertools import pairwise

from har.errors import InputError
from har.importer.files import boris, elan, label_studio
from har.importer.files.annotation_rows import (
    Annotation,
    Rows,
    as_number,
    as_table,
    cell,
    filled_rows,
    is_fraction,
)

_FREQUENCY_ROW = "\\"  # starts a second row for each label, in the extended format
_AS_WRITTEN = re.compile(r"-?\d+[.,]\d{6}")  # before a spreadsheet drops the zeros


def is_audacity(head: Rows) -> bool:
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


def read_audacity(rows: Rows, location: str) -> Rows:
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


HEAD_ROWS = 300


def from_document(text: str, suffix: str, location: str, tier: str | None = None) -> Rows | None:
    """The labels in ELAN's own `.eaf` file, or in Label Studio's `.json`."""
    text, kind = text.lstrip("\ufeff \t\r\n"), suffix.lower().lstrip(".")
    if kind == "eaf":
        return elan.read_document(text, location, tier)
    return label_studio.read_document(text, location) if kind == "json" else None


def is_export(head: Rows) -> bool:
    """Whether a delimited file that starts with these rows is one for `from_rows`."""
    head = head[:HEAD_ROWS]
    return any(tool.recognises(head) for tool in (boris, label_studio, elan)) or is_audacity(head)


def from_rows(rows: Rows, location: str, tier: str | None = None) -> Rows | None:
    """The labels in a delimited export. `tier` chooses among ELAN's tiers."""
    head = rows[:HEAD_ROWS]
    if boris.recognises(head):
        return boris.read_rows(rows, location)
    if label_studio.recognises(head):
        return label_studio.read_rows(rows, location)
    if elan.recognises(head):
        return elan.read_rows(rows, head, location, tier)
    return read_audacity(rows, location) if is_audacity(head) else None
