"""A table of labels with one row for an activity's start, and another for its end."""

from collections import defaultdict

import numpy as np

from har.data.spelling import tidy
from har.importer.columns.marks import Running, column_named, read_mark
from har.importer.columns.rows import RowReader, Rows, taken


def find_columns(reader: RowReader) -> list[int]:
    """The column of marks, and that of their activities if it is another. Empty if it has none."""
    layout, given = reader.layout, reader.rules.marks
    if {"end", "duration"} & set(layout.roles):
        return []
    label = layout.roles.get("label")
    if given:
        marking = column_named(reader.table, layout, given.column)
        label = column_named(reader.table, layout, given.label) if given.label else label
        return [marking] if label in (None, marking) else [marking, label]
    for column in range(len(layout.header)):
        marks = list(map(read_mark, layout.sample(column)))
        kinds = {mark.is_start for mark in marks if mark}
        if column != label and len(kinds) == 2 and all(m and not m.name for m in marks):
            return [column] if label is None else [column, label]
        is_named = all(mark.name for mark in marks if mark and mark.is_start)
        if column == label and len(kinds) == 2 and is_named and 2 * marks.count(None) < len(marks):
            return [column]
    return []


def as_moments(reader: RowReader, rows: Rows) -> Rows:
    """The rows of marks, each with the label that holds from it until the next."""
    if (np.diff(rows["start"]) <= 0).all() and np.ptp(rows["start"]):  # the newest comes first
        rows = taken(rows, slice(None, None, -1))
    location, given = reader.table.location, reader.rules.marks
    marks = [read_mark(text or "", given) for text in rows["mark"]]
    named = [tidy(text or "") for text in rows.get("marked", [""] * len(marks))]
    # Where no end says what it ends, each start also ends the activity before it.
    is_serial = not any(
        m and not m.is_start and (m.name or n) for m, n in zip(marks, named, strict=True)
    )
    states: dict[tuple[int, ...], Running] = defaultdict(lambda: Running(location))
    latest: dict[tuple[int, ...], int] = {}
    labels, is_kept = rows["label"].copy(), np.array(list(map(bool, marks)), bool)
    for row, (mark, line) in enumerate(zip(marks, rows["line"].tolist(), strict=True)):
        if mark is None:
            what = "Skipped rows among marks that are neither a start nor an end: {}"
            reader.notes.count(what, 1, location, line)
            continue
        owner = tuple(int(rows[role][row]) for role in ("subject", "take") if role in rows)
        if is_serial and mark.is_start:
            states.pop(owner, None)
        only_one = (reader.rules.label or (given and given.start) or "") * mark.is_start
        states[owner].take(mark._replace(name=mark.name or named[row] or only_one), line)
        labels[row] = reader.code_of(states[owner].label, "label")
        if owner in latest and rows["start"][latest[owner]] == rows["start"][row]:
            is_kept[latest[owner]] = False
        latest[owner] = row
    for state in states.values():
        state.finish(reader.notes)
    return taken(rows | {"label": labels}, is_kept)
