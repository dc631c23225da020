"""The scored rows in results.csv, and their table."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, stdev

from filelock import FileLock

from har import files
from har.datasets.cache import cache_folder

RESULTS = Path(__file__).with_name("results.csv")
TITLES = {
    "streamnet": "`streamnet`",
    "auto": "`sweep=auto`",
    "forest": "`forest`",
    "aeon": "aeon's best ROCKET",
    "auto 0.1.0": "`sweep=auto` of 0.1.0",
}

Row = dict[str, str]


def read_rows() -> list[Row]:
    if not RESULTS.exists():
        return []
    with RESULTS.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def add_row(row: Row) -> None:
    with FileLock(cache_folder() / "suite" / "results.lock"):
        rows = sorted([*read_rows(), row], key=lambda r: (r["task"], r["method"], r["seed"]))
        files.write_csv(RESULTS, rows)


def table(rows: Sequence[Row], tasks: Sequence[str]) -> str:
    """A method has a mean only once it has every task."""
    scores = defaultdict(list)
    for row in rows:
        scores[row["method"], row["task"]].append(float(row["score"]))
    methods = [method for method in TITLES if any(row["method"] == method for row in rows)]
    lines = [["Task", *map(TITLES.__getitem__, methods)], ["---"] * (len(methods) + 1)]
    lines += [[task, *(_cell(scores[method, task]) for method in methods)] for task in tasks]
    by_task = ([scores[method, task] for task in tasks] for method in methods)
    means = (f"**{fmean(map(fmean, own)):.1f}**" if all(own) else "" for own in by_task)
    return "".join(f"| {' | '.join(line)} |\n" for line in [*lines, ["**Mean**", *means]])


def _cell(scores: Sequence[float]) -> str:
    if not scores:
        return "not run"
    return f"{fmean(scores):.1f}" + (f" ± {stdev(scores):.1f}" if len(scores) > 1 else "")
