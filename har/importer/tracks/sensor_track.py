"""One sensor's samples, of one person and take, with what is known about them."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.data.paging import Spool
from har.data.recording import AXES
from har.importer.columns.statements import Metadata, Statements
from har.importer.columns.triads import Triad
from har.importer.rules import names
from har.importer.rules.cells import Floats
from har.importer.rules.mapping import Decision, Device, Rules
from har.importer.time import clocks
from har.importer.time.dates import LocalTime


class Samples(NamedTuple):
    times_s: Floats  # rising
    values: NDArray[np.float32]  # (row, axis), as in the file
    labels: NDArray[np.int16]  # indices into the file's texts; 0 is no label

    def only(self, rows: NDArray[np.bool_] | slice) -> "Samples":
        return Samples(self.times_s[rows], self.values[rows], self.labels[rows])


@dataclass(frozen=True)
class Chunk:
    """Up to a million of a track's rows in a spool, with what spares most steps a look at them."""

    first_s: float
    last_s: float
    n_rows: int
    step_s: float
    largest: np.float32  # of the values' sizes
    has_zeros: bool  # a whole row of them
    load: Callable[[], Samples]


def spooled(
    spool: Spool, times_s: Floats, labels: NDArray[np.int16], sensors: Iterable[NDArray[np.float32]]
) -> Iterator[Chunk]:
    """A chunk for the (row, axis) values of each sensor. They share their times and labels."""
    clock = float(times_s[0]), float(times_s[-1]), len(times_s), clocks.sampling_step(times_s)
    load_times, load_labels = spool.keep(times_s), spool.keep(labels)

    def chunk(values: NDArray[np.float32]) -> Chunk:
        load_axes = spool.keep(values.T)  # numpy is fastest along an axis that lies in one piece
        return Chunk(
            *clock,
            largest=max(values.max(), -values.min()),
            has_zeros=not values.any(axis=1).all(),
            load=lambda: Samples(load_times(), load_axes().T, load_labels()),
        )

    return map(chunk, sensors)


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
    changes_label: NDArray[np.bool_]  # from one label to another, in the track's own column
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
            digest.update(chunk.load().values.T.data)
        return digest.digest()

    def between(self, first_s: float, last_s: float) -> Samples:
        """The track's measurements from `first_s` to `last_s`, in the file's unit."""
        parts = list(self._parts(first_s, last_s))
        if len(parts) == 1:
            return parts[0]
        parts = parts or [self.chunks[0].load().only(slice(0))]
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def in_si(self, values: NDArray[np.float32]) -> NDArray[np.floating]:
        assert self.decision
        offset, axes = self.decision.offset, self.decision.axes
        if self.decision.factor == 1 and not offset and not axes:
            return values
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
        starts, stops, changes, fillers = [], [], [], []
        label_before = np.int16(0)
        before_s, n_holes, n_fillers = self.first_s, 0, 0
        for chunk in self.chunks:
            part = chunk.load()
            times = part.times_s[rows := self._measured(chunk, part)]
            if len(times) < chunk.n_rows:
                n_fillers += chunk.n_rows - len(times)
                fillers.append(float(part.times_s[np.argmin(np.asarray(rows))]))
            times = np.concatenate([[before_s], times, [self.last_s] * (chunk is self.chunks[-1])])
            steps, before_s = times[1:] - times[:-1], times[-1]
            is_gap = steps > longer_than_s
            starts.append(times[:-1][is_gap])
            stops.append(times[1:][is_gap])
            labels = part.labels[rows]
            if is_gap.any():
                sides = np.r_[label_before, labels, 0][np.flatnonzero(is_gap)[:, None] + [0, 1]]
                changes += ((sides[:, 0] != sides[:, 1]) & sides.all(axis=1)).tolist()
            label_before = labels[-1] if len(labels) else label_before
            n_holes += int(np.count_nonzero((steps > HOLE_STEPS * self.step_s) & ~is_gap))
        first_filler_s = min(fillers, default=np.nan)
        bounds = np.concatenate(starts), np.concatenate(stops)
        return Gaps(*bounds, np.array(changes, bool), n_holes, n_fillers, first_filler_s)

    def _parts(self, first_s: float, last_s: float) -> Iterator[Samples]:
        for chunk in self.chunks:
            if chunk.last_s >= first_s and chunk.first_s <= last_s:
                part = chunk.load()
                times = part.times_s
                rows = slice(times.searchsorted(first_s), times.searchsorted(last_s, "right"))
                part = part.only(rows)
                yield part.only(self._measured(chunk, part))

    def _measured(self, chunk: Chunk, part: Samples) -> NDArray[np.bool_] | slice:
        """The rows of a part of `chunk` that hold a measurement.

        Rows of zeros stand for missing time, and impossible values for a fault.
        """
        if self.decision is None:
            return slice(None)
        limit = IMPOSSIBLE[names.QUANTITY[self.sensor]] / abs(self.decision.factor)
        limit += max(map(abs, self.decision.offset or [0]))
        drops_zeros = chunk.has_zeros and self.sensor in NEVER_ZERO
        if chunk.largest < limit and not drops_zeros:
            return slice(None)
        sizes = np.abs(part.values).max(axis=1)
        return (sizes < limit) & ((sizes > 0) | (not drops_zeros))
