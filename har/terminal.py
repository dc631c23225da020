"""Everything that reaches the terminal. Markup is off, so that users' text prints as typed."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn
from rich.table import Table

out = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
err = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def say(text: str = "") -> None:
    out.print(text)


def warn(text: str) -> None:
    err.print(f"Warning: {text}", style="yellow")


def progress_bar(*columns: ProgressColumn) -> Progress:
    """A bar that vanishes when done, and draws nothing into a log file."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        *columns,
        console=out,
        transient=True,
        refresh_per_second=4,
        disable=not out.is_terminal,
    )


def live() -> Live:
    """A display that is redrawn in place, vanishes when done, and draws nothing into a log file."""
    return Live(console=out, transient=True, refresh_per_second=4)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(title, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    out.print(table, soft_wrap=False)


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def in_words(seconds: float) -> str:
    """For an estimate, which does not deserve more digits."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} seconds"
