"""A table's rows, sorted into one track for each person, take, device and sensor."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.datasets.importer import cells, clocks, names
from har.datasets.importer.layout import Triad
from har.datasets.importer.mapping import Rules, settle
from har.datasets.importer.notes import Notes
from har.datasets.importer.rows import RowReader, Rows, joined, taken
from har.datasets.timestamps import MAX_GAP_S
from har.errors import InputError

SHOWN_COLUMNS = 8
STRAY_S = 10.0
GROUPING_ROLES = ("subject", "take", "placement", "sensor")


@dataclass(eq=False)
class Track:
    """One sensor's samples in rising time. Later steps fill in what the table does not say."""

    location: str
    name: PurePosixPath
    rules: Rules
    triad: Triad
    times_s: cells.Floats
    values: NDArray[np.float32]  # (row, axis), as in the file
    labels: NDArray[np.int16] | None  # indices into `texts`
    texts: list[str]
    subject: str
    take: str
    placement: str
    sensor: str
    time_unit: str = "s"
    has_restarts: bool = False
    factor: float = 0.0  # to our unit and sign

    @cached_property
    def step_s(self) -> float:
        return clocks.usual_step(self.times_s)


class TrackReader:
    def __init__(self, rows: RowReader, notes: Notes) -> None:
        self._rows, self._notes = rows, notes
        self.location, self._layout, self._rules = rows.table.location, rows.layout, rows.rules
        self.name = rows.table.name
        self._time_unit: str | None = None
        if "time" not in self._layout.roles and self._rules.rate_hz is None:
            raise InputError(
                f"{self.location} has no time column, so its rate is needed. "
                f"{settle('rate_hz: 50', 'columns: {ITS_NAME: time}')}"
            )
        for role, column in rows.text_columns.items():
            title = self._layout.header[column]
            notes.infer(f"{role.capitalize()}: the column '{title}'", self.location)
        used = {*self._layout.roles.values(), *(c for t in self._layout.triads for c in t.columns)}
        if unread := [name for c, name in enumerate(self._layout.header) if name and c not in used]:
            more = f" and {len(unread) - SHOWN_COLUMNS} more" * (len(unread) > SHOWN_COLUMNS)
            notes.infer(f"Not read: {', '.join(unread[:SHOWN_COLUMNS])}{more}", self.location)

    def blocks(self) -> Iterator[Rows]:
        """A rate past the limits is refused at the first block, not after the whole file."""
        for index, rows in enumerate(self._rows.blocks()):
            if index == 0 and "time" in rows and len(rows["time"]) > 10_000:
                times = max((group["time"] for group in _groups(rows)), key=len)
                if (np.diff(times) >= 0).all():
                    self._settle_clock(times)
            yield rows

    def read(self) -> list[Track]:
        parts = list(self.blocks())
        return self.tracks(joined(parts)) if parts else []

    def tracks(self, rows: Rows, first_row: int = 0) -> list[Track]:
        """`first_row` counts the rows before these, for a file with no clock."""
        groups = _groups(rows)
        if lone := [int(group["line"][0]) for group in groups if len(group["line"]) == 1]:
            what = "Dropped rows that are the only one of their subject, take, device or sensor: {}"
            self._notes.count(what, len(lone), self.location, min(lone))
        groups = [group for group in groups if len(group["line"]) > 1]
        if groups and "time" in rows and self._time_unit is None:
            self._settle_clock(max((group["time"] for group in groups), key=len))
        return [track for group in groups for track in self._of_group(group, first_row)]

    def _settle_clock(self, times: cells.Floats) -> None:
        column = self._layout.roles["time"]
        title, stated = self._layout.header[column], self._layout.columns[column].unit
        if self._layout.holds_moments(column):
            unit, how = "s", "dates or clock times"
        else:
            unit = self._rules.time_unit or names.unit_of("time", stated) or ""
            how = (
                unit or f"{(unit := clocks.guess_unit(times, self.location, title))}, by its steps"
            )
        clocks.check_rate(times * (names.factor_of("time", unit) or 1), self.location, title)
        self._notes.infer(f"Time: '{title}', in {how}", self.location)
        self._time_unit = unit

    def _of_group(self, rows: Rows, first_row: int) -> Iterator[Track]:
        rules, texts, has_restarts = self._rules, self._rows.texts, False
        said = {role: texts[rows[role][0]] if role in rows else "" for role in GROUPING_ROLES}
        if "time" in rows:
            rows, has_restarts = self._in_order(rows)
        else:
            assert rules.rate_hz
            rows = rows | {"time": (first_row + np.arange(len(rows["line"]))) / rules.rate_hz}
            self._notes.infer(f"Time: no column, so {rules.rate_hz:g} Hz as given", self.location)
        sensor = names.sensor_in(said["sensor"])
        if said["sensor"] and not sensor:
            self._notes.count("Skipped rows of other sensors: {}", len(rows["line"]), self.location)
            return
        is_fresh = _fresh_samples(rows["time"], rows["values"])
        for index, triad in enumerate(self._layout.triads):
            kept = is_fresh[:, index]
            own = slice(None) if kept.all() else kept
            if kept.sum() > 1:
                yield Track(
                    self.location,
                    self.name,
                    rules,
                    triad,
                    rows["time"][own],
                    rows["values"][own, index],
                    rows["label"][own] if "label" in rows else None,
                    texts,
                    rules.subject or said["subject"],
                    said["take"],
                    rules.placement or triad.placement or said["placement"].lower(),
                    (len(self._layout.triads) == 1 and rules.sensor) or sensor or triad.sensor,
                    self._time_unit or "s",
                    has_restarts,
                )

    def _in_order(self, rows: Rows) -> tuple[Rows, bool]:
        location, count = self.location, self._notes.count
        times = rows["time"] * (names.factor_of("time", self._time_unit or "s") or 1)
        column = self._layout.roles["time"]
        if self._layout.holds_moments(column) and times.max() < cells.DAY_S:
            has_hours = any(cell.count(":") > 1 for cell in self._layout.sample(column))
            times = np.unwrap(times, period=cells.DAY_S if has_hours else 3600)
        rows = rows | {"time": times}
        if (is_copy := _copies(rows)).any():
            what = "Dropped rows that are copies of others: {}"
            count(what, int(is_copy.sum()), location, int(rows["line"][is_copy][0]))
            rows = taken(rows, ~is_copy)
        clock = clocks.set_in_order(rows["time"])
        if clock.n_moved or clock.n_restarts:
            line = int(rows["line"][1:][np.diff(rows["time"]) < 0][0])
            count("Sorted rows that were out of order: {}", clock.n_moved, location, line)
            what = "Restarts of the clock, after which the next take is put 20 s later: {}"
            count(what, clock.n_restarts, location, line)
            rows = taken(rows, clock.rows)
        if clock.rounded_to_s:
            text = f"Time: rounded to {clock.rounded_to_s:g} s, so samples are spread evenly"
            self._notes.infer(text, location)
        rows = rows | {"time": clock.times_s}
        # One stamp of 0 among dates would otherwise be the recording's start.
        is_apart = np.diff(clock.times_s, prepend=-np.inf, append=np.inf) > STRAY_S
        if (is_stray := is_apart[:-1] & is_apart[1:]).any() and not is_stray.all():
            what = "Dropped rows whose time is far from all others: {}"
            count(what, int(is_stray.sum()), location, int(rows["line"][is_stray].min()))
            rows = taken(rows, ~is_stray)
        return rows, bool(clock.n_restarts)


def _groups(rows: Rows) -> list[Rows]:
    keys = {r: rows[r] for r in GROUPING_ROLES if r in rows and len(rows[r]) and np.ptp(rows[r])}
    if not keys:
        return [rows]
    groups = pd.DataFrame(keys).groupby(list(keys), sort=False).indices
    return [taken(rows, np.asarray(which)) for which in groups.values()]


def _copies(rows: Rows) -> NDArray[np.bool_]:
    """Under a coarse clock, a still sensor's equal rows are samples of their own."""
    times = rows["time"]
    if (np.diff(times) > 0).all():
        return np.zeros(len(times), bool)
    frame = pd.DataFrame(rows["values"].reshape(len(times), -1)).assign(time=times)
    is_copy = frame.duplicated().to_numpy()
    n_repeated_stamps = len(times) - len(np.unique(times))
    is_coarse = 2 * is_copy.sum() < n_repeated_stamps or n_repeated_stamps > 0.7 * len(times)
    return is_copy & (not is_coarse)


def _fresh_samples(times_s: cells.Floats, values: NDArray[np.float32]) -> NDArray[np.bool_]:
    """(row, triad). Some apps write a row whenever any sensor reports, and repeat the others."""
    is_there = ~np.isnan(values[:, :, 0])
    steps = np.diff(times_s[:2000])
    if values.shape[1] < 2 or len(steps) < 20 or np.median(np.abs(steps / steps.mean() - 1)) < 0.2:
        return is_there
    is_new = np.ones_like(is_there)
    is_new[1:] = (values[1:] != values[:-1]).any(axis=2)
    if is_new.all(axis=1).mean() > 0.5:
        return is_there
    for triad in range(values.shape[1]):
        changes = times_s[is_new[:, triad]]
        run = is_new[:, triad].cumsum() - 1
        is_brief = (np.diff(changes, append=times_s[-1]) < MAX_GAP_S)[run]  # or it is dead
        is_there[:, triad] &= is_new[:, triad] | ~is_brief
        if len(changes) > 1 and not values[0, triad].any():  # 0 until its first report
            is_there[run == 0, triad] = False
    return is_there
