"""Label times in one frame of reference, and the signal that they can land on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from har.datasets.importer.cells import Floats
from har.datasets.importer.takes import Take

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
