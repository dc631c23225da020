"""What a label table's times count from: each way to read them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from har.errors import InputError
from har.importer.columns.rows import Rows
from har.importer.labels.label_tables import BOUNDS, LabelTable, spells_durations
from har.importer.rules import names
from har.importer.rules.cells import Floats
from har.importer.rules.notes import UnsettledError
from har.importer.time import ticks
from har.importer.time.dates import DAY_S, EPOCH_S, HOUR_S, has_date, is_dated
from har.importer.tracks.takes import Take

Frame = Literal["recording", "first_sample", "local", "utc"]

ELAPSED: tuple[Frame, ...] = ("recording", "first_sample")
HOW = {"recording": "on the recording's clock", "first_sample": "from the first sample"}
HOW |= {"local": "in local time", "utc": "in its own time zone"}
SAME_START_S = 0.5
NEARLY = 0.9


@dataclass(frozen=True)
class Placement:
    """One way to read a table's times."""

    frame: Frame
    start: Floats
    end: Floats
    how: str
    is_guess: bool = False
    is_time_of_day: bool = False
    is_hours_and_minutes: bool = False
    fits_other_days: bool = False


def from_clock(take: Take, frame: Frame, clock_s: Floats) -> Floats:
    local = take.local
    if frame == "local" and local:
        return local.of(clock_s)
    if frame == "utc" and local:
        return local.of(clock_s) if local.to_utc_s is None else clock_s + local.to_utc_s
    return clock_s - take.start_s if frame == "first_sample" else clock_s


def to_clock(take: Take, frame: Frame, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    local = take.local
    if local and (frame == "local" or (frame == "utc" and local.to_utc_s is None)):
        both = local.to_clock(np.column_stack([start, end]).ravel())
        return both[::2], both[1::2]
    shift = from_clock(take, frame, np.array([take.start_s]))[0] - take.start_s
    return start - shift, end - shift


def _between_changes(take: Take) -> Floats:
    """The take's recorded spans, cut where the clocks go back."""
    edges, local = take.recorded_s.ravel(), take.local
    changes = np.array(local.changes_s)[np.diff(local.offsets_s) < 0] if local else ()
    cuts = [at + lead for at in changes if edges.searchsorted(at) % 2 for lead in (-1e-3, 0)]
    return np.sort(np.r_[edges, cuts]).reshape(-1, 2)


class Coverage:
    """The time in which any of some takes has signal, in one frame."""

    def __init__(self, takes: Sequence[Take], frame: Frame) -> None:
        spans = np.vstack([from_clock(take, frame, _between_changes(take)) for take in takes])
        spans = spans[np.argsort(spans[:, 0], kind="stable")]
        self._edges = np.maximum.accumulate(spans.ravel())
        lengths = self._edges[1::2] - self._edges[::2]
        self._before = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()]).ravel()
        self.first_s, self.last_s = float(self._edges[0]), float(self._edges[-1])
        self.total_s = float(lengths.sum())

    def within(self, start: Floats, end: Floats) -> Floats:
        until_end, until_start = (np.interp(t, self._edges, self._before) for t in (end, start))
        return (until_end - until_start).clip(0)


FACTORS = {"mm:ss": 1, "hh:mm": 60}  # from a time with two fields, read as minutes and seconds
LONGEST_OVERNIGHT_S = 18 * HOUR_S  # a longer row that ends before its start is a typing error


class LabelTimes:
    """The times of those rows of a table that are about the same takes."""

    def __init__(self, table: LabelTable, rows: Rows, takes: Sequence[Take]) -> None:
        self._table, self._rows, self._takes = table, rows, takes
        own, theirs = table.reader.rules, takes[0].tracks[0].rules
        self.clock = theirs.label_clock or own.label_clock
        if "confidence" in table.reader.layout.roles:  # as `predict` writes it
            self.clock = self.clock or "first_sample"
        self.offset_s = theirs.label_offset_s or own.label_offset_s
        if "label_offset_s" not in theirs.model_fields_set | own.model_fields_set:
            self.offset_s = table.origin_s()
        self._short_times = own.label_times or _format_in(table.unit_of("start"))
        self._coverages: dict[Frame, Coverage] = {}

    @property
    def is_on_their_clock(self) -> bool:
        """Whether the times are known to count as the recordings' do, in whichever zone."""
        return self.clock in ELAPSED or "row" in self._table.unit_of("start")

    def is_in_utc(self, placement: Placement) -> bool:
        """Whether a reading takes the times for Unix time or UTC, which tell of no place."""
        return placement.frame == "utc" and not np.nan_to_num(self._rows["start_zone"]).any()

    def coverage(self, frame: Frame) -> Coverage:
        if frame not in self._coverages:
            self._coverages[frame] = Coverage(self._takes, frame)
        return self._coverages[frame]

    def landed(self, placement: Placement) -> Floats:
        """For each row, the seconds of its interval that lie on signal."""
        return self.coverage(placement.frame).within(placement.start, placement.end)

    def evidence(self, placement: Placement) -> Floats:
        """For each row, the seconds on signal that speak for this reading of the times.

        In a table with no ends, the last row always lasts to the end, so only its start counts.
        """
        start, landed = placement.start, self.landed(placement)
        if self._table.has_ends:
            return landed
        at_start = self.coverage(placement.frame).within(start - 1, start + 1)
        return np.where(start < start.max(), landed, at_start)

    def readings(self) -> list[Placement]:
        return list(self._of_moments() if self._table.has_moments else self._of_numbers())

    def _placed(self, frame: Frame, start: Floats, end: Floats, how: str = "") -> Placement:
        """One reading of the times, with the offset added and any missing ends filled in."""
        start, end = start + self.offset_s, end + self.offset_s
        if not self._table.has_ends:
            order = np.argsort(start, kind="stable")
            last_s = max(self.coverage(frame).last_s + self._takes[0].tracks[0].step_s, start.max())
            end[order] = np.r_[start[order][1:], last_s]
        return Placement(frame, start, end, how or HOW[frame])

    def _of_numbers(self) -> Iterator[Placement]:
        table, rows, track = self._table, self._rows, self._takes[0].tracks[0]
        stated = names.unit_of("time", table.unit_of("start"))
        guesses: dict[str, float] = {}
        may_be_rows = "row" in table.unit_of("start")
        if stated:
            units = [stated]
        elif rows["start"].min() > EPOCH_S[0]:
            units = [*ticks.UNITS, track.origin.time_unit]
        else:
            units = ["s", track.origin.time_unit]
            if not (np.nan_to_num(np.r_[rows["start"], rows["end"]]) % 1).any():
                guesses = {"ms": 1e-3, "rows": track.step_s}
        sizes = {unit: ticks.seconds_of(unit) for unit in units if unit}
        for unit, size in (sizes | {u: s for u, s in guesses.items() if u not in sizes}).items():
            start = rows["start"] * size
            end = start + self._durations(size) if self.has_durations else rows["end"] * size
            frames = list(ELAPSED)
            if unit == "rows":
                frames = ["first_sample"]
            elif is_dated(start.min()) and self._takes[0].local:
                # Dates and times have no Unix time of their own that a table could repeat.
                is_calendar = track.origin.has_moments and not self.is_on_their_clock
                frames = ["utc"] if is_calendar else [*frames, "utc"]
            for frame in frames:
                how = f"in {unit} {HOW[frame]}"
                is_guess = unit not in sizes and not (unit == "rows" and may_be_rows)
                yield replace(self._placed(frame, start, end, how), is_guess=is_guess)
        if not stated and (days := self._of_spreadsheet_days()):
            yield days
        if not stated and self._takes[0].local and (scale := self._scale_of_minutes()):
            fields = (np.divmod(np.rint(rows[bound] * scale), 100) for bound in BOUNDS)
            start_s, end_s = (HOUR_S * hours + 60 * minutes for hours, minutes in fields)
            if self._has_known_ends:
                end_s = start_s + self._durations(None) if self.has_durations else end_s
                yield self._on_its_days(start_s, end_s)

    @property
    def _has_known_ends(self) -> bool:
        """Whether the rows' ends can be told without the unit of their starts."""
        table = self._table
        return (
            not self.has_durations
            or bool(table.unit_of("duration"))
            or spells_durations(table.reader)
        )

    def _of_spreadsheet_days(self) -> Placement | None:
        """The times as dates that lost their format, as 45371.378, if those are near the takes."""
        start, end = ((self._rows[b] - ticks.SPREADSHEET_1970_DAYS) * DAY_S for b in BOUNDS)
        first_s = self._takes[0].local_time_s(self._takes[0].start_s)
        is_near = first_s and np.abs(start - first_s).max() < 366 * DAY_S
        if not is_near or not (start % DAY_S).any() or not self._has_known_ends:
            return None
        end = start + self._durations(None) if self.has_durations else end
        return self._placed("local", start, end, "as a spreadsheet's days, in local time")

    def _scale_of_minutes(self) -> int:
        """The factor that makes times of day hhmm: 100 for 09.05, 1 for 0905, and else 0."""
        layout = self._table.reader.layout
        cells = [c for b in BOUNDS if b in layout.roles for c in layout.sample(layout.roles[b])]
        if all(re.fullmatch(r"([01]?\d|2[0-4])\.[0-5]\d", cell) for cell in cells):
            return 100
        is_padded = any(cell.startswith("0") and cell.strip("0") for cell in cells)
        return int(is_padded and all(re.fullmatch(r"([01]\d|2[0-4])[0-5]\d", c) for c in cells))

    @property
    def has_durations(self) -> bool:
        return self._table.has_ends and "end" not in self._table.reader.layout.roles

    def _durations(self, start_unit_s: float | None, short_factor: int = 1) -> Floats:
        layout, rows = self._table.reader.layout, self._rows
        if spells_durations(self._table.reader):
            return rows["duration"]
        if layout.holds_moments(layout.roles["duration"]):
            stated = _format_in(self._table.unit_of("duration")) or self._short_times
            if not stated and rows["duration_is_short"].any() and not rows["start_is_short"].any():
                raise UnsettledError(
                    f"{self._table.location}: its durations may be hours and minutes, or minutes "
                    "and seconds.",
                    "label_times: hh:mm",
                    "label_times: mm:ss",
                    files=[self._table.reader.table.name],
                )
            factor = FACTORS.get(stated or "", short_factor)
            return rows["duration"] * np.where(rows["duration_is_short"], factor, 1)
        unit = names.unit_of("time", self._table.unit_of("duration"))
        if not unit and not start_unit_s:
            title = layout.title(layout.roles["duration"])
            raise InputError(
                f"{self._table.location}: '{title}' names no unit. Call it '{title} (s)' or "
                f"'{title} (min)'."
            )
        return rows["duration"] * (ticks.seconds_of(unit) if unit else start_unit_s)

    @cached_property
    def is_daytime(self) -> bool:
        """Whether the times look like times of day: elapsed ones would begin near 0:00."""
        return self._table.has_moments and bool(self._as_time_of_day("start")[0] >= HOUR_S)

    @cached_property
    def is_zoned(self) -> bool:
        return bool(np.isfinite(self._rows["start_zone"]).any())

    def _as_time_of_day(self, role: str) -> Floats:
        return self._rows[role] * np.where(self._rows[f"{role}_is_short"], 60, 1)

    def _of_moments(self) -> Iterator[Placement]:
        rows, local = self._rows, self._takes[0].local
        if self._table.has_dates:
            yield from self._of_dates()
            return
        is_short = bool(rows["start_is_short"].any() or rows["end_is_short"].any())
        factors = [FACTORS[self._short_times]] if self._short_times else [1, 60]
        for factor in factors if is_short else [1]:
            start, end = (rows[b] * np.where(rows[f"{b}_is_short"], factor, 1) for b in BOUNDS)
            end = start + self._durations(None, factor) if self.has_durations else end
            options = [self._placed(frame, start, end) for frame in ELAPSED]
            is_elapsed = names.unit_of("time", self._table.unit_of("start"))
            if local and not is_elapsed and start.max() <= DAY_S and (factor == 60 or not is_short):
                options.append(self._on_its_days(start, end))
            if is_short and factor == 1 and len(factors) > 1 and local and self.is_daytime:
                is_clock = self._as_time_of_day("start").max() <= DAY_S  # else no diary's
                options = [replace(option, is_guess=is_clock) for option in options]
            if is_short:
                said = "hours and minutes" if factor == 60 else "minutes and seconds"
                options = [replace(o, how=f"as {said}, {o.how}") for o in options]
            yield from (replace(o, is_hours_and_minutes=is_short and factor == 60) for o in options)

    def _of_dates(self) -> Iterator[Placement]:
        rows = self._rows
        start = rows["start"]
        end = start + self._durations(None, 60) if self.has_durations else rows["end"]
        if np.nan_to_num(end).max() <= DAY_S:  # only the start has a date
            zone = np.nan_to_num(rows["start_zone"])
            end = (start + zone) // DAY_S * DAY_S - zone + self._as_time_of_day("end")
        layout = self._table.reader.layout
        if "end" in layout.roles and "end_date" not in layout.roles and not self._has_end_dates:
            end = self._past_midnight(start, end)
        if not self.is_zoned:
            yield self._placed("local", start, end)
            return
        local = self._takes[0].local
        if local and local.to_utc_s is None:  # the logger was set to the diary's local time
            zones = [np.nan_to_num(rows[f"{b}_zone"], nan=rows["start_zone"][0]) for b in BOUNDS]
            yield self._placed("local", start + zones[0], end + zones[1])
        yield self._placed("utc", start, end)

    @property
    def _has_end_dates(self) -> bool:
        layout = self._table.reader.layout
        return any(map(has_date, layout.sample(layout.roles["end"])))

    def _past_midnight(self, start: Floats, end: Floats) -> Floats:
        is_overnight = (end < start) & (end + DAY_S - start <= LONGEST_OVERNIGHT_S)
        # 12:55 to 1:05 is more likely ten minutes on a twelve-hour clock than half a day.
        is_afternoon = (start % DAY_S < 13 * HOUR_S) & (end + DAY_S / 2 - start <= 4 * HOUR_S)
        return end + DAY_S * (is_overnight & ~is_afternoon)

    def _on_its_days(self, start: Floats, end: Floats) -> Placement:
        """Times of day, put on the days on which they best fit the signal.

        A diary in the order of time is moved as a whole; any other, row by row.
        """
        coverage, end = self.coverage("local"), self._past_midnight(start, end)
        days = DAY_S * np.arange(coverage.first_s // DAY_S - 1, coverage.last_s // DAY_S + 1)
        passed = DAY_S * np.r_[0, np.diff(start) < -2 * HOUR_S].cumsum()
        earlier = days[0] - DAY_S * np.arange(min(passed[-1] // DAY_S, 31), 0, -1)
        firsts = np.r_[earlier, days] if passed[-1] <= 366 * DAY_S else days
        options = [
            self._placed("local", start + passed + day, end + passed + day) for day in firsts
        ]
        totals = np.array([self.evidence(option).sum() for option in options])
        best = options[int(totals.argmax())]
        best = replace(best, fits_other_days=(totals > NEARLY * totals.max()).sum() > 1)
        if coverage.last_s - coverage.first_s <= DAY_S and self._table.has_ends:
            own = days[np.argmax([coverage.within(start + d, end + d) for d in days], axis=0)]
            by_row = self._placed("local", start + own, end + own)
            if self.landed(by_row).sum() > totals.max() + SAME_START_S:
                best = by_row
        return replace(best, how="as times of day", is_time_of_day=True)


def _format_in(unit: str) -> str | None:
    """The time format that a header such as "start (hh:mm)" names, if any."""
    letters = "".join(filter(str.isalpha, unit.lower()))
    return {"hhmm": "hh:mm", "hmm": "hh:mm", "mmss": "mm:ss"}.get(letters)
