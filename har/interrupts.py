"""Ctrl-C and SIGTERM as one exception, raised only where it does no harm."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from har.errors import Interrupted

STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_holds: list[list[int]] = []  # for each open `uninterrupted` block, the signals that wait on it


def _interrupt(signal_number: int, frame: FrameType | None) -> None:
    if _holds and not _holds[0]:
        _holds[0].append(signal_number)
    else:
        raise Interrupted(signal_number)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """Restore the signal handlers after a block that installs its own, as Ray does at its start."""
    before = {number: signal.getsignal(number) for number in STOPS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def raising_on_signals() -> Iterator[None]:
    """Raise `Interrupted` in the block at Ctrl-C, SIGTERM or SIGHUP.

    Left to Lightning, SIGTERM would exit with 0, and Ctrl-C would look like a crash.
    """
    with keeping_handlers():
        for number in STOPS:
            is_ignored = signal.getsignal(number) == signal.SIG_IGN  # as nohup does with SIGHUP
            if number == signal.SIGINT or not is_ignored:
                signal.signal(number, _interrupt)
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back a first stop signal until the block ends. A second one interrupts at once.

    An exception in the middle of a database call leaves SQLite locked, and then the run could not
    be marked as killed.
    """
    _holds.append([])
    try:
        yield
    finally:
        if waiting := _holds.pop():
            raise Interrupted(waiting[0])
