"""How much of a label table lies on signal: a note, a warning, or a reason to stop."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import local_time
from har.datasets.importer.advice import for_file, put
from har.datasets.importer.label_tables import LabelTable
from har.datasets.importer.label_times import LabelTimes
from har.datasets.importer.notes import Notes
from har.datasets.importer.placements import Placement
from har.datasets.importer.takes import Take
from har.errors import InputError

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
        local = self.take.local
        return bool(self.placement.frame == "local" and local and local.is_assumed)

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
        first, last, start, end = map(local_time.shown, times)
        settings = {
            "day_first: true": self.table.reader.is_order_open,
            "timezone: CONTINENT/CITY": self.is_zone_unknown,
            for_file(name, "label_offset_s: SECONDS"): True,
            for_file(name, "label_times: mm:ss"): placement.is_hours_and_minutes,
        }
        clock = "time_of_day" if placement.frame in ("local", "utc") else placement.frame
        if_right = f" If it is right as it is, `label_clock: {clock}` there accepts it."
        return InputError(
            f"{self.table.location}{cause} Read {placement.how}, it runs from {first} to {last}, "
            f"and {self.take.name} from {start} to {end}. If their clocks differ, "
            f"{put(*filter(settings.get, settings))}{if_right * bool(self.landed_s)}"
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
    if any(own.is_zone_unknown and not own.times.offset_s for own in landings):
        what = (
            "Label tables in local time that are read as UTC, like their recordings' stamps "
            "(set `timezone` to where they were made): {}"
        )
        notes.count(what, 1, location)


def _amount(landed_s: float, written_s: float) -> str:
    return f"{landed_s / written_s:.0%} of its {_duration(written_s)} lands on signal"


def _duration(seconds: float) -> str:
    return f"{seconds / 60:,.1f} minutes" if seconds >= 120 else f"{seconds:.3g} s"
