"""Standard output and error that outlive their reader, as in `python -m har.train | head`."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

# Windows says EINVAL of a closed pipe, and a terminal that has gone says EIO.
READER_HAS_GONE = errno.EPIPE, errno.ECONNRESET, errno.EINVAL, errno.EIO, errno.EBADF


@contextmanager
def surviving_closure() -> Iterator[None]:
    """In the block, what is written to a closed stdout or stderr is dropped."""
    out, err = _Forgiving(sys.stdout or _reopened(1)), _Forgiving(sys.stderr or _reopened(2))
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
        try:
            yield
        finally:
            for stream in (out, err):  # left to Python's exit, a closed pipe would give code 120
                with suppress(OSError):
                    stream.flush()


class _Forgiving:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping_if_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._dropping_if_closed():
            self._stream.flush()

    @contextmanager
    def _dropping_if_closed(self) -> Iterator[None]:
        try:
            yield
        except ValueError:
            if not self._stream.closed:
                raise
        except OSError as error:
            if error.errno not in READER_HAS_GONE:
                raise
            with suppress(OSError):  # a notebook's stream has no descriptor
                _point_at_null(self._stream.fileno())


def _reopened(descriptor: int) -> TextIO:
    """A null stream for a descriptor that was closed from the start.

    The descriptor is filled too, or the next file to be opened would get its number.
    """
    try:
        os.fstat(descriptor)
    except OSError:
        _point_at_null(descriptor)
    return open(os.devnull, "w", encoding="utf-8", errors="replace")


def _point_at_null(descriptor: int) -> None:
    """Point a descriptor at the null device, for C libraries, children and buffered text too."""
    null = os.open(os.devnull, os.O_WRONLY)
    if null == descriptor:
        os.set_inheritable(null, True)
    else:
        os.dup2(null, descriptor)
        os.close(null)
