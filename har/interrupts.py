"""Ctrl-C and SIGTERM as one exception, raised only where it does no harm."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from har.errors import Interrupted

_holds: list[list[int]] = []  # for each open `uninterrupted` block, the signals that wait on it


def _interrupt(signal_number: int, frame: FrameType | None) -> None:
    if _holds and not _holds[0]:
        _holds[0].append(signal_number)
    else:
        raise Interrupted(signal_number)


@contextmanager
def raising_on_signals() -> Iterator[None]:
    """Left to Lightning, SIGTERM would exit with 0, and Ctrl-C would look like a crash."""
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.getsignal(number) for number in (getattr(signal, n) for n in names)}
    for number, handler in before.items():
        if number == signal.SIGINT or handler != signal.SIG_IGN:  # nohup ignores SIGHUP
            signal.signal(number, _interrupt)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """For a library that installs its own as it starts."""
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A first signal waits for the block's end; a second does not.

    An exception in the middle of a database call leaves SQLite locked, and then the run could not
    be marked as killed.
    """
    _holds.append([])
    try:
        yield
    finally:
        if waiting := _holds.pop():
            raise Interrupted(waiting[0])
