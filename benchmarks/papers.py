"""Each paper's figure beside ours.

    python -m benchmarks.papers run --minutes 120   # trains what is missing, cheapest first
    python -m benchmarks.papers table               # writes the table in docs/papers.md

Each seed is a run of its own in the workspace, so that `run` can be stopped, repeated, or started
once per core.
"""

import argparse
import hashlib
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev

import yaml

from benchmarks import pages
from har.tracking.record import Record
from har.tracking.workspace import Workspace

ROWS = Path(__file__).with_suffix(".yaml")
PAGE = pages.DOCS / "papers.md"
SEEDS = range(3)
HEADER = (
    "| Paper, model | Score | Published | Ours, its split | Ours, unseen people | Seeds "
    "| Epochs | `python -m har.train` |"
)


@dataclass(frozen=True)
class Row:
    paper: str
    model: str
    metric: str
    published: float
    overrides: str
    minutes: float
    leaky: bool = False
    differs: str | None = None

    @property
    def variants(self) -> list[list[str]]:
        """Its overrides under the paper's split, then on unseen people if those differ."""
        own = self.overrides.split()
        return [own, [*own, "split=holdout"]] if self.leaky else [own]


def read_rows() -> list[Row]:
    return [Row(**row) for row in yaml.safe_load(ROWS.read_text(encoding="utf-8"))]


def record_of(overrides: Sequence[str], seed: int) -> Record:
    digest = hashlib.sha256(" ".join(overrides).encode()).hexdigest()[:8]
    return Record(Workspace.current().runs / f"papers-{digest}-seed{seed}")


def run(rows: Sequence[Row], minutes: float) -> None:
    deadline = time.monotonic() + 60 * minutes
    for row in sorted(rows, key=lambda row: row.minutes):
        for seed in SEEDS:
            for overrides in row.variants:
                record = record_of(overrides, seed)
                if record.is_finished() or time.monotonic() + 60 * row.minutes > deadline:
                    continue
                own = [f"seed={seed}", "trainer.threads=1", f"run_dir={record.folder}"]
                print(*overrides, *own, flush=True)
                # A run that another command holds, or whose data is missing, fails and is left.
                subprocess.run([sys.executable, "-m", "har.train", *overrides, *own], check=False)


def table(rows: Sequence[Row]) -> str:
    finished = {row: [_finished(overrides) for overrides in row.variants] for row in rows}
    ran = [row for row in rows if all(finished[row])]
    lines = [HEADER, "|---" * (HEADER.count("|") - 1) + "|"]
    for title, is_apart in (("Reproductions", False), ("Not a reproduction", True)):
        lines.append(f"| **{title}** " + "| " * (HEADER.count("|") - 2) + "|")
        lines += [_line(row, finished[row]) for row in ran if bool(row.differs) == is_apart]
    if missing := [row for row in rows if row not in ran]:
        lines += ["", "Not run:", ""]
        lines += [
            f"- {row.paper}, {row.model} (published {row.published:.1f}): `{row.overrides}`"
            for row in missing
        ]
    return "\n".join(lines) + "\n"


def _finished(overrides: Sequence[str]) -> list[Record]:
    return [record for seed in SEEDS if (record := record_of(overrides, seed)).is_finished()]


def _line(row: Row, variants: Sequence[Sequence[Record]]) -> str:
    scores = [_mean_and_spread(records, f"test/{row.metric}") for records in variants]
    epochs = [fit.read()["epochs"] for fit in _fits(variants)]
    cells = [
        f"{row.paper}, {row.model}" + (f" ({row.differs})" if row.differs else ""),
        row.metric.replace("_", " "),
        f"{row.published:.1f}",
        scores[0] + (", leaky" if row.leaky else ""),
        scores[-1],
        " and ".join(dict.fromkeys(str(len(records)) for records in variants)),
        " to ".join(dict.fromkeys(map(str, (min(epochs), max(epochs))))),
        f"`{row.overrides}`",
    ]
    return f"| {' | '.join(cells)} |"


def _fits(variants: Sequence[Sequence[Record]]) -> Iterator[Record]:
    return (fit for records in variants for record in records for fit in record.children())


def _mean_and_spread(records: Sequence[Record], metric: str) -> str:
    values = [100 * record.read()["metrics"][metric] for record in records]
    return f"{fmean(values):.1f}" + (f" ± {stdev(values):.1f}" if len(values) > 1 else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("action", choices=["run", "table"])
    parser.add_argument(
        "--minutes", type=float, default=120, help="start no run that would not fit"
    )
    arguments = parser.parse_args()
    if arguments.action == "run":
        run(read_rows(), arguments.minutes)
    else:
        pages.rewrite(PAGE, "table", lambda _: table(read_rows()))


if __name__ == "__main__":
    main()
