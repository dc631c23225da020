"""The tables in a file, whatever its format."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet

from har.importer.files import annotations, device_files, tables
from har.importer.files.delimited import TextFile
from har.importer.files.tables import Row, Table, from_arrow, from_rows, reporting_damage
from har.importer.rules import limits, names
from har.importer.rules.mapping import Rules
from har.importer.source import Member, decode

DOCUMENT_SUFFIXES = (".eaf", ".json")
PARQUET_SUFFIXES = (".parquet", ".pq")
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat"),
    *tables.SUFFIXES,
    *PARQUET_SUFFIXES,
    *device_files.SUFFIXES,
    *DOCUMENT_SUFFIXES,
)
FROM_A_TOOL = {"annotations": "true"}


def open_tables(member: Member, rules: Rules) -> list[Table]:
    """The tables in a file: one for each sheet, and none in an unknown .json or .bin file."""
    suffix = member.name.suffix.lower()
    if suffix in tables.SUFFIXES:
        return [
            _of_annotations(rows, location, member, rules) or from_rows(rows, location, name)
            for location, name, rows in tables.sheets(member)
        ]
    if suffix in PARQUET_SUFFIXES:
        return [from_arrow(lambda: _read_parquet(member), member.location, member.name)]
    if suffix in device_files.SUFFIXES:
        return device_files.open_tables(member)
    if suffix in DOCUMENT_SUFFIXES:
        if member.size > limits.MAX_ANNOTATION_BYTES:
            return []
        text = decode(member.read(), member.location)
        rows = annotations.from_document(text, suffix, member.location, rules.label_tier)
        return [] if rows is None else [_label_table(rows, member.location, member)]
    file = TextFile(member, rules)
    if not _is_signal(file.head, rules) and annotations.is_export(file.head):
        return [_of_annotations(file.rows(), member.location, member, rules) or file.table()]
    return [file.table()]


def _is_signal(head: list[Row], rules: Rules) -> bool:
    """Whether a file plainly holds signal, which spares it the tests for annotation tools."""
    first = next(filter(any, head), [])
    n_axes = sum(names.read_name(cell[:200]).role == "axis" for cell in first)
    return n_axes > 2 or isinstance(rules.columns, list)


def _of_annotations(rows: list[Row], location: str, member: Member, rules: Rules) -> Table | None:
    plain = annotations.from_rows(rows, location, rules.label_tier)
    return None if plain is None else _label_table(plain, location, member)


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
