"""Choosing the reading of a label table's times that lands on signal, and saying how well."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from har.errors import InputError
from har.importer.columns.rows import Rows
from har.importer.labels import zones
from har.importer.labels.label_tables import LabelTable, bad_row
from har.importer.labels.label_times import (
    HOW,
    NEARLY,
    SAME_START_S,
    LabelTimes,
    Placement,
    to_clock,
)
from har.importer.rules.notes import Notes, UnsettledError, for_file
from har.importer.time import dates
from har.importer.tracks.takes import Take

GUESS_COVERS = 0.25  # of the signal, for a reading that is unlikely in itself


class Placer:
    """Chooses how to read the times of a table's rows that are about the same takes."""

    def __init__(self, table: LabelTable, rows: Rows, takes: Sequence[Take]) -> None:
        self._table, self._rows, self._takes = table, rows, takes
        self.times = LabelTimes(table, rows, takes)

    def best(self, *, is_strict: bool) -> Placement:
        """The likeliest reading. If `is_strict`, one that depends on an unknown zone stops."""
        placement = self._likeliest(is_strict)
        if is_strict and not self.times.is_on_their_clock:
            zones.check_changes_of_clocks(self._table.location, placement, self._takes)
        return placement

    def _likeliest(self, is_strict: bool) -> Placement:
        options = self.times.readings()
        if self.times.clock:
            options = [o for o in options if self._is_allowed(o)] or options[:1]
        options = [option for option in options if not self._runs_backwards(option).any()] or [
            self._checked(options[-1])
        ]
        merits = [self._merit(option) for option in options]
        top = max(merits)
        enough = (NEARLY if self._table.has_ends else 0.5) * top
        if is_strict:
            self._ask_for_the_zone(options, merits, enough)
        if not top:  # the likeliest, for the message
            return next((option for option in options if option.is_time_of_day), options[0])
        for option, merit in zip(options, merits, strict=True):
            is_preferred = self.times.is_zoned or (self.times.is_daytime and option.is_time_of_day)
            if merit >= enough and is_preferred:
                return self._checked(option)
        best = options[merits.index(top)]
        same = [o for o, m in zip(options, merits, strict=True) if m and self._is_same(o, best)]
        for option, merit in zip(options, merits, strict=True):
            if merit and not any(option is each for each in same):
                self._refuse_if_rival(best, top, option, merit, same)
        return self._checked(same[0] if same else best)

    def _ask_for_the_zone(
        self, options: list[Placement], merits: list[float], enough: float
    ) -> None:
        """Stop if a reading that depends on the zone would, in some zone, fit as well as any."""
        take, name = self._takes[0], self._table.reader.table.name
        for option in options:
            if not zones.is_between_zones(self.times, option, take):
                continue
            moved = (
                replace(option, start=option.start + shift, end=option.end + shift)
                for shift in zones.shifts_s(option)
            )
            if any(merit and merit >= enough for merit in map(self._merit, moved)):
                best, others = options[merits.index(max(merits))], []
                if enough and best.frame == "first_sample":
                    is_in_minutes = option.is_hours_and_minutes and not best.is_hours_and_minutes
                    setting = "label_times: mm:ss" if is_in_minutes else "label_clock: first_sample"
                    others = [for_file(name, setting)]
                raise zones.which_zone(self._table.location, take, others)

    def _is_allowed(self, option: Placement) -> bool:
        if self.times.clock == "time_of_day":
            return option.frame in ("local", "utc")
        if self.times.clock == "first_sample":
            return option.frame == "first_sample"
        has_no_clock = not self._takes[0].tracks[0].origin.time_unit
        return option.frame != "first_sample" or has_no_clock

    def _merit(self, option: Placement) -> float:
        """A score for how well a reading of the times lands on signal.

        The share of rows that land counts too: in too long a unit, one row covers all the signal.
        """
        landed = self.times.evidence(option)
        total_s = self.times.coverage(option.frame).total_s
        if option.is_guess and landed.sum() < GUESS_COVERS * total_s:
            return 0.0
        lengths = option.end - option.start if self._table.has_ends else landed
        share = landed.sum() / max(lengths[landed > 0].sum(), 1e-9)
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
            landed_s = self.times.landed(other).sum()
            if best.is_hours_and_minutes:
                is_rival = landed_s >= NEARLY * (other.end - other.start).sum()
                is_rival &= not any(placement.is_time_of_day for placement in same)
            else:  # a diary of the whole day, of which the recording is a part
                is_rival = landed_s > self.times.coverage(other.frame).total_s / 2
                is_rival &= other.is_time_of_day and self.times.is_daytime
            if merit > top / 2 or is_rival:
                raise UnsettledError(
                    f"{table.location}: its times fit {take.name} both as hours and minutes, and "
                    "as minutes and seconds.",
                    "label_times: hh:mm",
                    "label_times: mm:ss",
                    files=files,
                )
        elif merit > top / 2 and not other.is_guess and best.frame != other.frame:
            clocks = (_clock_of(p) for p in (best, other))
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


def _clock_of(placement: Placement) -> str:
    """The `label_clock` that chooses a reading."""
    return "time_of_day" if placement.frame in ("local", "utc") else placement.frame


LITTLE, MOST = 0.5, 0.9  # of a table's time, on signal
NEXT_TO_NOTHING = 0.01  # of the signal, labelled


class Landing:
    """How much of a table's rows about one person or file lies on signal.

    `take` is the first take of that person or file.
    """

    def __init__(
        self,
        table: LabelTable,
        times: LabelTimes,
        placement: Placement,
        has_label: NDArray[np.bool_],
        take: Take,
    ) -> None:
        self.table, self.times, self.placement, self.take = table, times, placement, take
        self.landed_s = float(times.landed(placement)[has_label].sum())
        self.written_s = float((placement.end - placement.start)[has_label].clip(0).sum())
        self.signal_s = times.coverage(placement.frame).total_s

    @property
    def is_zone_unknown(self) -> bool:
        return zones.is_between_zones(self.times, self.placement, self.take)

    def check_alone(self, *, is_strict: bool) -> None:
        """If `is_strict`, refuse rows that mostly miss the signal and leave most of it unlabelled.

        Both must hold, since a day's diary may rightly cover an hour's recording.
        """
        is_little = 0 < self.landed_s < LITTLE * min(self.written_s, self.signal_s)
        if is_little and is_strict and not self.times.clock:
            raise self.refusal(f": only {_amount(self.landed_s, self.written_s)}.")

    def refusal(self, cause: str) -> InputError:
        placement, name = self.placement, self.table.reader.table.name
        coverage = self.times.coverage(placement.frame)
        times = placement.start.min(), placement.end.max(), coverage.first_s, coverage.last_s
        first, last, start, end = map(dates.shown, times)
        questions = self.table.reader.open_order, self.take.local and self.take.local.open_order
        settings = {own.other: True for own in questions if own} | {
            zones.ZONE: self.is_zone_unknown,
            for_file(name, "label_offset_s: SECONDS"): True,
            for_file(name, "label_times: mm:ss"): placement.is_hours_and_minutes,
        }
        if_right = (
            f"If it is right as it is, `label_clock: {_clock_of(placement)}` there accepts it."
        )
        return UnsettledError(
            f"{self.table.location}{cause} Read {placement.how}, it runs from {first} to {last}, "
            f"and {self.take.name} from {start} to {end}. Their clocks may differ.",
            *filter(settings.get, settings),
            after=if_right * bool(self.landed_s),
        )


def report_landings(landings: Sequence[Landing], notes: Notes) -> None:
    """Notes how much of one table landed, and stops if none of it did."""
    location = landings[0].table.location
    landed_s, written_s, signal_s = np.sum(
        [(own.landed_s, own.written_s, own.signal_s) for own in landings], axis=0
    )
    if not landed_s:
        raise landings[0].refusal(" labels no recording.")
    amount = _amount(landed_s, written_s)
    notes.landings.append(f"{location}: {amount}, and labels {landed_s / signal_s:.0%} of it")
    if landed_s < MOST * written_s:
        what = "Label tables of which under 90% lands on signal: {}"
        notes.count(what, 1, f"{location} ({amount})")
    if landed_s < NEXT_TO_NOTHING * signal_s:
        what = "Label tables that cover under 1% of their recordings (check their unit): {}"
        notes.count(what, 1, f"{location} ({_duration(landed_s)})")
    for own in landings:
        notes.infer(f"Label: a table, read {own.placement.how}", location)
    if any(own.is_zone_unknown for own in landings):
        what = (
            "Label tables and recordings of which one is in UTC, so that the other is read so too "
            "(set `timezone` to where they were made): {}"
        )
        notes.count(what, 1, location)


def _amount(landed_s: float, written_s: float) -> str:
    return f"{landed_s / written_s:.0%} of its {_duration(written_s)} lands on signal"


def _duration(seconds: float) -> str:
    return f"{seconds / 60:,.1f} minutes" if seconds >= 120 else f"{seconds:.3g} s"
