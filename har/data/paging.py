"""Working through arrays that are larger than memory: in slices, and in temporary files."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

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
    spools: list[Spool] = []
    for part in parts:
        spools = spools or [Spool() for _ in part]
        for spool, rows in zip(spools, part, strict=True):
            spool.append(rows)
    return [spool.mapped() for spool in spools]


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


class Spool:
    """A file to which arrays are written in turn, and from which they are mapped, read-only.

    Without a `path`, the file has no name, so it goes with its last array or with the process,
    however that ends.
    """

    def __init__(self, path: Path | None = None, *, held_bytes: float = 0) -> None:
        self._path, self._room_bytes = path, held_bytes
        self._like: NDArray[Any] | None = None
        self.n_rows = 0

    def append(self, rows: NDArray[Any]) -> None:
        """Add rows to the one array that `mapped` returns. The first rows give it its type."""
        self._like = rows[:0].copy() if self._like is None else self._like
        self._write(np.ascontiguousarray(rows, self._like.dtype))
        self.n_rows += len(rows)

    def mapped(self) -> NDArray[Any]:
        """All the rows that were appended. It closes the file, whose folder may then be moved."""
        assert self._like is not None
        with self._file:
            return self._map(0, self._like.dtype, (self.n_rows, *self._like.shape[1:]))

    def keep(self, array: NDArray[Any]) -> Callable[[], NDArray[Any]]:
        """Put an array of any type aside, and return the function that fetches it.

        The first `held_bytes` stay in memory. The rest are mapped anew for each use, so that their
        pages leave memory with the array.
        """
        whole = np.ascontiguousarray(array)
        if whole.nbytes <= self._room_bytes:
            self._room_bytes -= whole.nbytes
            return lambda: whole
        return partial(self._map, self._write(whole), whole.dtype, whole.shape)

    @cached_property
    def _file(self) -> IO[bytes]:
        # Unbuffered, so that a full disk fails a write and not the closing.
        file = (
            self._path.open("w+b", buffering=0)
            if self._path
            else tempfile.TemporaryFile(dir=_temp_folder(), buffering=0)  # noqa: SIM115
        )
        weakref.finalize(self, file.close)
        return file

    def _write(self, array: NDArray[Any]) -> int:
        """Write after the last array, aligned to this one's type, and return the place."""
        try:
            end, left = self._file.seek(0, os.SEEK_END), array.reshape(-1).view(np.uint8)
            offset = self._file.seek(end + -end % array.itemsize)
            while len(left):
                left = left[self._file.write(left.data) :]
        except OSError as error:
            if self._path:
                raise
            raise HarError(
                f"Could not write a temporary copy of the signal to {_temp_folder()} "
                f"({error.strerror}). Set TMPDIR to a folder on a disk with room."
            ) from error
        return offset

    def _map(self, offset: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        if 0 in shape:  # an empty file cannot be mapped
            return np.empty(shape, dtype)
        return np.asarray(np.memmap(self._file, dtype, "r", offset, shape))


def _temp_folder() -> str:
    if not os.environ.get("TMPDIR") and os.name == "posix" and os.access(DISK_TEMP, os.W_OK):
        return DISK_TEMP
    return tempfile.gettempdir()
