"""From one file to its tables, by the reader of its format."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.parquet

from har.importer.files import (
    annotations,
    boris,
    device_files,
    edge_impulse,
    elan,
    label_studio,
    tables,
)
from har.importer.files.delimited import TextFile
from har.importer.files.tables import (
    HEAD_ROWS,
    NoTableError,
    Row,
    Table,
    from_arrow,
    from_rows,
    reporting_damage,
)
from har.importer.rules import limits, names
from har.importer.rules.mapping import Rules
from har.importer.rules.notes import Notes
from har.importer.source import (
    Member,
    decode,
)

DOCUMENT_SUFFIXES = (".eaf", ".json")
PARQUET_SUFFIXES = (".parquet", ".pq")
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat"),
    *tables.WORKBOOK_SUFFIXES,
    *PARQUET_SUFFIXES,
    *device_files.SUFFIXES,
    *DOCUMENT_SUFFIXES,
)
FROM_A_TOOL = {"annotations": "true"}


def open_tables(member: Member, rules: Rules, notes: Notes) -> list[Table]:
    suffix = member.name.suffix.lower()
    if suffix in tables.WORKBOOK_SUFFIXES:
        return [
            _label_table(read(rows, location), location, member)
            if (read := export_reader(rows[:HEAD_ROWS], rules))
            else from_rows(rows, location, name)
            for location, name, rows in tables.sheets(member)
        ]
    if suffix in PARQUET_SUFFIXES:
        return [from_arrow(lambda: _read_parquet(member), member.location, member.name)]
    if suffix in device_files.SUFFIXES:
        return [device_files.open_table(member, notes)]
    if suffix in DOCUMENT_SUFFIXES:
        if member.size > limits.MAX_ANNOTATION_BYTES:
            raise NoTableError("that are too large for annotations or a clip")
        text = decode(member.read(), member.location)
        if edge_impulse.is_clip(text):
            return [edge_impulse.open_clip(member)]
        rows = read_document(text, suffix, member.location, rules.label_tier)
        if rows is None:
            raise NoTableError("in no known format", is_expected=True)
        return [_label_table(rows, member.location, member)]
    file = TextFile(member, rules, notes)
    if not _is_signal(file.head, rules) and (read := export_reader(list(file.head), rules)):
        return [_label_table(read(file.rows(), member.location), member.location, member)]
    return [file.table()]


def _is_signal(head: Sequence[Row], rules: Rules) -> bool:
    """Whether a file plainly holds signal, which spares it the tests for annotation tools."""
    first = next(filter(any, head), [])
    n_axes = sum(names.read_name(cell[:200]).role == "axis" for cell in first)
    return n_axes > 2 or isinstance(rules.columns, list)


def read_document(text: str, suffix: str, location: str, tier: str | None) -> list[Row] | None:
    """The labels in ELAN's own `.eaf` file or in Label Studio's `.json`; None for any other."""
    text = text.lstrip("\ufeff \t\r\n")
    if suffix == ".eaf":
        return elan.read_document(text, location, tier)
    return label_studio.read_document(text, location)


def export_reader(head: list[Row], rules: Rules) -> Callable[[list[Row], str], list[Row]] | None:
    """The reader of the annotation tool whose export starts with these rows, if there is one."""
    if boris.recognises(head):
        return partial(boris.read_rows, with_modifiers=rules.label_modifiers)
    if label_studio.recognises(head):
        return label_studio.read_rows
    if layout := elan.find_layout(head):
        return partial(elan.read_rows, layout=layout, tier=rules.label_tier)
    return annotations.read_audacity if annotations.is_audacity(head) else None


def _label_table(rows: list[Row], location: str, member: Member) -> Table:
    return replace(from_rows(rows, location, member.name), facts=FROM_A_TOOL)


def _read_parquet(member: Member) -> pa.Table:
    with member.opened() as file, reporting_damage(member.location, "a Parquet file"):
        parquet = pyarrow.parquet.ParquetFile(file)
        about = parquet.metadata
        limits.check_columns(member.location, about.num_columns)
        groups = (about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        size = max(8 * about.num_rows * about.num_columns, sum(groups))
        limits.check_size(member.location, size, limits.MAX_WHOLE_BYTES)
        return parquet.read(use_threads=False)
