"""BORIS's exports: aggregated events (a row per interval) and tabular events (START and STOP).

BORIS has already added an observation's time offset to its events.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.files.annotations import Annotation, Rows, as_number, as_table, cell, filled_rows

_NO_SUBJECT = "no focal subject"
_UNSET = ("", "none", "na")  # of a modifier
_AS_WRITTEN = re.compile(r"\d+,\d{3}")  # BORIS gives three decimals, so no comma groups thousands
_KINDS = ("STATE", "POINT", "START", "STOP")


class _Header(NamedTuple):
    number: int  # of its row; version 7's tabular export has a title block above it
    columns: dict[str, int]
    kind_column: int


class _Event(NamedTuple):
    number: int
    kind: str
    observation: str
    subject: str
    behaviour: str
    modifiers: tuple[str, ...]
    time: str
    stop: str  # of a STATE


def recognises(head: Rows) -> bool:
    if not (header := _find_header(head)):
        return False
    first = next((row for _, row in filled_rows(head[header.number :])), None)
    return first is None or cell(first, header.kind_column).upper() in _KINDS


def read_rows(rows: Rows, location: str, *, with_modifiers: bool = True) -> Rows:
    header = _find_header(rows)
    events = list(_events(rows, header, location)) if header else []
    states = [event for event in events if event.kind == "STATE"] + _paired(events, location)
    states = states if with_modifiers else [state._replace(modifiers=()) for state in states]
    if all(_AS_WRITTEN.fullmatch(s.time) and _AS_WRITTEN.fullmatch(s.stop) for s in states):
        states = [
            s._replace(time=s.time.replace(",", "."), stop=s.stop.replace(",", ".")) for s in states
        ]
    # An observation's id is free text, so it names a recording only where it has to.
    has_several = len({event.observation for event in events}) > 1
    annotations = [
        Annotation(s.time, s.stop, _label(s), s.subject, s.observation if has_several else "")
        for s in states
    ]
    return as_table(annotations, "s")


def _label(event: _Event) -> str:
    """The behaviour and its modifiers, as "stairs up"."""
    parts = (part.strip() for text in event.modifiers for part in text.split("|"))
    return " ".join([event.behaviour, *(part for part in parts if part.lower() not in _UNSET)])


def _find_header(rows: Rows) -> _Header | None:
    for number, row in filled_rows(rows):
        # The user's own variables come first, so of two columns with one name the last is BORIS's.
        columns = {spelling_key(name): index for index, name in enumerate(row)}
        has_times = "time" in columns or {"start (s)", "stop (s)"} <= columns.keys()
        kind_column = columns.get("behavior type", columns.get("status"))
        if "behavior" in columns and has_times and kind_column is not None:
            return _Header(number, columns, kind_column)
    return None


def _events(rows: Rows, header: _Header, location: str) -> Iterator[_Event]:
    """The events other than points."""
    columns = header.columns
    modifiers = [index for name, index in columns.items() if name.startswith("modifier")]
    for number, row in filled_rows(rows):
        kind = cell(row, header.kind_column).upper()
        if number <= header.number or kind == "POINT" or row == rows[header.number - 1]:
            continue
        subject = cell(row, columns.get("subject"))
        event = _Event(
            number,
            kind,
            cell(row, columns.get("observation id")),
            "" if subject.lower() == _NO_SUBJECT else subject,
            cell(row, columns["behavior"]),
            tuple(cell(row, index) for index in modifiers),
            cell(row, columns.get("start (s)" if kind == "STATE" else "time")),
            cell(row, columns.get("stop (s)")),
        )
        times = (event.time, event.stop) if kind == "STATE" else (event.time,)
        if kind not in _KINDS or None in map(as_number, times):
            raise InputError(
                f"{location}, row {number}: expected an event of type {', '.join(_KINDS)} with "
                "its time in seconds. Mend the row, or export the events from BORIS again."
            )
        yield event


def _paired(events: list[_Event], location: str) -> list[_Event]:
    """Each START event, with the time of its STOP."""
    running: dict[tuple[object, ...], deque[_Event]] = defaultdict(deque)
    states = []
    for event in events:
        starts = running[event.observation, event.subject, event.behaviour, event.modifiers]
        if event.kind == "START":
            starts.append(event)
        elif event.kind == "STOP":
            if not starts:
                raise _unpaired(event, "START", location)
            states.append(starts.popleft()._replace(stop=event.time))
    if unfinished := [starts[0] for starts in running.values() if starts]:
        raise _unpaired(min(unfinished), "STOP", location)
    return sorted(states)


def _unpaired(event: _Event, absent: str, location: str) -> InputError:
    return InputError(
        f"{location}, row {event.number}: '{event.behaviour}' has a {event.kind} at {event.time} s "
        f"and no {absent}. Add the {absent} in BORIS, and export the events again."
    )
