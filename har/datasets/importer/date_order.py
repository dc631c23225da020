"""Whether 03/04/2024 is in April or in March, decided once for a study."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import pyarrow as pa

from har.datasets.importer import dates
from har.datasets.importer.advice import settle
from har.datasets.importer.rows import RowReader
from har.errors import InputError

DATED_ROLES = ("time", "calendar", "date", "end_date", "start", "end")


def decide_order(
    readers: Sequence[RowReader],
    guard: Callable[[], AbstractContextManager[None]],
    as_in_training: dict[RowReader, bool | None],
) -> dict[RowReader, bool]:
    """Whether the day comes first, for each file that shows it or can follow files that do."""
    written: dict[RowReader, set[str]] = {}
    for reader in readers:
        with guard():
            written[reader] = _dates_in(reader)
    written = {reader: own for reader, own in written.items() if own}
    shown = {reader: _own_order(reader, own) for reader, own in written.items()}
    orders = set(shown.values()) - {None}
    decided = {}
    for reader, own in written.items():
        known = shown[reader], next(iter(orders)) if len(orders) == 1 else None
        order = next((o for o in (*known, as_in_training.get(reader)) if o is not None), None)
        reader.day_first, reader.is_order_open = bool(order), order is None
        if order is not None:
            decided[reader] = order
            text = f"Dates: the {'day' if order else 'month'} comes first"
            reader.notes.infer(text, reader.table.location)
        elif len(own) > 1:  # within one day, the order changes no duration
            with guard():
                raise InputError(
                    f"{reader.table.location}: the date {min(own)} may start with its day or its "
                    f"month. {settle('day_first: true', 'day_first: false')}"
                )
    return decided


def _own_order(reader: RowReader, written: set[str]) -> bool | None:
    stated = reader.rules.day_first, reader.layout.statements.day_first
    return next((o for o in stated if o is not None), dates.shows_day_first(written))


def _dates_in(reader: RowReader) -> set[str]:
    """A file's dates that end in the year, read only until one of them shows the order."""
    layout = reader.layout
    found = dates.year_last(pa.array([layout.statements.start]))
    columns = []
    for column in {layout.roles[role] for role in DATED_ROLES if role in layout.roles}:
        if own := dates.year_last(pa.array(layout.sample(column), pa.string())):
            found |= own
            columns.append(column)
    if columns and _own_order(reader, found) is None:
        for block in reader.table.blocks(layout.wanted(columns)):
            found = found.union(*map(dates.year_last, block.cells.values()))
            if dates.shows_day_first(found) is not None:
                break
    return found
