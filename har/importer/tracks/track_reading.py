"""A table's rows, sorted into one track for each person, take, device and sensor."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.data.paging import Spool
from har.data.quantiles import median
from har.errors import first_few
from har.importer.columns.rows import RowReader, Rows, joined, taken
from har.importer.columns.time_column import Series, Timing
from har.importer.rules import cells, limits, names
from har.importer.rules.notes import Notes
from har.importer.time import clocks
from har.importer.time.aligning import MAX_DELAY_S, MAX_GAP_S
from har.importer.tracks import held_rows
from har.importer.tracks.sensor_track import Origin, Track, spooled

PART_ROWS = 2**20
SHOWN_COLUMNS = 8
STRAY_S = 10.0
GROUPING_ROLES = ("subject", "take", "placement", "sensor")


class _NotInOrderError(Exception):
    """The file's time does not rise from part to part, so it must be read whole."""


@dataclass
class _Group:
    """The rows of a file that share their subject, take, device and sensor."""

    said: dict[str, str]
    series: Series
    tracks: dict[int, Track] = field(default_factory=dict)  # by triad
    has_restarts: bool = False


class TrackReader:
    def __init__(self, rows: RowReader, origin: Origin) -> None:
        self.rows, self.origin, self._layout = rows, origin, rows.layout
        kept = origin.device if origin.is_from_training else None
        self.timing = Timing(rows, kept.rate_hz if kept else None)
        self.timing.unit_of_device = (kept and kept.time_unit) or ""
        self._roles = [*GROUPING_ROLES, *["label"] * origin.rules.split_by_label]
        for role, column in rows.text_columns.items():
            title = self._layout.header[column]
            rows.notes.infer(f"{role.capitalize()}: the column '{title}'", origin.location)
        used = {*self._layout.roles.values(), *(c for t in self._layout.triads for c in t.columns)}
        titles = (self._layout.title(c) for c in range(len(self._layout.header)) if c not in used)
        if unread := list(filter(None, titles)):
            rows.notes.infer(f"Not read: {first_few(unread, SHOWN_COLUMNS)}", origin.location)

    def read(self, spool: Spool, notes: Notes) -> list[Track]:
        about_the_file = self.rows.notes
        try:
            tracks = self._read(spool, PART_ROWS)
        except _NotInOrderError:
            what = f"{self.origin.location}, whose rows are not in the order of time,"
            limits.check_size(what, self.rows.table.n_bytes, limits.MAX_WHOLE_BYTES)
            tracks = self._read(spool, np.inf)
        finally:
            about_the_rows, self.rows.notes = self.rows.notes, about_the_file
        notes.add(about_the_file)
        notes.add(about_the_rows)
        self.origin.time_unit = self.timing.unit if self.timing.has_column else ""
        self.origin.rate_hz, self.origin.has_moments = self.timing.rate_hz, self.timing.has_moments
        return tracks

    def _read(self, spool: Spool, part_rows: float) -> list[Track]:
        self.rows.notes, self.timing.unit = Notes(), ""  # an attempt that fails leaves no trace
        groups: dict[tuple[int, ...], _Group] = {}
        for part, is_whole in self._parts(part_rows):
            for key, rows in self._split(part).items():
                if key not in groups and len(rows["line"]) == 1:
                    what = "Dropped rows that are the only one of their subject, take, device or "
                    self._count(what + "sensor: {}", rows["line"])
                    continue
                if key not in groups:
                    said = dict(zip(self._roles, (self.rows.texts[c] for c in key), strict=True))
                    groups[key] = _Group(said, Series(self.timing))
                self._add(groups[key], rows, spool, is_whole)
        for group in groups.values():
            self._finish(group)
        return [track for group in groups.values() for _, track in sorted(group.tracks.items())]

    def _parts(self, part_rows: float) -> Iterator[tuple[Rows, bool]]:
        """The file's rows part by part, each with whether it is the whole file."""
        held: list[Rows] = []
        is_whole = True
        for index, block in enumerate(self._blocks()):
            # A rate past the limits is refused at the first block, not after the whole file.
            if index == 0 and "time" in block and len(block["time"]) > 10_000:
                longest = max(self._split(block).values(), key=lambda rows: len(rows["line"]))
                if (np.diff(longest["time"]) >= 0).all():
                    self.timing.settle(longest, self.rows.notes)
            if sum(len(rows["line"]) for rows in held) >= part_rows:
                part, held, is_whole = joined(held), [], False
                end = _end_of_whole_stamps(part)
                held.append(taken(part, slice(end, None)))
                yield self._settled(taken(part, slice(end))), False
            held.append(block)
        if any(len(rows["line"]) for rows in held):
            yield self._settled(joined(held)), is_whole

    def _blocks(self) -> Iterator[Rows]:
        """The file's rows, with those that it leaves out, and the labels that it keeps apart."""
        rows, first_line = self.rows, None
        column = held_rows.index_column(rows)
        for block in rows.blocks() if column is None else held_rows.with_held_rows(rows, column):
            if rows.table.labels and "label" not in block and len(lines := block["line"]):
                first_line = lines[0] if first_line is None else first_line
                block["label"] = np.zeros(len(lines), np.int16)
                for *span, label in rows.table.labels:
                    start, stop = (lines - first_line).searchsorted(span)
                    block["label"][start:stop] = rows.code_of(label, "label")
                rows.notes.infer("Label: from Edge Impulse's export", self.origin.location)
            yield block

    def _settled(self, part: Rows) -> Rows:
        if not self.timing.unit:
            longest = max(self._split(part).values(), key=lambda rows: len(rows["line"]))
            if len(longest["line"]) > 1:
                self.timing.settle(longest, self.rows.notes)
        return part

    def _split(self, rows: Rows) -> dict[tuple[int, ...], Rows]:
        def key(own: Rows) -> tuple[int, ...]:
            return tuple(int(own[role][0]) if role in own else 0 for role in self._roles)

        varying = {role: rows[role] for role in self._roles if role in rows and np.ptp(rows[role])}
        if not varying:
            return {key(rows): rows}
        indices = pd.DataFrame(varying).groupby(list(varying), sort=False).indices.values()
        return {key(own): own for own in (taken(rows, np.asarray(which)) for which in indices)}

    def _add(self, group: _Group, rows: Rows, spool: Spool, is_whole: bool) -> None:
        if group.said["sensor"] and not names.sensor_in(group.said["sensor"]):
            self._count("Skipped rows of other sensors: {}", rows["line"])
            return
        series, is_stamped = group.series, "time" in rows
        rows = rows | {"time": series.seconds(rows)}
        rows.pop("zone", None)
        if is_stamped:
            rows, group.has_restarts = self._in_order(rows)
        times = rows["time"]
        if not is_whole and (group.has_restarts or times[0] < series.last_s - MAX_DELAY_S):
            raise _NotInOrderError
        if times[0] <= series.last_s:  # a few rows were late across the border of two parts
            self._count(
                "Dropped rows that were out of order: {}", rows["line"][times <= series.last_s]
            )
            rows = taken(rows, times > series.last_s)
        series.first_s, series.last_s = min(series.first_s, times[0]), max(series.last_s, times[-1])
        is_sentinel = cells.sentinel_rows(rows["values"])
        what = "Dropped rows that hold a code for no measurement, such as -9999: {}"
        self._count(what, rows["line"][is_sentinel.any(axis=1)])
        is_kept = _fresh_samples(rows["time"], rows["values"]) & ~is_sentinel
        labels = rows.get("label", np.zeros(len(rows["line"]), np.int16))
        # Sensors that keep every row share one copy of the times and labels.
        triads = range(len(self._layout.triads))
        for sharing in [triads] if is_kept.all() else [[index] for index in triads]:
            kept = is_kept[:, sharing[0]]
            if kept.sum() <= (sharing[0] not in group.tracks):
                continue
            which = slice(None) if kept.all() else kept
            values = (rows["values"][which, index] for index in sharing)
            chunks = spooled(spool, rows["time"][which], labels[which], values)
            codes = np.flatnonzero(np.bincount(labels[which])).tolist() if "label" in rows else [0]
            for index, chunk in zip(sharing, chunks, strict=True):
                track = group.tracks.setdefault(index, self._new_track(group.said, index))
                track.chunks.append(chunk)
                track.label_codes.update(codes)

    def _new_track(self, said: dict[str, str], index: int) -> Track:
        rules, triad = self.origin.rules, self._layout.triads[index]
        by_row = names.sensor_in(said["sensor"])
        return Track(
            self.origin,
            triad,
            f"{triad.title} of {by_row}" if by_row else triad.title,
            rules.subject or said["subject"],
            "/".join(filter(None, (said["take"], said.get("label")))),
            rules.placement or triad.placement or said["placement"].lower(),
            (len(self._layout.triads) == 1 and rules.sensor) or by_row or triad.sensor,
        )

    def _finish(self, group: _Group) -> None:
        if not group.tracks:
            return
        series, metadata = group.series, self.origin.metadata
        local = self.timing.local_time(series)
        if local and (zone := self.origin.rules.timezone or (metadata and metadata.timezone)):
            local = local.in_zone(zone, series.first_s, series.last_s)
        for track in group.tracks.values():
            track.local, track.has_restarts = local, group.has_restarts
        if series.unwrapper.n_jumps:
            kind = "the clocks change" if series.unwrapper.is_calendar else "the counter wraps"
            self.rows.notes.infer(f"Time: {kind}, and the recording goes on", self.origin.location)

    def _count(self, what: str, lines: NDArray[np.int64]) -> None:
        if len(lines):
            self.rows.notes.count(what, len(lines), self.origin.location, int(lines.min()))

    def _in_order(self, rows: Rows) -> tuple[Rows, bool]:
        location, notes = self.origin.location, self.rows.notes
        if (is_copy := _copies(rows)).any():
            self._count("Dropped rows that are copies of others: {}", rows["line"][is_copy])
            rows = taken(rows, ~is_copy)
        clock = clocks.set_in_order(rows["time"], 1 / (self.timing.rate_hz or np.inf))
        if clock.n_moved or clock.n_restarts:
            line = int(rows["line"][1:][np.diff(rows["time"]) < 0][0])
            notes.count("Sorted rows that were out of order: {}", clock.n_moved, location, line)
            what = "Restarts of the clock, after which the next take is put 20 s later: {}"
            notes.count(what, clock.n_restarts, location, line)
            rows = taken(rows, clock.rows)
        if clock.evened:
            notes.infer(f"Time: {clock.evened}, so samples are spread evenly", location)
        rows = rows | {"time": clock.times_s}
        # One stamp of 0 among dates would otherwise be the recording's start.
        is_apart = np.concatenate([[True], np.diff(clock.times_s) > STRAY_S, [True]])
        if (is_stray := is_apart[:-1] & is_apart[1:]).any() and not is_stray.all():
            self._count(
                "Dropped rows whose time is far from all others: {}", rows["line"][is_stray]
            )
            rows = taken(rows, ~is_stray)
        return rows, bool(clock.n_restarts)


def _end_of_whole_stamps(part: Rows) -> int:
    """The row at which to cut a part, so that the rows of its last stamp wait for the next.

    Rows that share a rounded stamp must be spread together.
    """
    if "time" not in part:
        return len(part["line"])
    return len(part["line"]) - int((part["time"] != part["time"][-1])[::-1].argmax())


def _copies(rows: Rows) -> NDArray[np.bool_]:
    """Which rows repeat an earlier row's time and values.

    No row does under a coarse clock, where a still sensor's equal rows are samples of their own.
    """
    times = rows["time"]
    if (times[1:] > times[:-1]).all():
        return np.zeros(len(times), bool)
    frame = pd.DataFrame(rows["values"].reshape(len(times), -1)).assign(time=times)
    is_copy = frame.duplicated().to_numpy()
    n_repeated_stamps = len(times) - len(np.unique(times))
    is_coarse = 2 * is_copy.sum() < n_repeated_stamps or n_repeated_stamps > 0.7 * len(times)
    return is_copy & (not is_coarse)


def _fresh_samples(times_s: cells.Floats, values: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Which values are new measurements, as a (row, triad) mask.

    Some apps write a row whenever any sensor reports, and repeat the other sensors' values.
    """
    is_there = ~np.isnan(values[:, :, 0])
    steps = np.diff(times_s[:2000])
    if values.shape[1] < 2 or len(steps) < 20 or median(np.abs(steps / steps.mean() - 1)) < 0.2:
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
