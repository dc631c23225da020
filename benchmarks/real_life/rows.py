"""The measured figures in results.csv, and their tables."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import ledger

RESULTS = Path(__file__).with_name("results.csv")

Figures = dict[str, float]


@dataclass(frozen=True)
class Job:
    task: str
    method: str  # as overrides
    measure: Callable[[int], Figures]  # for a seed
    n_seeds: int | None = None  # if the figures do not depend on the seed


def table(rows: Sequence[ledger.Row]) -> str:
    """The table of one part. A method that all rows share gets no column."""
    values = defaultdict(list)
    for row in rows:
        values[row["task"], row["method"], row["figure"]].append(float(row["value"]))
    figures = list(dict.fromkeys(row["figure"] for row in rows))
    cases = list(dict.fromkeys((row["task"], row["method"]) for row in rows))
    n_named = 1 if len({method for _, method in cases}) == 1 else 2
    lines = []
    for task, method in cases:
        cells = (ledger.mean_and_spread(values[task, method, figure]) for figure in figures)
        lines.append([*[task, f"`{method}`"][:n_named], *cells])
    return ledger.markdown([*["Data", "Settings"][:n_named], *figures], lines)
