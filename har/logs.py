"""How the library layers speak: through the `har` logger, and a hook for downloads' progress.

Outside a command, a logged warning becomes a Python warning and the rest is silent.
`terminal.attached` shows it all instead.
"""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

LOGGER = logging.getLogger("har")

# From a download's title, total bytes and bytes so far, to a function that takes the new count.
DownloadProgress = Callable[[str, int | None, int], AbstractContextManager[Callable[[int], None]]]
download_progress: ContextVar[DownloadProgress] = ContextVar(
    "download_progress", default=lambda title, total, done: nullcontext(lambda done: None)
)


class _AsPythonWarning(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The warning points at the user's line, however deep in har it arose.
        frame, level = sys._getframe(), 1
        while frame.f_back and _package(frame.f_globals) in ("har", "logging"):
            frame, level = frame.f_back, level + 1
        warnings.warn(record.getMessage(), stacklevel=level)


def _package(module_globals: dict[str, object]) -> str:
    return str(module_globals.get("__name__")).partition(".")[0]


AS_PYTHON_WARNING = _AsPythonWarning(logging.WARNING)


@contextmanager
def silenced() -> Iterator[None]:
    """Hide har's messages and warnings during a block that only tries something out."""
    level = LOGGER.level
    LOGGER.setLevel(logging.ERROR)
    try:
        yield
    finally:
        LOGGER.setLevel(level)
