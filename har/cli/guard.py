"""Turns failures and signals into a short message and an exit code."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from har.errors import HarError, Interrupted


def _interrupt(signal_number: int, frame: FrameType | None) -> None:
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


def guarded(command: Callable[[], None]) -> int:
    """Faults of our own keep their traceback."""
    try:
        with raising_on_signals():
            command()
    except HarError as error:
        return _fail(f"Error: {error}", error, error.exit_code)
    except Interrupted as error:
        return _fail("Stopped.", error, error.exit_code)
    except OSError as error:
        if not error.strerror:
            raise
        place = f"{error.filename}: " if error.filename else ""
        advice = "Check the path, its permissions and the free space, then run it again."
        return _fail(f"Error: {place}{error.strerror}. {advice}", error, 1)
    return 0


def _fail(message: str, error: BaseException, exit_code: int) -> int:
    print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
    return exit_code
