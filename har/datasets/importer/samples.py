"""A sensor's rows in chunks. A large study's chunks wait in a temporary file, not in memory."""

import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.datasets.cache import no_room, own_cache
from har.datasets.importer import clocks
from har.datasets.importer.cells import Floats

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
