"""A sensor's rows in chunks. A large study's chunks wait in a temporary file, not in memory."""

import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from har.datasets.cache import scratch_folder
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
        self._file: IO[bytes] | None = None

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
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=scratch_folder())  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        file, dtype, shape = self._file, held.dtype, held.shape
        offset = file.seek(0, 2)
        file.write(held.data)
        file.write(bytes(-held.nbytes % 8))  # keeps the next array aligned
        file.flush()
        # Mapped anew for each use, so that its pages leave memory with the array.
        return lambda: np.asarray(np.memmap(cast(IO[bytes], self._file), dtype, "r", offset, shape))
