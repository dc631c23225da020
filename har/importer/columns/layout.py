"""What a table is, and what its columns mean."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import groupby, islice, pairwise
from typing import Literal

from har.errors import InputError
from har.importer.columns.guessing import guess_columns
from har.importer.columns.statements import Statements, read_statements
from har.importer.columns.triads import NAMING, Triad, find_triads
from har.importer.files.packed import PackedRows
from har.importer.files.tables import Row, Table, Wanted, is_comment
from har.importer.rules import cells, names
from har.importer.rules.mapping import Rules
from har.importer.rules.names import Column, Maker
from har.importer.rules.notes import UnsettledError, quoted, renaming
from har.importer.time import dates

SHORT_ROWS = 50  # a table of people or of classes has fewer, and a recording more
UNIT_ROWS = 3  # below the header, among which the units may stand
JUDGED_ROWS = 40  # of data, for the width of a table with no header

Kind = Literal["signal", "labels"]


class SummaryError(InputError):
    """An error for a file that holds counts or means for each epoch, and no raw samples."""

    def __init__(self, location: str, evidence: str) -> None:
        super().__init__(
            f"{location} holds activity counts or other summaries ({evidence}), not raw "
            "acceleration. Export the raw samples, or give the device's own file."
        )


@dataclass(frozen=True)
class Layout:
    kind: Kind
    header: Row  # as the mapping renames it
    written: Row  # as the file has it; empty if it has none
    columns: Sequence[Column]
    first_row: int
    by_column: PackedRows  # the cells in the first rows of data
    roles: dict[str, int]
    triads: Sequence[Triad] = ()
    statements: Statements = field(default_factory=Statements)

    @property
    def body(self) -> list[Row]:
        """The first rows of data, all as wide as the header. `sample` is far quicker."""
        rows = list(map(list, zip(*self.by_column, strict=True)))
        return [] if rows == [[""] * len(self.by_column)] else rows

    @cached_property
    def has_commas(self) -> bool:
        return bool(self.by_column.holding(","))

    @property
    def device_header(self) -> list[str]:
        """The column names that all files of one device share: all but subject and label."""
        if not self.written:
            maker = self.statements.maker.name
            return [f"{len(self.header)} columns with no header" + (maker and f", by {maker}")]
        pairs = zip(self.written, self.columns, strict=False)
        return [name for name, column in pairs if name and column.role not in ("subject", "label")]

    def title(self, column: int) -> str:
        """The name by which a mapping's `columns` knows a column."""
        return self.written[column] if column < len(self.written) else self.header[column]

    def sample(self, column: int, most: int | None = None) -> list[str]:
        return self.by_column.filled(column, most)

    def holds_numbers(self, column: int) -> bool:
        # The first cell mostly tells.
        return any(any(map(cells.is_number, set(self.sample(column, n)))) for n in (1, None))

    def holds_moments(self, column: int) -> bool:
        return column in self._columns_of_moments

    @cached_property
    def _columns_of_moments(self) -> set[int]:
        samples = ((c, self.sample(c, 50)) for c in self.by_column.holding(":"))
        return {
            column
            for column, sample in samples
            if sum(map(dates.is_moment, sample)) > sum(map(cells.is_number, sample))
        }

    def wanted(self, used: Sequence[int]) -> Wanted:
        """The request to read the `used` columns, with the fewest and most cells of a row.

        A row may leave out empty cells at its end only where no number would stand.
        """
        numeric = filter(self.holds_numbers, range(len(self.header)))
        fewest = 1 + max(set(numeric) - {self.roles.get("label")}, default=0)
        return Wanted(self.first_row, sorted(set(used)), fewest, len(self.header))


@dataclass(frozen=True)
class _Header:
    index: int  # of its row, or of the row above the data
    names: Row
    written: Row
    columns: list[Column]


def recognise(table: Table, rules: Rules, *, is_label_table: bool = False) -> Layout | None:
    """A table's layout, or None if it holds neither motion nor labels."""
    data_rows = (index for index, row in enumerate(table.head) if _is_data(row))
    data = list(islice(data_rows, 2))
    maker = names.maker_of(table.name.name, table.head[: data[1] + 1 if data[1:] else 20])
    is_label_table = is_label_table or "annotations" in table.facts or _is_named_labels(table)
    found = _named_header(table, rules, maker, is_label_table)
    if not found or isinstance(rules.columns, list):
        data += islice(data_rows, JUDGED_ROWS - len(data))
    data = data[2:] if maker is names.EMPATICA else data  # its title rows are numbers
    title = table.head[: found.index if found else data[0] if data else 0]
    if found and _kind(found.columns) == "signal":
        title = [
            *title,
            *table.head[found.index + 1 : _after_comments(table.head, found.index + 1)],
        ]
    statements = read_statements(table, maker, title)
    if statements.epoch:
        raise SummaryError(table.location, f"its epoch is {statements.epoch}")
    if isinstance(rules.columns, list) and (not found or _kind(found.columns) == "signal"):
        found = _described(table, data, rules.columns, found)
    elif not found and data and (usual := _usual_columns(table, data, maker)):
        found = _described(table, data, list(usual), None)
    if found is None:
        _refuse_unnamed_numbers(table)
        return None
    columns, first_row = _with_units_row(table.head, found.index, found.columns)
    kind = _kind(columns, is_label_table)
    if kind is None:
        raise InputError(f"{table.location}: `columns` names no sensor. {NAMING}")
    if kind == "signal":
        first_row = _after_comments(table.head, first_row)
    packed = PackedRows(table.head).columns(first_row, len(columns))
    layout = Layout(
        kind, found.names, found.written, columns, first_row, packed, {}, (), statements
    )
    if kind == "signal" and _is_prose(layout):
        return None
    roles = _roles(table, layout)
    if kind == "labels":
        return replace(layout, roles=_label_roles(layout, roles))
    triads = find_triads(table.location, layout.header, layout.written, columns, packed, maker)
    roles = {role: c for role, c in roles.items() if role not in ("text", "duration", "counter")}
    return replace(layout, roles=roles | _clock_roles(layout), triads=triads)


def _is_named_labels(table: Table) -> bool:
    return bool(names.ABOUT_LABELS.search("/".join(table.name.parts[-2:])))


def _is_data(row: Row) -> bool:
    values = (cell for cell in row if cells.is_number(cell) or dates.is_moment(cell))
    return bool(next(values, None) and next(values, None))


def _after_comments(head: Sequence[Row], start: int) -> int:
    """The first row from `start` on that is neither empty nor a comment."""
    rows = (i for i in range(start, len(head)) if any(head[i]) and not is_comment(head[i]))
    return next(rows, len(head))


def _is_prose(layout: Layout) -> bool:
    """Whether words stand below the names of the axes, as in a text that speaks of x and y."""
    axes = [index for index, column in enumerate(layout.columns) if column.role == "axis"]
    below = [cell for index in axes[:3] for cell in layout.sample(index, JUDGED_ROWS)]
    words = [cell for cell in below if cell[0].isalpha() and cell.lower() not in cells.MISSING]
    return 2 * len(words) > len(below)


def _kind(columns: Sequence[Column], is_label_table: bool = False) -> Kind | None:
    """Whether the columns hold "signal" or "labels". None if they hold neither.

    A table with no ends or no labels could be anything, so it must be named as labels.
    """
    roles = Counter(column.role for column in columns)
    if roles["axis"] >= 2:
        return "signal"
    has_length = any(column.role == "time" and column.unit for column in columns)
    has_spans = roles["start"] and (roles["end"] or roles["duration"] or has_length)
    has_moments = roles["start"] or roles["time"]
    if (has_spans and roles["label"]) or (
        is_label_table and (has_spans or (has_moments and (roles["label"] or roles["text"])))
    ):
        return "labels"
    return None


def _named_header(table: Table, rules: Rules, maker: Maker, is_label_table: bool) -> _Header | None:
    """The last row above the data that names a sensor's axes or a label table's columns."""
    given = rules.columns if isinstance(rules.columns, dict) else {}
    renamed = {**maker.renamed, **{names.squashed(old): new for old, new in given.items()}}
    found = None
    for index, row in enumerate(table.head):
        if _is_data(row):
            if found:
                break
            continue
        header = [renamed.get(names.squashed(name), name) for name in row]
        columns = list(_read_header(tuple(header), tuple(row)))
        if _kind(columns, is_label_table):
            found = _Header(index, header, row, columns)
    return found


@lru_cache(256)
def _read_header(header: tuple[str, ...], written: tuple[str, ...]) -> tuple[Column, ...]:
    return tuple(map(_read, names.with_named_sensors(names.with_lettered_axes(header)), written))


def _read(name: str, original: str) -> Column:
    column = names.read_name(name[:200])
    if name == original or column.unit:
        return column
    return replace(column, unit=names.split_unit(original[:200])[1])


def _width(table: Table, data: Sequence[int]) -> int:
    widths = Counter(len("\0".join(table.head[i]).rstrip("\0").split("\0")) for i in data)
    return widths.most_common(1)[0][0]


def _usual_columns(table: Table, data: Sequence[int], maker: Maker) -> Sequence[str]:
    """The column names of a file with no header: its maker's, or else time, x, y and z."""
    width = _width(table, data)
    if own := [columns for columns in maker.headerless if len(columns) == width]:
        return own[0]
    if maker.name == "GENEActiv":
        raise SummaryError(table.location, f"its rows have {width} values")
    is_bare = not any(map(any, table.head[: data[0]])) and width == 4
    stamps = [table.head[index][0] for index in data]
    times = [float(stamp) for stamp in stamps if re.fullmatch(r"\d+(\.\d+)?", stamp)]
    is_rising = len(times) == len(stamps) > 20 and all(a < b for a, b in pairwise(times))
    has_clock = is_rising or dates.is_moment(stamps[0])
    has_axes = all(map(cells.is_number, table.head[data[0]][1:4]))
    return ("time", "x", "y", "z") if is_bare and has_clock and has_axes else ()


def _described(
    table: Table, data: Sequence[int], header: Row, own: _Header | None
) -> _Header | None:
    if not data:
        return None
    longest = max(len(table.head[index]) for index in data)
    if not (width := _width(table, data)) <= len(header) <= longest:
        raise InputError(
            f"{table.location} has {width} columns, and `columns` names {len(header)}. Name each, "
            "with `ignore` for those that are not needed, and limit the list with `files`."
        )
    columns = [names.read_name(name) for name in header]
    return _Header(data[0] - 1, header, own.written if own else [], columns)


def _refuse_unnamed_numbers(table: Table) -> None:
    rows = [row for row in table.head if any(row)]
    if len(rows) > 1 and all(sum(map(cells.is_number, row)) >= 3 for row in rows):
        raise ask_for_columns(table)


def ask_for_columns(table: Table) -> UnsettledError:
    """The question about a table of numbers in which no sensor's columns were found."""
    data = [index for index, row in enumerate(table.head) if _is_data(row)]
    width = _width(table, data)
    rows = [(table.head[index] + [""] * width)[:width] for index in data]
    above = (row for row in reversed(table.head[: data[0]]) if not any(map(names.is_unit, row[1:])))
    # The first column may be row numbers, which pandas and R leave unnamed.
    named = (row for row in above if len(set(row[:width])) == width and all(row[1:width]))
    header = next(named, [])[:width]
    roles = [_plain_role(name) for name in header]
    known = {index: role for index, role in enumerate(roles) if role not in ("", "axis")}
    guess = guess_columns(rows, known)

    def setting(given: Sequence[str]) -> str:
        if not header:
            return f"columns: [{', '.join(given)}]"
        pairs = (f"{quoted(header[i])}: {role}" for i, role in enumerate(given) if i not in known)
        return f"columns: {{{', '.join(pairs)}}}"

    cause = (
        f"{table.location}: no x, y and z of a motion sensor are among its columns "
        f"({', '.join(header)[:150]}). Say what they hold."
        if header
        else f"{table.location} has no header. Name its {width} columns in their order."
    )
    return UnsettledError(
        f"{cause} {NAMING}",
        setting(["ROLE"] * width),
        *["skip: true"] * (not header and (not guess or len(rows) < SHORT_ROWS)),
        after=f"Any further questions suppose: {_shortened(guess)}." if guess else "",
        meanwhile=setting(guess) if guess else "",
    )


def _plain_role(name: str) -> str:
    is_row_number = re.fullmatch(r"(?i)|index|unnamed: \d+", name)
    return "ignore" if is_row_number else names.read_name(name[:200]).role


def _shortened(roles: Sequence[str]) -> str:
    runs = ((role, len(list(own))) for role, own in groupby(roles))
    return ", ".join(f"{n} times {role}" if n > 3 else ", ".join([role] * n) for role, n in runs)


def holds_numbers(table: Table) -> bool:
    return sum(sum(map(cells.is_number, row)) >= 3 for row in table.head) > 1


def _with_units_row(
    head: Sequence[Row], index: int, columns: list[Column]
) -> tuple[list[Column], int]:
    below = islice((i for i in range(index + 1, len(head)) if any(head[i])), UNIT_ROWS)
    for at in below:
        if _is_data(head[at]) or any(cells.is_number(c) or dates.is_moment(c) for c in head[at]):
            break
        if any(map(names.is_unit, head[at])):
            units = head[at] + [""] * len(columns)
            return [replace(c, unit=c.unit or units[i]) for i, c in enumerate(columns)], at + 1
    return columns, index + 1


def _roles(table: Table, layout: Layout) -> dict[str, int]:
    roles: dict[str, int] = {}
    columns = layout.columns
    for index, column in sorted(enumerate(columns), key=lambda item: item[1].rank):
        if column.role in ("", "axis", "time"):
            continue
        first = roles.setdefault(column.role, index)
        is_tied = first != index and columns[first].rank == column.rank
        if is_tied and column.role in ("subject", "label", "start", "end"):
            one, other = layout.title(first), layout.title(index)
            raise UnsettledError(
                f"{table.location}: both '{one}' and '{other}' could be the {column.role}. Say "
                "which of them is not.",
                renaming(other, "ignore"),
                renaming(one, "ignore"),
            )
    return roles


def _label_roles(layout: Layout, roles: dict[str, int]) -> dict[str, int]:
    time = _clock_roles(layout).get("time")
    stand_ins = {"label": roles.get("text"), "start": time}
    header = list(map(names.squashed, layout.header))
    if "start" in roles and time is not None and names.unit_of("time", header[time]):
        stand_ins["duration"] = time  # a column that is called just "minutes"
    if "name" in header and "label" in roles and "take" not in roles:
        stand_ins["name"] = header.index("name")
    return {role: c for role, c in stand_ins.items() if c is not None} | roles


def _clock_roles(layout: Layout) -> dict[str, int]:
    """The columns that tell the time, by role.

    `time` is the preferred clock, unless a spreadsheet has rounded it and another is fine.
    `calendar` is a column of dates beside a clock of numbers. A packet `counter` stands in for a
    missing clock.
    """

    def is_blank(column: int) -> bool:
        return not layout.sample(column) and bool(layout.body)

    columns = layout.columns
    clocks = [i for i, column in enumerate(columns) if column.role in ("time", "date")]

    def n_stamps(column: int) -> int:
        stamps = (c for c in set(layout.sample(column)) if cells.is_number(c) or dates.is_moment(c))
        return len(list(islice(stamps, None if clocks[1:] else 1)))  # a lone clock has no rival

    variety = {column: n_stamps(column) for column in clocks}
    found = [i for i in variety if variety[i] or (columns[i].role == "time" and not is_blank(i))]
    fine = [i for i in found if variety[i] >= 0.9 * max(variety.values())]
    if not fine:
        counters = [i for i, column in enumerate(columns) if column.role == "counter"]
        is_counted = counters and _counts_rows(layout.sample(counters[0]))
        return {"counter": counters[0]} if is_counted else {}
    time = min(fine, key=lambda i: (columns[i].rank, layout.holds_moments(i)))
    dated = [i for i in found if layout.holds_moments(i) and dates.has_date(layout.sample(i)[0])]
    return {"time": time} | (
        {"calendar": dated[0]} if dated and not layout.holds_moments(time) else {}
    )


def _counts_rows(sample: Sequence[str]) -> bool:
    counts = [int(cell) for cell in sample if cell.isdecimal() and len(cell) < 16]
    return 2 * sum(b - a == 1 for a, b in pairwise(counts)) > len(sample)
