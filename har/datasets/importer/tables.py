"""Text, workbooks, Parquet and data frames, all as blocks of cells with their line numbers."""

import codecs
import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from har.datasets.importer import limits
from har.datasets.importer.cells import is_number
from har.datasets.importer.mapping import Rules
from har.datasets.source import Member
from har.errors import InputError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".xlsm", ".parquet", ".pq")
HEAD_ROWS = 300
BLOCK_CHARACTERS = 8 * 2**20
BLOCK_ROWS = 2**17
DELIMITERS = {",": ",", ";": ";", "tab": "\t", "|": "|", "space": " "}

Row = list[str]


@dataclass(frozen=True)
class Block:
    lines: NDArray[np.int64]
    cells: dict[int, pa.Array]  # by column; an empty cell is null
    ragged: NDArray[np.bool_]  # rows with too many or too few cells, which are all null here


@dataclass(frozen=True)
class Wanted:
    """Which part of a table to read."""

    first_row: int
    columns: Collection[int]
    fewest_cells: int  # a shorter row has lost one, and the others may have moved
    most_cells: int
    numbers: Collection[int] = ()  # columns that may arrive as floats, if all their cells are such


@dataclass(frozen=True)
class Table:
    location: str
    name: PurePosixPath
    head: list[Row]  # its first rows, as text
    blocks: Callable[[Wanted], Iterator[Block]]


def open_tables(member: Member, rules: Rules) -> list[Table]:
    """A workbook has one for each sheet."""
    suffix = member.name.suffix.lower()
    if suffix in (".xlsx", ".xlsm"):
        return _sheets(member)
    if suffix in (".parquet", ".pq"):
        return [_from_arrow(_read_parquet(member), member.location, member.name)]
    with _as_text(member, rules.encoding) as text:
        lines = [_next_line(text, member.location) for _ in range(HEAD_ROWS)]
    lines = [line.rstrip("\n") for line in lines if line]
    if sum("\0" in line.strip("\0") for line in lines) > len(lines) / 4:
        raise InputError(f"{member.location} is not text. Save it as CSV, xlsx or Parquet.")
    delimiter = DELIMITERS[rules.delimiter] if rules.delimiter else _delimiter(lines)
    head = [_split(line, delimiter) for line in lines]
    limits.check_columns(member.location, max(map(len, head), default=0))
    blocks = partial(_text_blocks, member, rules.encoding, delimiter)
    return [Table(member.location, member.name, head, blocks)]


def from_frame(frame: pd.DataFrame) -> Table:
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) or frame.index.name:
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    limits.check_columns("The data frame", frame.shape[1])
    columns = [
        pa.array(c.astype("string") if c.dtype == object else c, from_pandas=True)
        for _, c in frame.items()
    ]
    table = pa.table(columns, names=list(map(str, frame.columns)))
    return _from_arrow(table, "The data frame", PurePosixPath("data frame"))


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("har.cp1252", _as_windows_1252)


@contextmanager
def _as_text(member: Member, encoding: str | None) -> Iterator[IO[str]]:
    with member.opened() as file:
        start = file.read(2)
    # Without a byte-order mark, UTF-16 shows in the zero beside its first letter.
    wide = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}.get(start)
    wide = wide or {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(0))
    with member.opened() as file:
        yield io.TextIOWrapper(file, encoding or wide or "utf-8-sig", "har.cp1252")


def _next_line(text: IO[str], location: str) -> str:
    line = text.readline(limits.MAX_LINE_CHARACTERS + 1)
    if len(line) > limits.MAX_LINE_CHARACTERS:
        raise InputError(
            f"{location} has a line of over {limits.MAX_LINE_CHARACTERS:,} characters. Give it a "
            f"row for each sample, and at most {limits.MAX_COLUMNS:,} columns."
        )
    return line


def _split(line: str, delimiter: str) -> Row:
    """Line by line, so that a stray quote cannot swallow the rows after it."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    elif '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    line = line[: limits.MAX_LINE_CHARACTERS]  # the csv module has a limit of its own
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _delimiter(lines: Sequence[str]) -> str:
    """The one that gives the most numbers, or else the most cells."""
    sample = [line for line in lines if line.strip()]
    sample = sample[:20] + sample[20:][-20:]

    def merit(delimiter: str) -> tuple[int, int]:
        cells = [cell for line in sample for cell in _split(line, delimiter)]
        return sum(map(is_number, cells)), 0 if delimiter == " " else len(cells)

    common = [d for d in ",;\t|" if 2 * sum(d in line for line in sample) > len(sample)]
    best = max(common or ",;\t|", key=merit)
    # Between spaces, "9,81 0,12" has commas in every line too.
    return " " if 1.4 * merit(best)[0] < merit(" ")[0] else best


def _text_blocks(
    member: Member, encoding: str | None, delimiter: str, wanted: Wanted
) -> Iterator[Block]:
    with _as_text(member, encoding) as text:
        for _ in range(wanted.first_row):
            text.readline()
        line = wanted.first_row + 1
        while chunk := text.read(BLOCK_CHARACTERS):
            chunk += _next_line(text, member.location)
            chunk += "" if chunk.endswith("\n") else "\n"
            block = _regular_block(chunk, delimiter, wanted, line)
            if block is None and wanted.numbers:
                wanted = replace(wanted, numbers=())  # for good, or each block might be read twice
                block = _regular_block(chunk, delimiter, wanted, line)
            if block is None:
                rows = (_split(row, delimiter) for row in chunk.split("\n")[:-1])
                block = _block_of_rows(rows, wanted, line)
            line += len(block.lines)
            yield block


def _regular_block(chunk: str, delimiter: str, wanted: Wanted, line: int) -> Block | None:
    """The fast path, for rows that all have as many cells."""
    width = len(_split(chunk[: chunk.index("\n")], delimiter))
    if delimiter == " " or not max(wanted.fewest_cells, max(wanted.columns) + 1) <= width:
        return None
    names = [str(column) for column in (*wanted.columns, *range(wanted.most_cells, width))]
    kinds = dict.fromkeys(names, pa.string()) | {str(c): pa.float64() for c in wanted.numbers}
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(chunk.encode()),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(width))), use_threads=False, block_size=2**26
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=kinds,
                include_columns=names,
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    n_rows = len(table)
    has_surplus = any(table[name].null_count < n_rows for name in names[len(wanted.columns) :])
    is_misquoted = '"' in chunk and (n_rows != chunk.count("\n") or f'{delimiter} "' in chunk)
    if has_surplus or is_misquoted:
        return None
    table = table.combine_chunks()  # copies nothing where there is only one
    cells = {column: table[str(column)].chunk(0) for column in wanted.columns}
    return Block(line + np.arange(n_rows), cells, np.zeros(n_rows, bool))


def _block_of_rows(rows: Iterable[Row], wanted: Wanted, line: int) -> Block:
    columns: dict[int, list[str | None]] = {column: [] for column in wanted.columns}
    ragged = []
    for row in rows:
        is_ragged = any(row[wanted.most_cells :]) or (len(row) < wanted.fewest_cells and any(row))
        ragged.append(is_ragged)
        for column, cells in columns.items():
            cells.append(None if is_ragged or column >= len(row) else row[column] or None)
    arrays = {column: pa.array(cells, pa.string()) for column, cells in columns.items()}
    return Block(line + np.arange(len(ragged)), arrays, np.array(ragged, bool))


def _sheets(member: Member) -> list[Table]:
    import openpyxl

    content, sheets = io.BytesIO(member.read()), {}
    with _reporting_damage(member.location, "an xlsx workbook"):
        entries = zipfile.ZipFile(content).infolist()
        size = sum(entry.file_size for entry in entries)
        limits.check_expansion(member.location, size, member.size)
        limits.check_size(member.location, size, limits.MAX_WORKBOOK_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles
            for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = [_sheet_row(r, member.location) for r in sheet.iter_rows(values_only=True)]
                if any(map(any, rows)):
                    sheets[sheet.title] = rows

    def blocks(rows: list[Row], wanted: Wanted) -> Iterator[Block]:
        padded = (row + [""] * (wanted.fewest_cells - len(row)) for row in rows)
        yield _block_of_rows(islice(padded, wanted.first_row, None), wanted, wanted.first_row + 1)

    return [
        Table(
            f"{member.location}, sheet {title}",
            member.name.with_suffix("") / f"{title}.xlsx",
            rows[:HEAD_ROWS],
            partial(blocks, rows),
        )
        for title, rows in sheets.items()
    ]


def _sheet_row(values: Sequence[Any], location: str) -> Row:
    row = ["" if value is None else str(value).strip() for value in values]
    while row and not row[-1]:
        row.pop()
    limits.check_columns(location, len(row))
    return row


def _read_parquet(member: Member) -> pa.Table:
    with member.opened() as file, _reporting_damage(member.location, "a Parquet file"):
        parquet = pyarrow.parquet.ParquetFile(file)
        about = parquet.metadata
        limits.check_columns(member.location, about.num_columns)
        groups = (about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        size = max(8 * about.num_rows * about.num_columns, sum(groups))
        limits.check_size(member.location, size, limits.MAX_BYTES)
        return parquet.read(use_threads=False)


def _from_arrow(table: pa.Table, location: str, name: PurePosixPath) -> Table:
    # pandas stores an index of dates under a name of its own.
    header = [
        "time"
        if field.name.startswith("__index") and pa.types.is_temporal(field.type)
        else field.name
        for field in table.schema
    ]
    first = zip(*(column.to_pandas() for column in table[:HEAD_ROWS].columns), strict=True)
    head = [header, *(["" if pd.isna(v) is True else str(v) for v in row] for row in first)]

    def blocks(wanted: Wanted) -> Iterator[Block]:
        for start in range(max(wanted.first_row - 1, 0), len(table), BLOCK_ROWS):
            part = table.slice(start, BLOCK_ROWS)
            cells = {column: part.column(column).combine_chunks() for column in wanted.columns}
            yield Block(start + 1 + np.arange(len(part)), cells, np.zeros(len(part), bool))

    return Table(location, name, head, blocks)


@contextmanager
def _reporting_damage(location: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries pass on whatever their parsers raise
        raise InputError(f"{location} is damaged, or is not {kind}. Save it again.") from error
