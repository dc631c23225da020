"""The C allocator's settings, for work that frees and asks for large arrays over and over."""

import ctypes
import platform


def keep_freed_memory() -> None:
    """Make glibc keep freed memory, which each training step would otherwise fault in again."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3  # from malloc.h
        libc = ctypes.CDLL(None)
        libc.mallopt(trim_threshold, 256 * 2**20)
        libc.mallopt(mmap_threshold, 32 * 2**20)
