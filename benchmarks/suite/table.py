"""The scored rows in results.csv, and their table."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from benchmarks.ledger import Row, mean_and_spread

RESULTS = Path(__file__).with_name("results.csv")
TITLES = {
    "streamnet": "`streamnet`",
    "auto": "`sweep=auto`",
    "forest": "`forest`",
    "aeon": "aeon's best ROCKET",
    "auto 0.1.0": "`sweep=auto` of 0.1.0",
}


def table(rows: Sequence[Row], tasks: Sequence[str]) -> str:
    """A method has a mean only once it has every task."""
    scores = defaultdict(list)
    for row in rows:
        scores[row["method"], row["task"]].append(float(row["score"]))
    methods = [method for method in TITLES if any(row["method"] == method for row in rows)]
    lines = [["Task", *map(TITLES.__getitem__, methods)], ["---"] * (len(methods) + 1)]
    lines += [
        [task, *(mean_and_spread(scores[method, task]) for method in methods)] for task in tasks
    ]
    by_task = ([scores[method, task] for task in tasks] for method in methods)
    means = (f"**{fmean(map(fmean, own)):.1f}**" if all(own) else "" for own in by_task)
    return "".join(f"| {' | '.join(line)} |\n" for line in [*lines, ["**Mean**", *means]])
