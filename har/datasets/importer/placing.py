"""Choosing the reading of a label table's times that lands on signal."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer.advice import UnsettledError
from har.datasets.importer.label_tables import LabelTable, bad_row
from har.datasets.importer.label_times import LabelTimes
from har.datasets.importer.placements import HOW, NEARLY, SAME_START_S, Placement, to_clock
from har.datasets.importer.rows import Rows
from har.datasets.importer.takes import Take
from har.errors import InputError

GUESS_COVERS = 0.25  # of the signal, for a reading that is unlikely in itself


class Placer:
    """Chooses how to read the times of a table's rows that are about the same takes."""

    def __init__(self, table: LabelTable, rows: Rows, takes: Sequence[Take]) -> None:
        self._table, self._rows, self._takes = table, rows, takes
        self.times = LabelTimes(table, rows, takes)

    def best(self) -> Placement:
        options = self.times.readings()
        if self.times.clock:
            options = [o for o in options if self._is_allowed(o)] or options[:1]
        options = [option for option in options if not self._runs_backwards(option).any()] or [
            self._checked(options[-1])
        ]
        merits = [self._merit(option) for option in options]
        top = max(merits)
        if not top:  # the likeliest, for the message
            return next((option for option in options if option.is_time_of_day), options[0])
        for option, merit in zip(options, merits, strict=True):
            is_preferred = self.times.is_zoned or (self.times.is_daytime and option.is_time_of_day)
            if merit >= (NEARLY if self._table.has_ends else 0.5) * top and is_preferred:
                return self._checked(option)
        best = options[merits.index(top)]
        same = [o for o, m in zip(options, merits, strict=True) if m and self._is_same(o, best)]
        for option, merit in zip(options, merits, strict=True):
            if merit and not any(option is each for each in same):
                self._refuse_if_rival(best, top, option, merit, same)
        return self._checked(same[0] if same else best)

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
