"""Process-wide settings, which a command may change and a library call may not."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_command = ContextVar("in_command", default=False)


def set_torch_variables() -> None:
    """Set torch's environment variables. Call this before torch is imported, which reads them.

    Child processes inherit them.
    """
    # With the default of 300,000, idle threads spin so long that two runs at once are each over
    # ten times slower.
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")
    # oneDNN compiles a kernel per shape. This holds any one network's; its default of 1,024 lets a
    # search's worker grow by a gigabyte.
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "192")
    os.environ.setdefault("LRU_CACHE_CAPACITY", "192")  # torch's own cache in front of it


@contextmanager
def as_command() -> Iterator[None]:
    """Mark the block as a command's, which owns the process."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def in_command() -> bool:
    return _in_command.get()
