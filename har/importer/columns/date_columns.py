"""The order of day, month and year in each file, from what the whole study shows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow.compute as pc

from har.importer.columns.rows import RowReader
from har.importer.rules.cells import as_text
from har.importer.rules.notes import Guard, UnsettledError
from har.importer.time import date_order, dates

DATED_ROLES = ("time", "calendar", "date", "end_date", "start", "end")


class _Written(NamedTuple):
    unclear: set[str]  # dates such as 03/04/2024 and 24-03-15
    years: set[int]  # that are written in full, or as Unix time


def decide_order(
    readers: Sequence[RowReader], guard: Guard, as_in_training: dict[RowReader, bool | None]
) -> dict[RowReader, bool]:
    """Give each file its order of dates. Returns whether the day comes first, where it is known."""
    found: dict[RowReader, _Written] = {}
    for reader in readers:
        with guard():
            found[reader] = _written_in(reader)
    years = {year for own in found.values() for year in own.years}
    written = {reader: own.unclear for reader, own in found.items() if own.unclear}
    alike: dict[str, set[str]] = {}
    for own in filter(date_order.may_start_with_year, written.values()):
        alike.setdefault(min(own)[2], set()).update(own)  # by the mark between the numbers
    in_study = {mark: date_order.shows_year_first(own, years) for mark, own in alike.items()}
    year_last = {}
    for reader, own in written.items():
        shown = _year_first(reader, own)
        shown = in_study[min(own)[2]] if shown is None else shown
        is_open = shown is None and as_in_training.get(reader) is None
        if shown:
            reader.order = "ymd"
            reader.notes.infer("Dates: the year comes first", reader.table.location)
        elif is_open and date_order.is_year_in_doubt(own):
            reader.order = "ymd"
            _leave_open(reader, own, date_order.YEAR_OR_DAY, guard)
        else:
            year_last[reader] = own
    return _decide_day_first(year_last, guard, as_in_training)


def _decide_day_first(
    written: dict[RowReader, set[str]], guard: Guard, as_in_training: dict[RowReader, bool | None]
) -> dict[RowReader, bool]:
    shown = {reader: _day_first(reader, own) for reader, own in written.items()}
    orders = set(shown.values()) - {None}
    decided = {}
    for reader, own in written.items():
        known = shown[reader], next(iter(orders)) if len(orders) == 1 else None
        order = next((o for o in (*known, as_in_training.get(reader)) if o is not None), None)
        reader.order = "dmy" if order else "mdy"
        if order is not None:
            decided[reader] = order
            text = f"Dates: the {'day' if order else 'month'} comes first"
            reader.notes.infer(text, reader.table.location)
        elif any(date_order.read(text, "dmy") != date_order.read(text, "mdy") for text in own):
            _leave_open(reader, own, date_order.DAY_OR_MONTH, guard)
    return decided


def _leave_open(
    reader: RowReader, own: set[str], question: date_order.Question, guard: Guard
) -> None:
    reader.open_order = question
    if len(own) > 1:  # within one day, the order changes no duration
        with guard():
            raise UnsettledError(
                f"{reader.table.location}: the date {min(own)} may start with {question.doubt}.",
                *question.settings,
            )


def _stated_day_first(reader: RowReader) -> bool | None:
    stated = reader.rules.day_first, reader.layout.statements.day_first
    return next((order for order in stated if order is not None), None)


def _day_first(reader: RowReader, own: set[str]) -> bool | None:
    stated = _stated_day_first(reader)
    return date_order.shows_day_first(own) if stated is None else stated


def _year_first(reader: RowReader, own: set[str]) -> bool | None:
    if reader.rules.year_first is not None:
        return reader.rules.year_first and date_order.may_start_with_year(own)
    return False if _stated_day_first(reader) is not None else date_order.shows_year_first(own)


def _written_in(reader: RowReader) -> _Written:
    """A file's dates, read only until they show their order."""
    layout = reader.layout
    found, years, columns = dates.dates_among([layout.statements.start]), set(), []
    for column in {layout.roles[role] for role in DATED_ROLES if role in layout.roles}:
        sample = layout.sample(column)
        if sample and (unix := re.match(r"1\d{9}(?:\d{3})*(?!\d)", sample[0])):
            years.add(dates.as_datetime(int(unix[0][:10])).year)
        found |= (own := dates.dates_among(sample))
        columns += [column] if date_order.unclear(own) else []
    years |= {int(year) for text in found for year in re.findall(r"\d{4}", text)}
    found = date_order.unclear(found)
    if columns and not _is_settled(reader, found):
        # Up to their minutes, the cells are few, and quick to search.
        width = 4 + max(len(cell.partition(":")[0]) for c in columns for cell in layout.sample(c))
        for block in reader.table.blocks(layout.wanted(columns)):
            for cells in block.cells.values():
                starts = pc.unique(pc.utf8_slice_codeunits(as_text(cells), 0, width))
                found |= date_order.unclear(dates.written_dates(starts))
            if _is_settled(reader, found):
                break
    return _Written(found, years)


def _is_settled(reader: RowReader, own: set[str]) -> bool:
    year_first = _year_first(reader, own)
    return year_first or (year_first is not None and _day_first(reader, own) is not None)
