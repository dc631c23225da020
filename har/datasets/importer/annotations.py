"""Exports of ELAN, BORIS, Label Studio and Audacity, as plain label tables.

A table is a header and rows of text. Its columns are start, end and label, after file and subject
where the export names them. An input of any other kind gives None. An export that cannot be used
raises an InputError that starts with `location`.
"""

from har.datasets.importer import audacity, boris, elan, elan_text, label_studio
from har.datasets.importer.annotation_rows import Rows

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
    return any(tool.recognises(head) for tool in (boris, label_studio, elan_text, audacity))


def from_rows(rows: Rows, location: str, tier: str | None = None) -> Rows | None:
    """The labels in a delimited export. `tier` chooses among ELAN's tiers."""
    head = rows[:HEAD_ROWS]
    if boris.recognises(head):
        return boris.read_rows(rows, location)
    if label_studio.recognises(head):
        return label_studio.read_rows(rows, location)
    if elan_text.recognises(head):
        return elan_text.read_rows(rows, head, location, tier)
    return audacity.read_rows(rows, location) if audacity.recognises(head) else None
