"""The sheets of Excel workbooks, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

from har.datasets.importer import limits
from har.datasets.importer.tables import Row, reporting_damage
from har.datasets.source import Member

SUFFIXES = (".xlsx", ".xlsm", ".xls")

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
