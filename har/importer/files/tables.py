"""Any source of rows as a table: its first rows as text, then blocks of cells.

Rows, data frames, Arrow data and workbooks become tables here, and text in `delimited`.
"""

import io
import re
import shutil
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from har.data.cache import temporary_folder
from har.errors import InputError
from har.importer.files.packed import PackedRows
from har.importer.rules import limits
from har.importer.source import Member

HEAD_ROWS = 300
BLOCK_ROWS = 2**17
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")

Row = list[str]

_COMMENT = re.compile(r"#(?!N/A|\w+[!?]|DIV/0)|//|%|@")  # not a spreadsheet's error
_NUMERIC = re.compile(r"[+-]?[.,]?\d")


class NoTableError(InputError):
    """An error for a file that is passed over. `reason` goes on from "Skipped files"."""

    def __init__(self, reason: str, *, is_expected: bool = False) -> None:
        super().__init__(reason)
        self.reason, self.is_expected = reason, is_expected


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


class RowLabel(NamedTuple):
    start: int  # among the rows of data, from 0
    stop: int
    label: str


@dataclass(frozen=True)
class Table:
    location: str
    name: PurePosixPath
    head: Sequence[Row]  # its first rows, as text
    blocks: Callable[[Wanted], Iterator[Block]]
    n_bytes: int = 0  # of a file that is read in parts
    facts: Mapping[str, str] = field(default_factory=dict)  # from a device file's own header
    labels: Sequence[RowLabel] = ()  # that its export keeps outside it


def is_comment(row: Row, fewest_cells: int = 0) -> bool:
    """Whether a row is a remark such as `# paused` or `@DATA`, and no subject such as `#12`."""
    if not (row and _COMMENT.match(row[0])):
        return False
    return len(row) < fewest_cells or not any(map(_NUMERIC.match, row[1:]))


def block_of_rows(rows: Iterable[Row], wanted: Wanted, line: int) -> Block:
    columns: dict[int, list[str | None]] = {column: [] for column in wanted.columns}
    ragged = []
    for row in rows:
        row = [] if is_comment(row, wanted.fewest_cells) else row
        is_ragged = any(row[wanted.most_cells :]) or (len(row) < wanted.fewest_cells and any(row))
        ragged.append(is_ragged)
        for column, cells in columns.items():
            cells.append(None if is_ragged or column >= len(row) else row[column] or None)
    arrays = {column: pa.array(cells, pa.string()) for column, cells in columns.items()}
    return Block(line + np.arange(len(ragged)), arrays, np.array(ragged, bool))


def from_rows(rows: list[Row], location: str, name: PurePosixPath) -> Table:
    packed = PackedRows(rows)  # a tenth of their size, since they stay until the study is read

    def blocks(wanted: Wanted) -> Iterator[Block]:
        padded = (row + [""] * (wanted.fewest_cells - len(row)) for row in packed)
        yield block_of_rows(islice(padded, wanted.first_row, None), wanted, wanted.first_row + 1)

    return Table(location, name, rows[:HEAD_ROWS], blocks)


def from_frame(frame: pd.DataFrame) -> Table:
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) or frame.index.name:
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    limits.check_columns("The data frame", frame.shape[1])
    columns = [
        pa.array(c.astype("string") if c.dtype == object else c, from_pandas=True)
        for _, c in frame.items()
    ]
    table = pa.table(columns, names=list(map(str, frame.columns)))
    return from_arrow(lambda: table, "The data frame", PurePosixPath("data frame"))


def from_arrow(
    load: Callable[[], pa.Table], location: str, name: PurePosixPath, title: Sequence[Row] = ()
) -> Table:
    return from_parts(lambda: [load()], location, name, title)


def from_parts(
    load: Callable[[], Iterable[pa.Table]],
    location: str,
    name: PurePosixPath,
    title: Sequence[Row] = (),
) -> Table:
    """A table over Arrow data that comes in parts, below some rows of `title`.

    `load` is called for each pass, so that a study's tables are not all in memory at once.
    """
    start = next(iter(load()))[:HEAD_ROWS]
    # pandas stores an index of dates under a name of its own.
    header = [
        "time" if f.name.startswith("__index") and pa.types.is_temporal(f.type) else f.name
        for f in start.schema
    ]
    first = zip(*(column.to_pandas() for column in start.columns), strict=True)
    body = (["" if pd.isna(v) is True else str(v) for v in row] for row in first)

    def blocks(wanted: Wanted) -> Iterator[Block]:
        n_skipped, line = max(wanted.first_row - len(title) - 1, 0), 1
        for table in load():
            for start in range(max(n_skipped + 1 - line, 0), len(table), BLOCK_ROWS):
                part = table.slice(start, BLOCK_ROWS)
                cells = {c: part.column(c).combine_chunks() for c in wanted.columns}
                yield Block(line + start + np.arange(len(part)), cells, np.zeros(len(part), bool))
            line += len(table)

    return Table(location, name, [*title, header, *body], blocks)


@contextmanager
def on_disk(member: Member) -> Iterator[Path]:
    """The member as a file, for a library that takes only a path."""
    if member.packed_size is None:
        yield Path(member.location)
        return
    with temporary_folder() as folder:
        copy = folder / f"recording{member.name.suffix}"
        with member.opened() as packed, copy.open("wb") as file:
            shutil.copyfileobj(packed, file)
        yield copy


@contextmanager
def reporting_damage(
    location: str, kind: str, way_out: str = "Copy or export it again from its source."
) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries pass on whatever their parsers raise
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        cause = f"it lacks {cause}" if isinstance(error, KeyError) and " " not in cause else cause
        raise InputError(f"{location} is damaged, or is not {kind}: {cause}. {way_out}") from error


Sheets = Iterator[tuple[str, Iterable[Iterable[Any]]]]


def sheets(member: Member) -> list[tuple[str, PurePosixPath, list[Row]]]:
    """The location, name and rows of each sheet that is not empty. A sheet is named like a file."""
    suffix, found = member.name.suffix.lower(), []
    content = member.read()
    kind, read = ("xls", _of_xls) if suffix == ".xls" else ("xlsx", _of_xlsx)
    with reporting_damage(member.location, f"an {kind} workbook"):
        for title, values in read(content, member.location):
            rows = [_row(cells, member.location) for cells in values]
            if any(map(any, rows)):
                name = member.name.with_suffix("") / f"{title}.xlsx"
                found.append((f"{member.location}, sheet {title}", name, rows))
    return found


def _of_xlsx(content: bytes, location: str) -> Sheets:
    import openpyxl

    size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
    limits.check_expansion(location, size, len(content))
    limits.check_size(location, size, limits.MAX_WORKBOOK_BYTES)
    with warnings.catch_warnings(action="ignore"):  # about styles
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            yield sheet.title, sheet.iter_rows(values_only=True)


def _of_xls(content: bytes, location: str) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(value, cells) for cells in sheet.get_rows())


def _row(values: Iterable[Any], location: str) -> Row:
    row = ["" if value is None else str(value).strip() for value in values]
    while row and not row[-1]:
        row.pop()
    limits.check_columns(location, len(row))
    return row
