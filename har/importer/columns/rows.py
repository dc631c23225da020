"""A table's cells as arrays. What cannot be read is dropped, and counted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from har.data.spelling import spelling_key, tidy
from har.importer.columns.layout import Layout
from har.importer.columns.marks import MarkedRows
from har.importer.files.tables import Block, Table
from har.importer.rules import cells, limits, names
from har.importer.rules.mapping import Rules
from har.importer.rules.notes import Notes, UnsettledError, renaming
from har.importer.time import date_order, dates

# "line", "time" and "values" (row, triad, axis), which are NaN where missing, and TEXT_ROLES.
# Stamps with a zone also give "zone": their local time minus UTC.
Rows = dict[str, NDArray[Any]]

TEXT_ROLES = ("subject", "label", "take", "placement", "sensor")
OWNER_ROLES = ("subject", "take")  # two spellings must not split one recording
NO_LABEL = ("nan", "na", "n/a", "#n/a")
LARGEST_VALUE = 1e9


def joined(parts: Sequence[Rows]) -> Rows:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def taken(rows: Rows, which: NDArray[Any] | slice) -> Rows:
    return {key: values[which] for key, values in rows.items()}


class RowReader:
    def __init__(self, table: Table, layout: Layout, rules: Rules, notes: Notes) -> None:
        self.table, self.layout, self.rules, self.notes = table, layout, rules, notes
        self.order: date_order.Order = "mdy"  # of its dates; the study decides
        self.open_order: date_order.Question | None = None
        self.texts = [""]  # what the codes in the text columns stand for
        self.subject_spellings: set[str] = set()
        self._codes = {(role, ""): 0 for role in TEXT_ROLES}
        self._n_rows = self._n_dropped = 0
        self._axes = [column for triad in layout.triads for column in triad.columns]
        kinds = set(layout.sample(layout.roles["sensor"])) if "sensor" in layout.roles else set()
        kinds = {rules.decoded("sensor", kind) for kind in kinds}
        is_long = any(map(names.sensor_in, kinds)) and [t.sensor for t in layout.triads] == [""]
        self.text_columns = {
            role: column
            for role, column in layout.roles.items()
            if role in TEXT_ROLES and (role != "sensor" or is_long)
        }

    def blocks(self) -> Iterator[Rows]:
        roles = self.layout.roles
        self._n_rows = self._n_dropped = 0
        clock = [roles[role] for role in ("time", "counter", "date") if role in roles]
        marked = MarkedRows(self.table, self.layout, self.rules, self.notes)
        used = [*self._axes, *clock, *self.text_columns.values(), *marked.columns]
        wanted = self.layout.wanted(used)
        if self.rules.marks:  # their rows may end early
            wanted = replace(wanted, fewest_cells=0)
        marks = {c: self.decimal(c) for c in (*self._axes, *clock[:1])}
        plain = [c for c, mark in marks.items() if mark == "." and not self.layout.holds_moments(c)]
        for block in self.table.blocks(replace(wanted, numbers=plain)):
            yield self._convert(block, marks, marked)
        marked.finish()

    def decimal(self, column: int) -> str:
        """A column's decimal mark: the mapping's, its own, or else that of the other columns."""
        if self.rules.decimal:
            return self.rules.decimal
        layout = self.layout
        if not layout.has_commas:
            return "."
        for columns in ([column], range(len(layout.header))):
            sample = [cell for c in columns for cell in layout.sample(c) if cells.is_number(cell)]
            if len(marks := cells.decimal_marks(sample)) == 1:
                return marks.pop()
            if marks:
                break
        own = [cell for cell in layout.sample(column) if cells.is_number(cell) and "," in cell]
        if own:
            raise UnsettledError(
                f"{self.table.location}: the comma of {own[0]} in '{layout.header[column]}' may be "
                "a decimal mark, or group thousands. Say which mark is the decimal one.",
                'decimal: ","',
                'decimal: "."',
            )
        return "."

    def times(
        self, block: Block, column: int, decimal: str, date_role: str = "date"
    ) -> dates.ParsedTimes:
        stamps, date = block.cells[column], self.layout.roles.get(date_role)
        if not (pa.types.is_temporal(stamps.type) or self.layout.holds_moments(column)):
            return dates.ParsedTimes(
                cells.numbers(stamps, decimal, is_grouped=self._is_mark_certain)
            )
        if date not in (None, column) and not any(map(dates.has_date, self.layout.sample(column))):
            # A diary gives its date only on each day's first row.
            days = pc.fill_null_forward(dates.date_of(block.cells[date]))
            if days.null_count < len(days):
                stamps = pc.binary_join_element_wise(days, cells.as_text(stamps), " ")
        return dates.moments(stamps, self.order)

    @cached_property
    def _is_mark_certain(self) -> bool:
        """Whether the decimal mark is known, so that the other one in 1,234 groups thousands."""
        layout = self.layout
        written = [cell for own in layout.by_column for cell in own] if layout.has_commas else []
        has_groups = any("," in cell and "." in cell and cells.is_number(cell) for cell in written)
        return bool(self.rules.decimal) or (has_groups and len(cells.decimal_marks(written)) == 1)

    @cached_property
    def _has_zones(self) -> bool:
        column = self.layout.roles.get("time")
        if column is None or not self.layout.holds_moments(column):
            return False
        return dates.moments(pa.array(self.layout.sample(column)), "mdy").offsets_s is not None

    def coded(self, column: pa.Array, role: str) -> NDArray[np.int16]:
        indices, texts = cells.codes(column)
        if len(self.texts) + len(texts) > 2 * limits.MAX_NAMES:
            title = self.layout.title(self.layout.roles[role])
            raise UnsettledError(
                f"{self.table.location}: '{title}' holds over {limits.MAX_NAMES:,} different "
                f"texts, so it is no {role}.",
                renaming(title, "ignore"),
            )
        return np.array([self.code_of(text, role) for text in texts], np.int16)[indices]

    def code_of(self, text: str, role: str) -> int:
        text = self.rules.decoded(role, tidy(text))
        text = "" if role == "label" and text.lower() in NO_LABEL else text
        if role == "subject" and text:
            self.subject_spellings.add(text)
        key = role, spelling_key(text) if role in OWNER_ROLES else text
        if key not in self._codes:
            self._codes[key] = len(self.texts)
            self.texts.append(text)
        return self._codes[key]

    def _convert(self, block: Block, marks: dict[int, str], marked: MarkedRows) -> Rows:
        n_rows, is_grouped = len(block.lines), self._is_mark_certain
        flat = np.empty((len(self._axes), n_rows), np.float32)
        with np.errstate(over="ignore"):
            for index, c in enumerate(self._axes):
                flat[index] = cells.numbers(block.cells[c], marks[c], is_grouped=is_grouped)
        values = flat.reshape(len(self.layout.triads), 3, n_rows)
        rows: Rows = {"line": block.lines}
        rows |= {role: self.coded(block.cells[c], role) for role, c in self.text_columns.items()}

        # A sensor that is slower than the rows leaves all three of its cells empty.
        is_empty = np.isnan(values).all(axis=1)
        is_whole = (np.abs(values) < LARGEST_VALUE).all(axis=1)
        is_good = (is_empty | is_whole).all(axis=0) & is_whole.any(axis=0)
        is_blank = is_empty.all(axis=0) & ~block.ragged
        if (column := self.layout.roles.get("time", self.layout.roles.get("counter"))) is not None:
            rows["time"], zones, _ = self.times(block, column, marks[column])
            if self._has_zones:
                rows["zone"] = np.zeros(n_rows) if zones is None else zones
            is_good &= np.isfinite(rows["time"])
            is_blank &= np.isnan(rows["time"])
        if "subject" in rows:
            is_good &= rows["subject"] != 0
        if found := marked.labels(block, np.asarray(is_good), partial(self.code_of, role="label")):
            rows["label"], is_only_a_mark = found
            is_good &= ~is_only_a_mark
            is_blank |= is_only_a_mark
        elif marked.columns and "label" not in rows:  # a later block may have marks
            rows["label"] = np.zeros(n_rows, np.int16)
        self._count(block.lines[~is_good & ~is_blank], int((~is_blank).sum()))
        values[:, :, np.flatnonzero(~is_good)] = np.nan
        rows["values"] = values.transpose(2, 0, 1)
        # With no clock, a dropped row still stands for its moment.
        kept = np.asarray(is_good if "time" in rows else ~is_blank)
        return rows if kept.all() else taken(rows, kept)

    def _count(self, dropped: NDArray[np.int64], n_rows: int) -> None:
        self._n_rows += n_rows
        self._n_dropped += len(dropped)
        if not len(dropped):
            return
        location, line = self.table.location, int(dropped[0])
        if self._n_dropped > max(2, limits.MAX_DROPPED_SHARE * self._n_rows):
            head = self.table.head
            shown = f" ({' | '.join(head[line - 1])[:100]})" if line <= len(head) else ""
            raise UnsettledError(
                f"{location}: {self._n_dropped:,} of {self._n_rows:,} rows lack a number, a time "
                f"or a subject, or do not fit the header, first line {line}{shown}. Mend them, "
                "or say how the file is written.",
                "delimiter: MARK",
                "decimal: MARK",
            )
        what = "Dropped rows that lack a number, a time or a subject, or do not fit the header: {}"
        self.notes.count(what, len(dropped), location, line)
