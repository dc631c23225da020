"""What a label table's times count from: of all ways to read them, the one that fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import names, ticks
from har.datasets.importer.advice import UnsettledError
from har.datasets.importer.cells import Floats
from har.datasets.importer.dates import DAY_S, HOUR_S, has_date
from har.datasets.importer.label_tables import BOUNDS, LabelTable, bad_row
from har.datasets.importer.local_time import EPOCH_S, is_dated
from har.datasets.importer.rows import Rows
from har.datasets.importer.takes import Take
from har.errors import InputError

Frame = Literal["recording", "first_sample", "local", "utc"]

ELAPSED: tuple[Frame, ...] = ("recording", "first_sample")
HOW = {"recording": "on the recording's clock", "first_sample": "from the first sample"}
HOW |= {"local": "in local time", "utc": "in its own time zone"}
SAME_START_S = 0.5
LONGEST_OVERNIGHT_S = 18 * HOUR_S  # a longer row that ends before its start is a typing error
NEARLY = 0.9
GUESS_COVERS = 0.25  # of the signal, for a unit that neither table nor recording names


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


class Coverage:
    """The time in which any of some takes has signal, in one frame."""

    def __init__(self, takes: Sequence[Take], frame: Frame) -> None:
        spans = np.vstack([from_clock(take, frame, take.recorded_s) for take in takes])
        spans = spans[np.argsort(spans[:, 0], kind="stable")]
        self._edges = np.maximum.accumulate(spans.ravel())
        lengths = self._edges[1::2] - self._edges[::2]
        self._before = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()]).ravel()
        self.first_s, self.last_s = float(self._edges[0]), float(self._edges[-1])
        self.total_s = float(lengths.sum())

    def within(self, start: Floats, end: Floats) -> Floats:
        until_end, until_start = (np.interp(t, self._edges, self._before) for t in (end, start))
        return (until_end - until_start).clip(0)


class Placer:
    """For those rows of a table that are about the same takes."""

    def __init__(self, table: LabelTable, rows: Rows, takes: Sequence[Take]) -> None:
        self._table, self._rows, self._takes = table, rows, takes
        own, theirs = table.reader.rules, takes[0].tracks[0].rules
        self.clock = theirs.label_clock or own.label_clock
        self.offset_s = theirs.label_offset_s or own.label_offset_s
        header = "".join(filter(str.isalpha, table.unit_of("start").lower()))
        stated = {"hhmm": "hh:mm", "hmm": "hh:mm", "mmss": "mm:ss"}.get(header)
        self._short_times = own.label_times or stated
        self._coverages: dict[Frame, Coverage] = {}

    def coverage(self, frame: Frame) -> Coverage:
        if frame not in self._coverages:
            self._coverages[frame] = Coverage(self._takes, frame)
        return self._coverages[frame]

    def landed(self, placement: Placement) -> Floats:
        """Each row's seconds on signal."""
        return self.coverage(placement.frame).within(placement.start, placement.end)

    def best(self) -> Placement:
        options = list(self._of_moments() if self._table.has_moments else self._of_numbers())
        if self.clock:
            options = [o for o in options if self._is_allowed(o)] or options[:1]
        options = [option for option in options if not self._runs_backwards(option).any()] or [
            self._checked(options[-1])
        ]
        merits = [self._merit(option) for option in options]
        top = max(merits)
        for option, merit in zip(options, merits, strict=True):
            is_preferred = self._is_zoned or (self._is_daytime and option.is_time_of_day)
            if merit and merit >= NEARLY * top and is_preferred:
                return self._checked(option)
        best = options[merits.index(top)]
        same = [o for o, m in zip(options, merits, strict=True) if m and self._is_same(o, best)]
        for option, merit in zip(options, merits, strict=True):
            if merit and not any(option is each for each in same):
                self._refuse_if_rival(best, top, option, merit, same)
        return self._checked(same[0] if same else best)

    def _is_allowed(self, option: Placement) -> bool:
        if self.clock == "time_of_day":
            return option.frame in ("local", "utc")
        if self.clock == "first_sample":
            return option.frame == "first_sample"
        has_no_clock = not self._takes[0].tracks[0].origin.time_unit
        return option.frame != "first_sample" or has_no_clock

    def _merit(self, option: Placement) -> float:
        """The share of rows that land counts too: in too long a unit, one row covers it all."""
        landed = self.landed(option)
        if option.is_guess and landed.sum() < GUESS_COVERS * self.coverage(option.frame).total_s:
            return 0.0
        if not self._table.has_ends:  # the last moment lasts to the end, wherever it lies
            starts = self.coverage(option.frame).within(option.start - 1, option.start + 1)
            landed = np.where(option.start < option.start.max(), landed, starts)
        share = landed.sum() / max((option.end - option.start)[landed > 0].sum(), 1e-9)
        return float(landed.sum() * share * (landed > 0).mean())

    def _is_same(self, one: Placement, other: Placement) -> bool:
        ours, theirs = (to_clock(self._takes[0], p.frame, p.start, p.end)[0] for p in (one, other))
        return bool(np.abs(ours - theirs).max() < SAME_START_S)

    def _refuse_if_rival(
        self, best: Placement, top: float, other: Placement, merit: float, same: list[Placement]
    ) -> None:
        table, take = self._table, self._takes[0]
        files = [table.reader.table.name]
        if best.is_hours_and_minutes != other.is_hours_and_minutes:
            landed_s = self.landed(other).sum()
            if best.is_hours_and_minutes:
                is_rival = landed_s >= NEARLY * (other.end - other.start).sum()
                is_rival &= not any(placement.is_time_of_day for placement in same)
            else:  # a diary of the whole day, of which the recording is a part
                is_rival = landed_s > self.coverage(other.frame).total_s / 2
                is_rival &= other.is_time_of_day and self._is_daytime
            if merit > top / 2 or is_rival:
                raise UnsettledError(
                    f"{table.location}: its times fit {take.name} both as hours and minutes, and "
                    "as minutes and seconds.",
                    "label_times: hh:mm",
                    "label_times: mm:ss",
                    files=files,
                )
        elif merit > top / 2 and not other.is_guess and best.frame != other.frame:
            clocks = ("time_of_day" if p.frame == "local" else p.frame for p in (best, other))
            raise UnsettledError(
                f"{table.location}: its times fit {take.name}, which starts at "
                f"{take.shown_time(take.start_s)}, both {HOW[best.frame]} and "
                f"{HOW[other.frame]}.",
                *(f"label_clock: {clock}" for clock in clocks),
                files=files,
            )

    def _runs_backwards(self, option: Placement) -> NDArray[np.bool_]:
        """The rows that end before they start, other than in the hour that is repeated."""
        is_bad = option.end < option.start
        if is_bad.any():
            start, end = to_clock(self._takes[0], option.frame, option.start, option.end)
            is_bad &= end < start
        return is_bad

    def _checked(self, placement: Placement) -> Placement:
        if placement.fits_other_days:
            raise InputError(
                f"{self._table.location}: its times of day fit more than one day of "
                f"{self._takes[0].name}. Add a column `date`."
            )
        if (is_bad := self._runs_backwards(placement)).any():
            raise bad_row(self._table.location, int(self._rows["line"][is_bad][0]))
        return placement

    def _placed(self, frame: Frame, start: Floats, end: Floats, how: str = "") -> Placement:
        """Fills in the ends of a table that has durations, or only moments."""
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
            end = start + self._durations(size) if self._has_durations else rows["end"] * size
            frames = list(ELAPSED)
            if unit == "rows":
                frames = ["first_sample"]
            elif is_dated(start.min()) and self._takes[0].local:
                frames.append("utc")
            for frame in frames:
                how = f"in {unit} {HOW[frame]}"
                is_guess = unit not in sizes and not (unit == "rows" and may_be_rows)
                yield replace(self._placed(frame, start, end, how), is_guess=is_guess)

    @property
    def _has_durations(self) -> bool:
        return self._table.has_ends and "end" not in self._table.reader.layout.roles

    def _durations(self, start_unit_s: float | None, short_factor: int = 1) -> Floats:
        layout, rows = self._table.reader.layout, self._rows
        if layout.holds_moments(layout.roles["duration"]):
            return rows["duration"] * np.where(rows["duration_is_short"], short_factor, 1)
        unit = names.unit_of("time", self._table.unit_of("duration"))
        if not unit and not start_unit_s:
            title = layout.title(layout.roles["duration"])
            raise InputError(
                f"{self._table.location}: '{title}' names no unit. Call it '{title} (s)' or "
                f"'{title} (min)'."
            )
        return rows["duration"] * (ticks.seconds_of(unit) if unit else start_unit_s)

    @cached_property
    def _is_daytime(self) -> bool:
        """Times since the recording's start would begin near 0:00."""
        return self._table.has_moments and self._as_time_of_day("start")[0] >= HOUR_S

    @cached_property
    def _is_zoned(self) -> bool:
        return bool(np.isfinite(self._rows["start_zone"]).any())

    def _as_time_of_day(self, role: str) -> Floats:
        return self._rows[role] * np.where(self._rows[f"{role}_is_short"], 60, 1)

    def _of_moments(self) -> Iterator[Placement]:
        rows, local = self._rows, self._takes[0].local
        if is_dated(rows["start"].max()):
            yield from self._of_dates()
            return
        is_short = bool(rows["start_is_short"].any() or rows["end_is_short"].any())
        factors = {"mm:ss": [1], "hh:mm": [60]}.get(self._short_times or "", [1, 60])
        for factor in factors if is_short else [1]:
            start, end = (rows[b] * np.where(rows[f"{b}_is_short"], factor, 1) for b in BOUNDS)
            end = start + self._durations(None, factor) if self._has_durations else end
            options = [self._placed(frame, start, end) for frame in ELAPSED]
            is_elapsed = names.unit_of("time", self._table.unit_of("start"))
            if local and not is_elapsed and start.max() <= DAY_S and (factor == 60 or not is_short):
                options.append(self._on_its_days(start, end))
            if is_short:
                said = "hours and minutes" if factor == 60 else "minutes and seconds"
                options = [replace(o, how=f"as {said}, {o.how}") for o in options]
            yield from (replace(o, is_hours_and_minutes=is_short and factor == 60) for o in options)

    def _of_dates(self) -> Iterator[Placement]:
        rows = self._rows
        start = rows["start"]
        end = start + self._durations(None, 60) if self._has_durations else rows["end"]
        if not is_dated(np.nan_to_num(end).max()):  # only the start has a date
            zone = np.nan_to_num(rows["start_zone"])
            end = (start + zone) // DAY_S * DAY_S - zone + self._as_time_of_day("end")
        layout = self._table.reader.layout
        if "end" in layout.roles and "end_date" not in layout.roles and not self._has_end_dates:
            end = self._past_midnight(start, end)
        if not self._is_zoned:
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
        return end + DAY_S * is_overnight

    def _on_its_days(self, start: Floats, end: Floats) -> Placement:
        """A diary in the order of time is moved as a whole; any other, row by row."""
        coverage, end = self.coverage("local"), self._past_midnight(start, end)
        days = DAY_S * np.arange(coverage.first_s // DAY_S - 1, coverage.last_s // DAY_S + 1)
        passed = DAY_S * np.r_[0, np.diff(start) < -2 * HOUR_S].cumsum()
        earlier = days[0] - DAY_S * np.arange(min(passed[-1] // DAY_S, 31), 0, -1)
        firsts = np.r_[earlier, days] if passed[-1] <= 366 * DAY_S else days
        options = [
            self._placed("local", start + passed + day, end + passed + day) for day in firsts
        ]
        totals = np.array([self.landed(option).sum() for option in options])
        best = options[int(totals.argmax())]
        best = replace(best, fits_other_days=(totals > NEARLY * totals.max()).sum() > 1)
        if coverage.last_s - coverage.first_s <= DAY_S and self._table.has_ends:
            own = days[np.argmax([coverage.within(start + d, end + d) for d in days], axis=0)]
            by_row = self._placed("local", start + own, end + own)
            if self.landed(by_row).sum() > totals.max() + SAME_START_S:
                best = by_row
        return replace(best, how="as times of day", is_time_of_day=True)
