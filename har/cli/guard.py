"""Sets the process up for a command, and turns its failures into a message and an exit code."""

import io
import sys
from collections.abc import Callable

from har import privacy, process
from har.errors import HarError, Interrupted
from har.interrupts import raising_on_signals


def guarded(command: Callable[[], None]) -> int:
    """Run a command, before torch is imported. Faults of our own keep their traceback."""
    from har import terminal  # here, so that --help does not wait for these
    from har.memory import keep_freed_memory

    process.set_torch_variables()
    keep_freed_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    with process.as_command(), privacy.scope(), terminal.attached():
        return _exit_code_of(command)


def _exit_code_of(command: Callable[[], None]) -> int:
    try:
        with process.explaining_os_errors(), raising_on_signals():
            command()
    except HarError as error:
        return _fail(f"Error: {error}", error, error.exit_code)
    except Interrupted as error:
        return _fail("Stopped.", error, error.exit_code)
    return 0


def _fail(message: str, error: BaseException, exit_code: int) -> int:
    from har import terminal

    text = "\n".join([message, *getattr(error, "__notes__", [])])
    print(terminal.printable(text), file=sys.stderr)
    return exit_code
