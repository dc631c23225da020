"""One sensor's samples, of one person and take, with what is known about them."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import names
from har.datasets.importer.cells import Floats
from har.datasets.importer.local_time import LocalTime
from har.datasets.importer.mapping import Decision, Device, Rules
from har.datasets.importer.samples import Chunk, Samples
from har.datasets.importer.statements import Metadata, Statements
from har.datasets.importer.triads import Triad
from har.recording import AXES

HOLE_STEPS = 1.75
NEVER_ZERO = ("acc", "gravity", "mag")  # gravity and the Earth's field are always there
# In SI units, beyond the range of any sensor that is worn.
IMPOSSIBLE = {"acc": 4000.0, "gyro": 100.0, "mag": 1e4}


@dataclass(eq=False)
class Origin:
    """The file that tracks come from."""

    location: str
    name: PurePosixPath
    rules: Rules
    statements: Statements
    header: list[str]  # by which its device is known
    file_sensor: str  # the sensor in its name, where the header leaves that open
    texts: list[str]
    device: Device | None = None  # decisions from the mapping, or from training
    is_from_training: bool = False
    metadata: Metadata | None = None
    time_unit: str = "s"  # empty if it has no time column
    has_moments: bool = False
    rate_hz: float | None = None  # as stated
    day_first: bool | None = None

    @property
    def device_key(self) -> tuple[object, ...]:
        return frozenset(map(names.squashed, self.header)), self.file_sensor


class Gaps(NamedTuple):
    starts_s: Floats
    stops_s: Floats
    n_holes: int  # shorter ones
    n_fillers: int  # rows that hold no measurement
    first_filler_s: float


@dataclass(eq=False)
class Track:
    """One sensor's samples in one take. Later steps fill in what its table does not say."""

    origin: Origin
    triad: Triad
    key: str  # its name in a mapping's `devices`
    subject: str
    take: str
    placement: str
    sensor: str
    chunks: list[Chunk] = field(default_factory=list)
    label_codes: set[int] = field(default_factory=set)
    local: LocalTime | None = None
    has_restarts: bool = False
    decision: Decision | None = None
    _gaps: dict[float, Gaps] = field(default_factory=dict)

    @property
    def location(self) -> str:
        return self.origin.location

    @property
    def name(self) -> PurePosixPath:
        return self.origin.name

    @property
    def rules(self) -> Rules:
        return self.origin.rules

    @property
    def first_s(self) -> float:
        return self.chunks[0].first_s

    @property
    def last_s(self) -> float:
        return self.chunks[-1].last_s

    @cached_property
    def step_s(self) -> float:
        steps = sorted(chunk.step_s for chunk in self.chunks if chunk.step_s)
        return steps[len(steps) // 2] if steps else 0.0

    @cached_property
    def digest(self) -> bytes:
        """A hash of the track's values, without their times or labels."""
        digest = hashlib.blake2b()
        for chunk in self.chunks:
            digest.update(chunk.load().values.data)
        return digest.digest()

    def between(self, first_s: float, last_s: float) -> Samples:
        """The track's measurements from `first_s` to `last_s`, in the file's unit."""
        parts = [part.only(self._measured(part)) for part in self._parts(first_s, last_s)]
        if len(parts) == 1:
            return parts[0]
        parts = parts or [self.chunks[0].load().only(slice(0))]
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def in_si(self, values: NDArray[np.float32]) -> Floats:
        assert self.decision
        offset, axes = self.decision.offset, self.decision.axes
        converted = (values - np.array(offset) if offset else values) * np.float64(
            self.decision.factor
        )
        if axes:
            signs = [-1 if axis[0] == "-" else 1 for axis in axes]
            return converted[:, [AXES.index(axis[-1]) for axis in axes]] * signs
        return converted

    def gaps(self, longer_than_s: float) -> Gaps:
        if longer_than_s not in self._gaps:
            self._gaps[longer_than_s] = self._find_gaps(longer_than_s)
        return self._gaps[longer_than_s]

    def _find_gaps(self, longer_than_s: float) -> Gaps:
        """The track's gaps, holes and filler rows. Filler rows at either end count as gaps too."""
        starts, stops, fillers = [], [], []
        before_s, n_holes, n_fillers = self.first_s, 0, 0
        for chunk in self.chunks:
            part = chunk.load()
            times = part.times_s[rows := self._measured(part)]
            if len(times) < chunk.n_rows:
                n_fillers += chunk.n_rows - len(times)
                fillers.append(float(part.times_s[np.argmin(np.asarray(rows))]))
            times = np.r_[before_s, times, [self.last_s] * (chunk is self.chunks[-1])]
            steps, before_s = np.diff(times), times[-1]
            is_gap = steps > longer_than_s
            starts.append(times[:-1][is_gap])
            stops.append(times[1:][is_gap])
            n_holes += int(((steps > HOLE_STEPS * self.step_s) & ~is_gap).sum())
        first_filler_s = min(fillers, default=np.nan)
        return Gaps(
            np.concatenate(starts), np.concatenate(stops), n_holes, n_fillers, first_filler_s
        )

    def _parts(self, first_s: float, last_s: float) -> Iterator[Samples]:
        for chunk in self.chunks:
            if chunk.last_s >= first_s and chunk.first_s <= last_s:
                part = chunk.load()
                times = part.times_s
                yield part.only(
                    slice(times.searchsorted(first_s), times.searchsorted(last_s, "right"))
                )

    def _measured(self, part: Samples) -> NDArray[np.bool_] | slice:
        """The rows that hold a measurement.

        Rows of zeros stand for missing time, and impossible values for a fault.
        """
        if self.decision is None:
            return slice(None)
        x, y, z = np.abs(part.values.T)
        sizes = np.maximum(np.maximum(x, y), z)
        limit = IMPOSSIBLE[names.QUANTITY[self.sensor]] / abs(self.decision.factor)
        is_measured = sizes < limit + max(map(abs, self.decision.offset or [0]))
        if self.sensor in NEVER_ZERO:
            is_measured &= sizes > 0
        return slice(None) if is_measured.all() else is_measured
