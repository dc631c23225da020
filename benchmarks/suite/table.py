"""The scored rows in results.csv, and their tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean

from benchmarks.ledger import Row, markdown, mean_and_spread

RESULTS = Path(__file__).with_name("results.csv")
# Each column's metric, and the factor to its unit. A row has all three for each of `VIEWS`.
SCORES = {
    "macro_f1": ("timeline_macro_f1", 100),
    "segment_f1": ("segment_f1", 100),
    "false_alarms": ("false_alarms_per_hour", 1),
}
VIEWS = {
    "undecoded_": "Undecoded",
    "": "Decoded",
    "undecoded_joined_": "Joined, undecoded",
    "joined_": "Joined, decoded",
}
TITLES = {
    "stack": "`stack`",
    "streamnet": "`streamnet`",
    "forest": "`forest`",
    "auto": "`sweep=auto`",
    "auto 0.2.0": "`sweep=auto` of 0.2.0",
    "streamnet 0.2.0": "`streamnet` of 0.2.0",
    "aeon": "aeon's best ROCKET",
}
SHOWN = "stack", "auto 0.2.0", "streamnet 0.2.0"


def by_method(rows: Sequence[Row], tasks: Sequence[str], methods: Sequence[str]) -> str:
    """Macro-F1 by task and method. The means are over the tasks that every method has."""
    scores, seconds = (
        [_by_task(rows, method, column, tasks) for method in methods]
        for column in ("macro_f1", "seconds")
    )
    shared = [task for task in tasks if all(own[task] for own in scores)]
    lines = [[task, *(mean_and_spread(own[task]) for own in scores)] for task in tasks]
    if shared:
        means = (f"**{_mean(own, shared):.1f}**" for own in scores)
        lines.append([_mean_title(shared, tasks), *means])
        lines.append(["Mean seconds", *(f"{_mean(own, shared):.0f}" for own in seconds)])
    return markdown(["Task", *map(TITLES.__getitem__, methods)], lines)


def of_decoding(rows: Sequence[Row], tasks: Sequence[str], method: str) -> str:
    """One method's macro-F1 / segment F1 / false alarms an hour, by task and view."""
    views = [[_by_task(rows, method, view + s, tasks) for s in SCORES] for view in VIEWS]

    def cells(chosen: Sequence[str]) -> Iterable[str]:
        return (" / ".join(f"{_mean(own, chosen):.1f}" for own in view) for view in views)

    scored = [task for task in tasks if all(own[task] for view in views for own in view)]
    lines = [[task, *cells([task])] for task in scored]
    if scored:
        lines.append([_mean_title(scored, tasks), *(f"**{cell}**" for cell in cells(scored))])
    return markdown(["Task", *VIEWS.values()], lines)


def _by_task(
    rows: Sequence[Row], method: str, column: str, tasks: Sequence[str]
) -> dict[str, list[float]]:
    """A value for each seed that has one."""
    own = [row for row in rows if row["method"] == method and row.get(column)]
    return {task: [float(row[column]) for row in own if row["task"] == task] for task in tasks}


def _mean(values: dict[str, list[float]], tasks: Sequence[str]) -> float:
    return fmean(fmean(values[task]) for task in tasks)


def _mean_title(chosen: Sequence[str], tasks: Sequence[str]) -> str:
    return "**Mean**" if len(chosen) == len(tasks) else f"**Mean of {len(chosen)}**"
