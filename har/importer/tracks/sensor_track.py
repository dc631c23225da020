"""One sensor's samples, of one person and take, with what is known about them."""

import hashlib
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.data.cache import no_room, own_cache
from har.data.recording import AXES
from har.importer.columns.statements import Metadata, Statements
from har.importer.columns.triads import Triad
from har.importer.rules import names
from har.importer.rules.cells import Floats
from har.importer.rules.mapping import Decision, Device, Rules
from har.importer.time import clocks
from har.importer.time.dates import LocalTime

MEMORY_BYTES = 128 * 2**20


class Samples(NamedTuple):
    times_s: Floats  # rising
    values: NDArray[np.float32]  # (row, axis), as in the file
    labels: NDArray[np.int16]  # indices into the file's texts; 0 is no label

    def only(self, rows: NDArray[np.bool_] | slice) -> "Samples":
        return Samples(self.times_s[rows], self.values[rows], self.labels[rows])


@dataclass(frozen=True)
class Chunk:
    first_s: float
    last_s: float
    n_rows: int
    step_s: float
    load: Callable[[], Samples]


class SampleStore:
    """Keeps chunks of samples in memory, and beyond `MEMORY_BYTES` in a temporary file.

    The file has no name, so it goes with the process, however that ends.
    """

    def __init__(self) -> None:
        self._held_bytes = 0
        self._files: dict[bool, IO[bytes]] = {}  # by whether it is in the cache

    def keep(self, samples: Samples) -> Chunk:
        times, loaders = samples.times_s, [self._keep_array(array) for array in samples]
        return Chunk(
            float(times[0]),
            float(times[-1]),
            len(times),
            clocks.sampling_step(times),
            lambda: Samples(*(load() for load in loaders)),
        )

    def _keep_array(self, array: NDArray[Any]) -> Callable[[], NDArray[Any]]:
        held = np.ascontiguousarray(array)
        if self._held_bytes + held.nbytes <= MEMORY_BYTES:
            self._held_bytes += held.nbytes
            return lambda: held
        if False not in self._files:
            with suppress(OSError):  # the cache comes first, as /tmp may be in memory
                return self._write(held, in_cache=True)
        try:
            return self._write(held, in_cache=False)
        except OSError as error:
            raise no_room(error) from error

    def _write(self, array: NDArray[Any], *, in_cache: bool) -> Callable[[], NDArray[Any]]:
        if in_cache not in self._files:
            # Unbuffered, so that a full disk fails a write and not the closing.
            new = tempfile.TemporaryFile(buffering=0, dir=own_cache() if in_cache else None)  # noqa: SIM115
            weakref.finalize(self, new.close)
            self._files[in_cache] = new
        file, dtype, shape = self._files[in_cache], array.dtype, array.shape
        offset = file.seek(-(-file.seek(0, 2) // 8) * 8)  # aligned
        left = array.reshape(-1).view(np.uint8)
        while len(left):
            left = left[file.write(left.data) :]
        # Mapped anew for each use, so that its pages leave memory with the array.
        return lambda: np.asarray(np.memmap(self._files[in_cache], dtype, "r", offset, shape))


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
