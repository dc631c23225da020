"""Rows that mark where an activity starts and ends, among samples or in a table of labels."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.data.spelling import spelling_key, tidy
from har.errors import InputError, first_few
from har.importer.columns.layout import Layout
from har.importer.files.tables import Block, Table
from har.importer.rules import cells, names
from har.importer.rules.mapping import Marks, Rules
from har.importer.rules.notes import Notes

STARTS = "start|starts|started|begin|begins|onset"
ENDS = "end|ends|ended|stop|stops|stopped|finish|finished|offset"


class Mark(NamedTuple):
    is_start: bool
    name: str  # of the activity, if the cell has that too


def read_mark(text: str, given: Marks | None = None) -> Mark | None:
    """The mark in a cell such as "stop", "start walking" or "walking_end", or None."""
    text = tidy(text)
    words = STARTS, ENDS
    if given:
        if (key := spelling_key(text)) in (keys := [*map(spelling_key, (given.start, given.end))]):
            return Mark(key == keys[0], "")
        words = re.escape(given.start), re.escape(given.end)
    for is_start, word in zip((True, False), words, strict=True):
        for pattern in (rf"(?:{word})(?:[ _:-]+(?:of )?(.+))?", rf"(.+?)[ _:-]+(?:{word})"):
            if found := re.fullmatch(pattern, text, re.IGNORECASE):
                return Mark(is_start, found[1] or "")
    return None


def column_named(table: Table, layout: Layout, name: str) -> int:
    """The column that `marks` names, as the file or the mapping calls it."""
    for header in (layout.header, layout.written):
        found = [c for c, own in enumerate(header) if names.squashed(own) == names.squashed(name)]
        if len(found) == 1 and found[0] < len(layout.header):
            return found[0]
    raise InputError(
        f"{table.location}: `marks` names the column '{name}', and it has no one column of that "
        f"name: {first_few(layout.header, 12)}. Correct the name, or limit `marks` with `files`."
    )


class Running:
    """The activities that have started and not ended. One may lie inside another."""

    def __init__(self, location: str) -> None:
        self._location, self._last_line = location, 0
        self._open: list[tuple[str, int]] = []  # each with its line

    @property
    def label(self) -> str:
        return self._open[-1][0] if self._open else ""

    def take(self, mark: Mark, line: int) -> None:
        key, self._last_line = spelling_key(mark.name), line
        same = [own for own in self._open if not key or spelling_key(own[0]) == key]
        if mark.is_start and not key:
            raise self._fault(line, "a start names no activity")
        if mark.is_start and same:
            raise self._unended(*same[-1])
        if mark.is_start:
            self._open.append((mark.name, line))
        elif same:
            self._open.remove(same[-1])
        else:
            raise self._fault(line, f"'{mark.name or 'an activity'}' ends, and has no start above")

    def finish(self, notes: Notes) -> None:
        """Only the last mark may lack its end, as when the recording was stopped first."""
        for name, line in self._open:
            if line != self._last_line:
                raise self._unended(name, line)
            what = "Marked starts with no end, which last until the recording ends: {}"
            notes.count(what, 1, self._location, line)

    def _unended(self, name: str, line: int) -> InputError:
        return self._fault(line, f"'{name}' starts, and has no end")

    def _fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._location}, line {line}: {cause}. Mend the rows that mark it.")


class MarkedRows:
    """The labels that marks give to a file's samples, block after block.

    With no `marks` in the mapping, the file's first label or event must be a lone "start NAME".
    """

    def __init__(self, table: Table, layout: Layout, rules: Rules, notes: Notes) -> None:
        self._given, self._notes, self._location = rules.marks, notes, table.location
        self._running, self._n_marks, self._n_labelled = Running(table.location), 0, 0
        self._axes = {column for triad in layout.triads for column in triad.columns}
        self._names = layout.roles.get("label")
        events = (c for c, column in enumerate(layout.columns) if column.role == "text")
        self._column = next(events, None) if self._names is None else self._names
        given = rules.marks
        # Files to be labelled lack the label column, and are still the same device's.
        if given and (self._names is not None or names.read_name(given.column).role != "label"):
            self._column = column_named(table, layout, given.column)
            self._names = column_named(table, layout, given.label) if given.label else self._names
        elif self._column is not None and not all(map(read_mark, layout.sample(self._column)[:1])):
            self._column = self._names = None
        self._names = None if self._names == self._column else self._names
        self.columns = [c for c in (self._column, self._names) if c is not None]
        self._has_marks = True if given else None  # until its first label shows it

    def labels(
        self, block: Block, is_sample: NDArray[np.bool_], code_of: Callable[[str], int]
    ) -> tuple[NDArray[np.int16], NDArray[np.bool_]] | None:
        """Each row's label, and which rows are marks and nothing else. None if there are none."""
        if self._has_marks is False or self._column is None:
            return None
        index, texts = cells.codes(block.cells[self._column])
        is_empty = np.array([spelling_key(text) in ("", "0") for text in texts], bool)[index]
        if self._has_marks is None and not is_empty.all():
            first = int(is_empty.argmin())
            mark = read_mark(texts[index[first]])
            is_lone = bool(is_empty[first + 1 : first + 2].all())
            self._has_marks = bool(mark and mark.is_start and mark.name and is_lone)
        if not self._has_marks:
            return None
        marks = [read_mark(text, self._given) for text in texts]
        is_mark = np.array([mark is not None for mark in marks], bool)[index]
        rows, codes = np.flatnonzero(is_mark), [code_of(self._running.label)]
        for row in rows.tolist():
            mark, line = marks[index[row]], int(block.lines[row])
            assert mark
            self._running.take(mark._replace(name=self._name(mark, block, row)), line)
            codes.append(code_of(self._running.label))
        labels = np.array(codes, np.int16)[is_mark.cumsum()]
        # A column that gives each row a type has rows that are only marks, whatever they hold.
        is_typed = 2 * is_empty.sum() < (~is_mark).sum() or self._names in self._axes
        is_only_a_mark = is_mark & (is_typed | ~is_sample)
        self._n_marks += len(rows)
        self._n_labelled += int(np.count_nonzero(labels[is_sample & ~is_only_a_mark]))
        return labels, is_only_a_mark

    def _name(self, mark: Mark, block: Block, row: int) -> str:
        if self._names is not None and not mark.name:
            return tidy(cells.as_text(block.cells[self._names].slice(row, 1))[0].as_py() or "")
        return mark.name or (self._given.start if self._given and mark.is_start else "")

    def finish(self) -> None:
        self._running.finish(self._notes)
        if self._n_marks and not self._n_labelled:
            raise InputError(
                f"{self._location}: no sample lies between the rows that mark its starts and ends. "
                "Sort its rows by time, or put the marks in a file of their own."
            )
        if self._n_marks:
            self._notes.infer("Label: rows that mark starts and ends", self._location)
