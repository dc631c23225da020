"""The C allocator's settings, for work that frees and asks for large arrays over and over."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

TRIM_THRESHOLD, MMAP_THRESHOLD, MMAP_MAX = -1, -3, -4  # from malloc.h
USUAL = {TRIM_THRESHOLD: 256 * 2**20, MMAP_THRESHOLD: 32 * 2**20, MMAP_MAX: 65536}


def keep_freed_memory() -> None:
    """Make glibc keep freed memory, which each training step would otherwise fault in again."""
    _set_options(USUAL)


@contextmanager
def keeping_large_blocks() -> Iterator[None]:
    """Keep freed blocks of over 32 MB too. That raises the peak, so it is not the default."""
    _set_options({TRIM_THRESHOLD: 2**31 - 1, MMAP_MAX: 0})
    try:
        yield
    finally:
        keep_freed_memory()


def _set_options(options: dict[int, int]) -> None:
    if platform.libc_ver()[0] == "glibc":
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
