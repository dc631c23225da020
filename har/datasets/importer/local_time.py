"""How a recording's clock relates to the time of day where it was made."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from har.datasets.importer import dates
from har.datasets.importer.cells import Floats

EPOCH_S = 9.5e8, 4.1e9  # the years 2000 to 2100
ZONE_STEP_S = 900  # clocks change on a quarter of an hour


@dataclass(frozen=True)
class LocalTime:
    offsets_s: tuple[float, ...] = (0.0,)  # local time minus the clock
    changes_s: tuple[float, ...] = ()  # on the clock, where each offset after the first begins
    to_utc_s: float | None = None  # UTC minus the clock, if that is known
    is_assumed: bool = False  # the clock is UTC, and nothing says where the recording was made
    is_order_open: bool = False  # its date may start with the day or the month

    def of(self, clock_s: Floats) -> Floats:
        return clock_s + np.array(self.offsets_s)[np.searchsorted(self.changes_s, clock_s, "right")]

    def to_clock(self, local_s: Floats) -> Floats:
        """Local times as times on the recording's clock.

        They must come in the order written, which tells the two passes of a repeated hour apart.
        """
        offsets, changes = np.array(self.offsets_s), np.array(self.changes_s)
        first, last = (
            local_s - offsets[np.searchsorted(changes + edge, local_s, "right")]
            for edge in (offsets[:-1], offsets[1:])
        )
        is_repeated = last > first
        latest = np.maximum.accumulate(np.where(is_repeated, first, -np.inf))
        has_gone_back = np.logical_or.accumulate(is_repeated & (first < latest))
        return np.where(is_repeated & has_gone_back, last, first)

    def in_zone(self, zone: str, first_s: float, last_s: float) -> "LocalTime":
        """This clock's relation to local time in `zone`, from `first_s` to `last_s`.

        A logger set to local time keeps running when the clocks around it change.
        """
        start = self.of(np.array([first_s]))
        if not is_dated(start[0]):
            return self
        to_utc = self.to_utc_s
        if to_utc is None:
            to_utc = float(start[0] - dates.offsets_at_local(start, zone)[0] - first_s)
        steps = np.arange((first_s + to_utc) // ZONE_STEP_S, (last_s + to_utc) // ZONE_STEP_S + 1)
        offsets = dates.zone_offsets(steps * ZONE_STEP_S, zone) + to_utc
        return replace(from_offsets(steps * ZONE_STEP_S - to_utc, offsets), to_utc_s=to_utc)


def from_offsets(clock_s: Floats, offsets_s: Floats) -> LocalTime:
    changes = np.flatnonzero(np.diff(offsets_s)) + 1
    return LocalTime(tuple(offsets_s[np.r_[0, changes]].tolist()), tuple(clock_s[changes].tolist()))


def is_dated(time_s: float) -> bool:
    return bool(EPOCH_S[0] < time_s < EPOCH_S[1])


def as_datetime(time_s: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(time_s))


def shown(time_s: float) -> str:
    return f"{as_datetime(time_s):%Y-%m-%d %H:%M:%S}" if is_dated(time_s) else f"{time_s:g} s"
