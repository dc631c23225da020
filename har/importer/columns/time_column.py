"""One file's time column, as seconds on its own clock and as local time."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from har.importer.columns.rows import RowReader, Rows
from har.importer.rules import file_names, names
from har.importer.rules.cells import Floats, is_number, numbers
from har.importer.rules.notes import Notes, UnsettledError
from har.importer.time import clocks, dates, ticks
from har.importer.time.dates import LocalTime, is_dated

COUNTS_TICKS = re.compile("(?i)tick|count|fine|rtc")
BY_STEPS = ", by its steps"
OTHER_RATE = 1.2  # a stated rate that is this far from the measured one gets a warning


class Timing:
    def __init__(self, rows: RowReader, kept_rate_hz: float | None = None) -> None:
        self._rows, self._layout, self._location = rows, rows.layout, rows.table.location
        self._column = rows.layout.roles.get("time")
        rates = {
            "as given": rows.rules.rate_hz,
            "as its title says": rows.layout.statements.rate_hz,
            "as its name says": file_names.rate_hz(rows.table.name),
            "as in training": kept_rate_hz,
        }
        self._rate_source = next(filter(rates.get, rates), "")
        self.rate_hz = rates.get(self._rate_source)
        self.unit = ""  # of the column, once it is settled
        self.unit_of_device = ""  # from the device's other files
        if self._column is None and self.rate_hz is None:
            raise UnsettledError(
                f"{self._location} has no time column. Give the rate that the device was set to, "
                "or name the column.",
                "rate_hz: RATE",
                "columns: {ITS_NAME: time}",
            )

    @property
    def has_column(self) -> bool:
        return self._column is not None

    @property
    def has_moments(self) -> bool:
        return self._column is not None and self._layout.holds_moments(self._column)

    @property
    def tick_s(self) -> float:
        return ticks.seconds_of(self.unit) if self.has_column else 1 / (self.rate_hz or 1)

    def settle(self, rows: Rows, notes: Notes) -> None:
        """Decide the time column's unit, and note it and any rate that disagrees.

        `rows` are the first of the longest series in the file, with their stamps as written.
        """
        times, stated = rows.get("time"), self._layout.statements.rate_hz
        if self._column is None or times is None:
            how = "a packet counter at" if "counter" in self._layout.roles else "no column, so"
            notes.infer(f"Time: {how} {self.rate_hz:g} Hz {self._rate_source}", self._location)
            rate_hz, self.unit = self.rate_hz or 0, "s"
        else:
            title = self._layout.title(self._column)
            times = times + self.unwrapper().shifts(times)
            unit, how = self._unit(times, rows["values"][:, 0], title)
            times = times * ticks.seconds_of(unit)
            ticks.check_rate(times, self._location, title, has_dates=self.has_moments)
            shown = "dates or clock times" if self.has_moments else unit
            shown = f"ticks of {float(unit):.6g} s" if is_number(unit) else shown
            notes.infer(f"Time: '{title}', in {shown}{how}", self._location)
            rate_hz, self.unit = 1 / (clocks.sampling_step(np.sort(times)) or np.inf), unit
        is_single = "sensor" not in self._rows.text_columns
        if stated and is_single and not 1 / OTHER_RATE < rate_hz / stated < OTHER_RATE:
            what = f"Files read at {rate_hz:.0f} Hz whose title says {stated:g} Hz: {{}}"
            notes.count(what, 1, self._location)
        given = self._rows.rules.rate_hz
        is_guessed = how == BY_STEPS
        if given and is_guessed and is_single and not 1 / OTHER_RATE < rate_hz / given < OTHER_RATE:
            what = (
                f"Files read at {rate_hz:.0f} Hz by their time column, not at the {given:g} Hz "
                "given (if it counts other ticks, set `time_unit`): {}"
            )
            notes.count(what, 1, self._location)

    def _unit(self, times: Floats, values: NDArray[np.float32], title: str) -> tuple[str, str]:
        assert self._column is not None
        if self.has_moments:
            return "s", ""
        named = names.unit_of("time", self._layout.columns[self._column].unit)
        if stated := self._rows.rules.time_unit or named:
            return stated, ""
        guess, statements = ticks.guess_unit(times), self._layout.statements
        if self.rate_hz:
            is_own = self.rate_hz == statements.rate_hz or bool(COUNTS_TICKS.search(title))
            unit = ticks.unit_at_rate(times, self.rate_hz, guess, is_own_rate=is_own)
            if unit != guess or (unit and is_own):
                return unit, f", for {self.rate_hz:g} Hz {self._rate_source}"
        if statements.maker.tick_s and names.squashed(title) == "sampletimefine":
            return ticks.USUAL_TICKS[
                statements.maker.tick_s
            ], f", as {statements.maker.name} counts"
        # A tick of the device's own is more than steps can show.
        if self.unit_of_device and (not guess or is_number(self.unit_of_device)):
            return self.unit_of_device, ", as in the device's other files"
        if not guess:
            raise ticks.unknown_tick(times, self._location, title)
        if guess == "ms" and not (self.rate_hz or self.unit_of_device):
            ticks.check_milliseconds(times, values, self._location, title)
        return guess, BY_STEPS

    def unwrapper(self) -> ticks.Unwrapper:
        if self._column is None or not self.has_moments:
            return ticks.Unwrapper(is_counter=not self.has_column)
        sample = self._layout.sample(self._column)
        date = self._layout.roles.get("date", self._column)
        if any(map(dates.has_date, [*sample[:5], *self._layout.sample(date)[:5]])):
            return ticks.Unwrapper(is_calendar=True)
        if any("day" in cell for cell in sample):  # a duration, as pandas writes it
            return ticks.Unwrapper()
        has_hours = any(cell.count(":") > 1 for cell in sample)
        return ticks.Unwrapper(dates.DAY_S if has_hours else dates.HOUR_S)

    def stated_start(self) -> LocalTime | None:
        """The start in the file's title, as the local time of a clock that reads 0 then."""
        start = self._layout.statements.start
        if is_number(start):
            return LocalTime((float(start),), (), float(start), is_assumed=True)
        return self._read_at_zero(start) if start else None

    def _read_at_zero(self, text: str) -> LocalTime | None:
        (seconds,), zones, _ = dates.one_moment(text, self._rows.order)
        if not is_dated(seconds):
            return None
        if zones is None:
            return LocalTime((float(seconds),))
        return LocalTime((float(seconds + zones[0]),), (), float(seconds), not zones[0])

    def local_time(self, series: "Series") -> LocalTime | None:
        """How a series' clock relates to local time, or None if it is tied to no time of day."""
        local = self._local_time(series)
        return local and replace(local, open_order=self._rows.open_order)

    def _local_time(self, series: "Series") -> LocalTime | None:
        first_s = series.first_s
        if self.has_moments:
            times, offsets = (np.concatenate(each) for each in zip(*series.offsets, strict=True))
            order = np.argsort(times, kind="stable")
            local = dates.from_offsets(times[order], offsets[order])
            if series.has_zones:
                return replace(local, to_utc_s=0.0, is_assumed=not any(local.offsets_s))
            return local
        if self.unit == "days":
            return LocalTime((-ticks.SPREADSHEET_1970_DAYS * dates.DAY_S,))
        start = self.stated_start()
        if (calendar := self._layout.roles.get("calendar")) is not None:
            start = self._read_at_zero(self._layout.sample(calendar)[0])
            first_s = self._first_in_file_s(calendar, first_s)
        if start is None:
            is_epoch = self.has_column and is_dated(first_s)
            return LocalTime(to_utc_s=0.0, is_assumed=True) if is_epoch else None
        offset_s = start.offsets_s[0] - first_s
        if self.has_column and is_dated(first_s) and abs(offset_s) < 15 * dates.HOUR_S:
            zone_s = round(offset_s / dates.ZONE_STEP_S) * dates.ZONE_STEP_S
            return LocalTime((zone_s,), (), 0.0, start.is_assumed)
        to_utc_s = None if start.to_utc_s is None else start.to_utc_s - first_s
        return LocalTime((offset_s,), (), to_utc_s, start.is_assumed)

    def _first_in_file_s(self, calendar: int, otherwise_s: float) -> float:
        """The clock in the row that the first date stands in."""
        row = next(row for row in self._layout.body if row[calendar])
        assert self._column is not None
        decimal = self._rows.decimal(self._column)
        (stamp,) = numbers(pa.array([row[self._column]]), decimal)
        return float(stamp * self.tick_s) if np.isfinite(stamp) else otherwise_s


class Series:
    """The stamps of one subject's, take's or device's rows in a file, part after part."""

    def __init__(self, timing: Timing) -> None:
        self._timing, self.unwrapper = timing, timing.unwrapper()
        self._n_rows, self._origin = 0, np.nan
        self.first_s, self.last_s = np.inf, -np.inf
        self.has_zones = False
        self.offsets: list[tuple[Floats, Floats]] = []  # clock times, and local time minus them

    def seconds(self, rows: Rows) -> Floats:
        timing, n_rows = self._timing, len(rows["line"])
        stamps = rows["time"] if "time" in rows else self._n_rows + np.arange(n_rows, dtype=float)
        self._n_rows += n_rows
        shifts = self.unwrapper.shifts(stamps) if "time" in rows else 0.0
        if timing.has_column:
            times = (stamps + shifts) * timing.tick_s
        else:
            self._origin = stamps[0] if np.isnan(self._origin) else self._origin
            start = timing.stated_start()
            times = (stamps + shifts - self._origin) / (timing.rate_hz or 1)
            times += start.to_utc_s or start.offsets_s[0] if start else 0.0
        if timing.has_moments:
            self.has_zones = "zone" in rows
            offsets = rows.get("zone", np.zeros(n_rows)) - self.unwrapper.is_calendar * shifts
            changes = np.flatnonzero(np.diff(offsets, prepend=np.nan))
            self.offsets.append((times[changes], offsets[changes]))
        return times
