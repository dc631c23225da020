"""Everything that reaches the terminal. Markup is off, so that users' text prints as typed."""

import errno
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from typing import TYPE_CHECKING, Any, TextIO, cast

from har import logs

if TYPE_CHECKING:  # rich is loaded at its first use, which a refused option never reaches
    from rich.console import Console
    from rich.live import Live
    from rich.progress import Progress, ProgressColumn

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


@cache
def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=stderr)


def printable(text: str) -> str:
    """Replace control characters with `?`, so that a user's label cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


def say(text: str = "") -> None:
    console().print(printable(text))


def warn(text: str) -> None:
    console(stderr=True).print(f"Warning: {printable(text)}", style="yellow")


class _LogPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (warn if record.levelno >= logging.WARNING else say)(record.getMessage())


@contextmanager
def attached() -> Iterator[None]:
    """For a command or its worker: print har's log and downloads, and outlive a closed pipe."""
    logger = logs.LOGGER
    handlers, level, propagate = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [_LogPrinter()], False
    logger.setLevel(logging.INFO)
    token = logs.download_progress.set(_download_bar)
    try:
        with surviving_closure():
            yield
    finally:
        logs.download_progress.reset(token)
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)


@contextmanager
def _download_bar(title: str, total: int | None, done: int) -> Iterator[Callable[[int], None]]:
    from rich.progress import DownloadColumn, TimeRemainingColumn, TransferSpeedColumn

    with progress_bar(DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda done: bar.update(task, completed=done)


def progress_bar(*columns: "str | ProgressColumn") -> "Progress":
    """A bar that vanishes when done, and draws nothing into a log file. Text is a format."""
    from rich.progress import BarColumn, Progress, TextColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        *columns,
        console=console(),
        transient=True,
        refresh_per_second=4,
        disable=not console().is_terminal,
    )


def live() -> "Live":
    """A display that is redrawn in place, vanishes when done, and draws nothing into a log file."""
    from rich.live import Live

    return Live(console=console(), transient=True, refresh_per_second=4)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(printable(title), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console().print(table, soft_wrap=False)


def show_wide_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table in as many parts as the terminal's width needs, each with the first column."""
    widths = [3 + max(len(row[i]) for row in (header, *rows)) for i in range(len(header))]
    parts = [[0]]
    for column in range(1, len(header)):
        if parts[-1][1:] and sum(widths[i] for i in (*parts[-1], column)) > console().width:
            parts.append([0])
        parts[-1].append(column)
    for part in parts:
        show_table([header[i] for i in part], ([row[i] for i in part] for row in rows))


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def in_words(seconds: float) -> str:
    """A rough duration such as "3 hours", for an estimate that deserves no more digits."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} seconds"
