"""Working through arrays that are larger than memory: in slices, and in temporary files."""

import mmap
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray

from har.errors import HarError

SLICE_SAMPLES = 2**20
LARGE_BYTES = 256 * 2**20  # more signal than this is not copied into memory
HUGE_PAGE_BYTES = 2 * 2**20  # reading one byte can map this much around it
DISK_TEMP = "/var/tmp"  # /tmp is often in memory


def is_large(n_bytes: float) -> bool:
    return n_bytes > LARGE_BYTES


def slices(n_samples: int, multiple_of: int = 1, size: int | None = None) -> Iterator[slice]:
    """Consecutive slices that cover `n_samples`, of about a million or of `size` each."""
    step = max(1, (size or SLICE_SAMPLES) // multiple_of) * multiple_of
    return (slice(start, min(start + step, n_samples)) for start in range(0, n_samples, step))


def read_slices(array: NDArray[Any], multiple_of: int = 1) -> Iterator[NDArray[Any]]:
    """Yield the array's rows in `slices`. Each is released when the next is asked for."""
    for rows in slices(len(array), multiple_of):
        yield array[rows]
        release(array[rows])


def release(array: NDArray[Any]) -> None:
    """Give a mapped array's pages back to the system. They are read again if they are needed.

    Only a read-only mapping is released: any other array may hold edits that no file has.
    """
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if not isinstance(owner, mmap.mmap) or not array.size or not hasattr(mmap, "MADV_DONTNEED"):
        return
    whole = np.frombuffer(owner, np.uint8)
    if whole.flags.writeable:
        return
    first, stop = (address - byte_bounds(whole)[0] for address in byte_bounds(array))
    first = max(first - HUGE_PAGE_BYTES, 0) // mmap.PAGESIZE * mmap.PAGESIZE
    owner.madvise(mmap.MADV_DONTNEED, first, min(stop + HUGE_PAGE_BYTES, len(whole)) - first)


def join(parts: Iterable[Sequence[NDArray[Any]]], *, on_disk: bool) -> list[NDArray[Any]]:
    """Concatenate a few arrays, such as signal and labels, from parts that hold their next rows.

    Arrays `on_disk` are read-only mappings of temporary files, which go when the arrays do.
    """
    if not on_disk:
        return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    spools: list[_Spool] = []
    try:
        for part in parts:
            spools = spools or [_Spool(rows) for rows in part]
            for spool, rows in zip(spools, part, strict=True):
                spool.append(rows)
        return [spool.mapped() for spool in spools]
    except OSError as error:
        raise HarError(
            f"Could not write a temporary copy of the signal to {_temp_folder()} "
            f"({error.strerror}). Set TMPDIR to a folder on a disk with room."
        ) from error
    finally:
        for spool in spools:
            spool.file.close()


def transformed(
    arrays: Sequence[NDArray[Any]], change: Callable[[NDArray[Any]], NDArray[Any]]
) -> list[NDArray[Any]]:
    """Apply a row-by-row `change` to each array. A large study's long results go to disk."""
    is_large_study = is_large(sum(array.nbytes for array in arrays))
    return [
        join(([change(rows)] for rows in read_slices(array)), on_disk=True)[0]
        if is_large_study and len(array) > SLICE_SAMPLES
        else change(array)
        for array in arrays
    ]


class _Spool:
    """A temporary file that takes rows of one shape and type."""

    def __init__(self, like: NDArray[Any]) -> None:
        # Unbuffered, so that a full disk fails a write and not the closing.
        self.file = tempfile.TemporaryFile(dir=_temp_folder(), buffering=0)  # noqa: SIM115
        self._dtype, self._row_shape = like.dtype, like.shape[1:]

    def append(self, rows: NDArray[Any]) -> None:
        left = np.ascontiguousarray(rows, self._dtype).reshape(-1).view(np.uint8)
        while len(left):
            left = left[self.file.write(left.data) :]

    def mapped(self) -> NDArray[Any]:
        if not self.file.tell():  # an empty file cannot be mapped
            return np.empty((0, *self._row_shape), self._dtype)
        return np.asarray(np.memmap(self.file, self._dtype, "r")).reshape(-1, *self._row_shape)


def _temp_folder() -> str:
    if not os.environ.get("TMPDIR") and os.name == "posix" and os.access(DISK_TEMP, os.W_OK):
        return DISK_TEMP
    return tempfile.gettempdir()
