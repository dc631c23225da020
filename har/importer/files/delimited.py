"""CSV and other delimited text, read block by block."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import islice, takewhile
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from har.data.paging import slices
from har.errors import InputError
from har.importer.files.packed import PackedRows
from har.importer.files.tables import (
    HEAD_ROWS,
    Block,
    Row,
    Table,
    Wanted,
    block_of_rows,
    is_comment,
)
from har.importer.rules import limits
from har.importer.rules.cells import is_number
from har.importer.rules.mapping import Rules
from har.importer.rules.notes import Notes, UnsettledError
from har.importer.source import Member, find_encoding
from har.importer.time.dates import is_moment

BLOCK_CHARACTERS = 8 * 2**20
STEP_CHARACTERS = 2**16
ENCODING_SAMPLE_MIB = 64
WESTERN = "Windows-1252; if letters look wrong, set `encoding`, such as cp1250"
DELIMITERS = {",": ",", ";": ";", "tab": "\t", "|": "|", "space": " "}
MAX_CELL_CHARACTERS = 5000  # of one that spans lines
_BREAK = "\ue000"  # stands in for a line break: a character that is for private use
_NOT_ASCII = bytes(range(128, 256))


class TextFile:
    def __init__(self, member: Member, rules: Rules, notes: Notes) -> None:
        limits.check_size(member.location, member.size, limits.MAX_FILE_BYTES)
        self._member, self._encoding = member, rules.encoding or _encoding(member)
        if not rules.encoding and self._encoding != "utf_8":
            name = WESTERN if self._encoding == "cp1252" else "UTF-16"
            notes.infer(f"Text: read as {name}", member.location)
        with _as_text(member, self._encoding) as text:
            start = _next_lines(text, HEAD_ROWS, member.location)
        lines = start.removesuffix("\n").split("\n") if start else []
        self._delimiter = DELIMITERS[rules.delimiter] if rules.delimiter else _delimiter(lines)
        self.head: Sequence[Row]
        if _are_plain(lines, self._delimiter):
            self.head = PackedRows.of_lines(lines, self._delimiter)
            long = (line for line in lines if len(line) >= limits.MAX_COLUMNS)
            width = 1 + max((line.count(self._delimiter) for line in long), default=0)
        else:
            head = list(_rows(lines, self._delimiter))
            self.head = _with_marks_dropped(head) if self._delimiter == " " else head
            width = max(map(len, self.head), default=0)
        limits.check_columns(member.location, width)

    def table(self) -> Table:
        member = self._member
        blocks = partial(_text_blocks, member, self._encoding, self._delimiter)
        return Table(member.location, member.name, self.head, blocks, member.size)

    def rows(self) -> list[Row]:
        """All the file's rows at once, for a table of annotations."""
        limits.check_size(self._member.location, self._member.size, limits.MAX_ANNOTATION_BYTES)
        with _as_text(self._member, self._encoding) as text:
            return list(_rows([line.rstrip("\n") for line in text], self._delimiter))


def _encoding(member: Member) -> str:
    with member.opened() as file:
        blocks = islice(iter(partial(file.read, 2**20), b""), ENCODING_SAMPLE_MIB)
        # More plain ASCII tells nothing more, and would take longer than parsing it.
        sample = b"".join(b for index, b in enumerate(blocks) if not (index and b.isascii()))
        is_cut = bool(file.read(1))  # perhaps inside a letter
    try:
        return find_encoding(sample.rstrip(_NOT_ASCII) if is_cut else sample, member.location)
    except InputError as error:
        cause = f"{error} Or name its encoding: Excel's in western Europe is cp1252."
        raise UnsettledError(cause, "encoding: NAME") from error


@contextmanager
def _as_text(member: Member, encoding: str) -> Iterator[IO[str]]:
    try:
        with member.opened() as file:
            yield io.TextIOWrapper(file, encoding)
    except UnicodeError as error:
        raise UnsettledError(
            f"{member.location} is not in the encoding {encoding} throughout. Save it as UTF-8, "
            "or name the one that it was written in.",
            "encoding: NAME",
        ) from error


def _next_lines(text: IO[str], n_lines: int, location: str) -> str:
    lines = list(islice(iter(partial(text.readline, limits.MAX_LINE_CHARACTERS + 1), ""), n_lines))
    if max(map(len, lines), default=0) > limits.MAX_LINE_CHARACTERS:
        raise InputError(
            f"{location} has a line of over {limits.MAX_LINE_CHARACTERS:,} characters. Give it a "
            f"row for each sample, and at most {limits.MAX_COLUMNS:,} columns."
        )
    return "".join(lines).removeprefix("\ufeff").replace("\n\ufeff", "\n")


def _are_plain(lines: Sequence[str], delimiter: str) -> bool:
    """Whether no cell has quotes, blanks at its ends, or anything else that `_split` would mend."""
    text = delimiter.join(["", *lines, ""]).replace(delimiter, "|")
    is_odd = '"' in text or ";" in text or (" " in text and ("| " in text or " |" in text))
    return delimiter != " " and not is_odd and text.isprintable()


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """A row for each line. A quoted cell with line breaks stays in the first of its rows."""
    if _are_plain(lines, delimiter):
        return (line.split(delimiter) for line in lines)
    if any(line.count('"') % 2 for line in lines):
        mark = re.escape(delimiter)
        cell = rf'(?<![^{mark}\n])"(?:[^"]|""){{0,{MAX_CELL_CHARACTERS}}}+"(?![^{mark}\n])'
        text = re.sub(cell, partial(_on_one_line, delimiter), "\n".join(lines))
        lines = re.sub(rf"(?m)^.*{_BREAK}.*$", _with_breaks_last, text).split("\n")
    return (_split(line, delimiter) for line in lines)


def _on_one_line(delimiter: str, cell: re.Match[str]) -> str:
    """The cell with its line breaks marked, unless it is rows of data between two stray quotes."""
    for line in cell[0].split("\n")[1:]:
        if sum(is_number(c) or is_moment(c) for c in map(str.strip, line.split(delimiter))) > 1:
            return cell[0]
    return cell[0].replace("\n", _BREAK)


def _with_breaks_last(line: re.Match[str]) -> str:
    return line[0].replace(_BREAK, " ") + "\n" * line[0].count(_BREAK)


def _with_marks_dropped(head: list[Row]) -> list[Row]:
    """The rows, without the `#` of a header such as `# t x y z`, which is above no column."""
    width = max((len(row) for row in head if not is_comment(row)), default=0)
    return [r[1:] if len(r) == width + 1 and r[0] in ("#", "%", "//") else r for r in head]


def _split(line: str, delimiter: str) -> Row:
    """The cells of one line, split alone so that a stray quote cannot swallow later rows."""
    line = line.removesuffix(";") if delimiter == "," else line
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    elif '"' not in line:
        return list(map(str.strip, line.split(delimiter)))
    csv.field_size_limit(max(csv.field_size_limit(), len(line)))
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _delimiter(lines: Sequence[str]) -> str:
    """The delimiter that gives the most numbers and times, or else the most cells."""
    sample = list(filter(str.strip, lines))
    if any(mark in "".join(sample) for mark in ("#", "//", "%")):
        sample = [line for line in sample if not line.startswith(("#", "//", "%"))] or sample
    sample = sample[:20] + sample[20:][-20:]

    @cache
    def merit(delimiter: str) -> tuple[int, int]:
        cells = [cell for line in sample for cell in _split(line, delimiter)]
        n_numbers = sum(map(is_number, cells))
        n_in_times = sum(1 + c.count(" ") for c in cells if ":" in c and is_moment(c))
        return n_numbers + n_in_times, 0 if delimiter == " " else len(cells)

    common = [d for d in ",;\t|" if 2 * sum(d in line for line in sample) > len(sample)]
    # Spaces cannot win where the lines have no more words than numbers.
    if len(common) == 1:
        n_words = sum(len(line.split()) for line in sample)
        numbers = (c for line in sample for c in _split(line, common[0]) if is_number(c))
        if len(list(islice(numbers, n_words))) == n_words:
            return common[0]
    best = max(common or ",;\t|", key=merit)
    widths = Counter(len(line.split()) for line in sample[-20:])
    if common and 2 * max(widths.values()) <= widths.total():  # words and numbers in a label
        return best
    # Between spaces, "9,81 0,12" has commas in every line too.
    return " " if 1.4 * merit(best)[0] < merit(" ")[0] else best


def _text_blocks(member: Member, encoding: str, delimiter: str, wanted: Wanted) -> Iterator[Block]:
    with _as_text(member, encoding) as text:
        for _ in range(wanted.first_row):
            text.readline()
        line, n_read = wanted.first_row + 1, 0
        while chunk := _next_chunk(text, member.location):
            # A gzipped file may be larger than it says.
            limits.check_size(member.location, n_read := n_read + len(chunk), limits.MAX_FILE_BYTES)
            if delimiter == "," and b";\n" in chunk[-1000:]:  # some loggers end each record so
                chunk = chunk.replace(b";\n", b"\n")
            block = _regular_block(chunk, delimiter, wanted, line)
            if block is None and wanted.numbers:
                wanted = replace(wanted, numbers=())  # for good, or each block might be read twice
                block = _regular_block(chunk, delimiter, wanted, line)
            if block is None:
                rows = _rows(chunk.decode().split("\n")[:-1], delimiter)
                block = block_of_rows(rows, wanted, line)
            line += len(block.lines)
            yield block


def _next_chunk(text: IO[str], location: str) -> bytes:
    """The next whole lines of about `BLOCK_CHARACTERS`, as UTF-8. Empty at the end of the file."""
    # In small steps, whose copies stay in the processor's cache.
    steps = slices(BLOCK_CHARACTERS, size=STEP_CHARACTERS)
    parts = list(takewhile(bool, (text.read(step.stop - step.start).encode() for step in steps)))
    if not parts:
        return b""
    parts[0] = parts[0].removeprefix(BOM_UTF8)
    parts.append(_next_lines(text, 1, location).encode())
    chunk = b"".join(parts)
    return chunk if not chunk or chunk.endswith(b"\n") else chunk + b"\n"


def _regular_block(chunk: bytes, delimiter: str, wanted: Wanted, line: int) -> Block | None:
    """A chunk of text as a block, parsed the fast way. None unless its rows are all regular."""
    width = len(_split(chunk[: chunk.index(b"\n")].decode(), delimiter))
    if delimiter == " " or not max(wanted.fewest_cells, max(wanted.columns) + 1) <= width:
        return None
    names = [str(column) for column in (*wanted.columns, *range(wanted.most_cells, width))]
    kinds = dict.fromkeys(names, pa.string()) | {str(c): pa.float64() for c in wanted.numbers}
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(chunk),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(width))),
                block_size=2**20,
                use_threads=len(chunk) > 2**20,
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
    is_misquoted = b'"' in chunk and (
        n_rows != chunk.count(b"\n") or f'{delimiter} "'.encode() in chunk
    )
    if has_surplus or is_misquoted:
        return None
    table = table.combine_chunks()
    cells = {column: table[str(column)].chunk(0) for column in wanted.columns}
    return Block(line + np.arange(n_rows), cells, np.zeros(n_rows, bool))
