"""Each paper's figure beside ours.

    python -m benchmarks.papers run --minutes 120   # trains what papers.csv lacks
    python -m benchmarks.papers table               # writes the tables in docs/papers.md

Each seed is a run of its own in the workspace, so that `run` can be stopped, repeated, or started
once per core. A finished run becomes a row of papers.csv.
"""

import argparse
import hashlib
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from statistics import fmean

import yaml

from benchmarks import ledger, pages
from har.export.costs import measure_costs
from har.runs.record import Record
from har.runs.result import Result
from har.runs.workspace import Workspace

ROWS, RESULTS = Path(__file__).with_suffix(".yaml"), Path(__file__).with_suffix(".csv")
PAGE = pages.DOCS / "papers.md"
SECTIONS = ("reproductions", "stand-ins", "experiments", "same people")
N_SEEDS, ONE_SEED_OVER_MINUTES = 2, 30
SCORES = [
    f"{view}{score}"
    for view in ("", "timeline_")
    for score in ("accuracy", "balanced_accuracy", "macro_f1")
]
COSTS = {"train_minutes": 1, "size_kb": 0, "latency_ms": 0}  # with their decimals


@dataclass(frozen=True)
class Row:
    section: str
    name: str
    overrides: str
    minutes: float
    metric: str = "accuracy"
    published: float | None = None
    seeds: int | None = None

    @property
    def n_seeds(self) -> int:
        return self.seeds or (1 if self.minutes > ONE_SEED_OVER_MINUTES else N_SEEDS)


def read_rows() -> list[Row]:
    sections = yaml.safe_load(ROWS.read_text(encoding="utf-8"))
    return [Row(section, **row) for section, rows in sections.items() for row in rows]


def record_of(overrides: str, seed: int) -> Record:
    digest = hashlib.sha256(overrides.encode()).hexdigest()[:8]
    home = Workspace.current()
    folder = home.searches if is_search(overrides) else home.runs
    return Record(folder / f"papers-{digest}-seed{seed}")


def is_search(overrides: str) -> bool:
    return overrides.startswith("sweep=")


def command(overrides: str, seed: int) -> list[str]:
    folder = record_of(overrides, seed).folder
    words = [*overrides.split(), f"seed={seed}", "trainer.threads=1"]
    if is_search(overrides):
        return ["har.sweep", "-m", *words, f"sweep.name={folder.name}"]
    if "trainer.mixed_precision=" not in overrides:
        words.append("trainer.mixed_precision=auto")
    return ["har.train", *words, f"run_dir={folder}"]


def run(rows: Sequence[Row], minutes: float) -> None:
    """Every row's first seed comes before any row's second."""
    deadline = time.monotonic() + 60 * minutes
    for seed, row in sorted(((s, r) for r in rows for s in range(r.n_seeds)), key=lambda p: p[0]):
        key = {"overrides": row.overrides, "seed": str(seed)}
        record = record_of(row.overrides, seed)
        if ledger.has_row(RESULTS, key):
            continue
        if not record.is_finished() and time.monotonic() + 60 * row.minutes <= deadline:
            print(*command(row.overrides, seed), flush=True)
            # A run that another command holds, or whose data is missing, fails and is left.
            subprocess.run([sys.executable, "-m", *command(row.overrides, seed)], check=False)
        if record.is_finished():
            ledger.add_rows(RESULTS, [key | measured(record)])


def measured(record: Record) -> ledger.Row:
    result = record.result
    was_searched = result.kind == "search"
    costs = measure_costs((record.child("best") if was_searched else record).bundle)
    return {
        **{score: f"{100 * result.metrics[f'test/{score}']:.2f}" for score in SCORES},
        **(_of_a_search(result) if was_searched else _of_the_fits(record)),
        "size_kb": f"{costs['cost/size_kb']:.0f}",
        "latency_ms": f"{costs['cost/latency_ms']:.1f}",
    }


def _of_a_search(result: Result) -> ledger.Row:
    started, ended = (datetime.fromisoformat(at) for at in (result.started, result.ended))
    return {"train_minutes": f"{(ended - started).total_seconds() / 60:.1f}"}


def _of_the_fits(record: Record) -> ledger.Row:
    fits, history = [fit.result for fit in record.children()], record.fit(0, 0).history()
    return {
        "epochs": str(max(fit.epochs for fit in fits)),
        "kept_epoch": str(fits[0].best_epoch),
        "train_minutes": f"{sum(fit.train_seconds for fit in fits) / 60 / len(fits):.1f}",
        "val_accuracy_by_epoch": " ".join(f"{100 * e['val/epoch_accuracy']:.0f}" for e in history),
    }


def table(rows: Sequence[Row], results: Sequence[ledger.Row]) -> str:
    """One section, with published figures where it has them, and otherwise with costs."""
    are_published = all(row.published for row in rows)
    header = ["Model", "Score", "Published", "Ours", "Seeds", "Epochs", "Overrides"]
    if not are_published:
        header[1:4] = ["Timeline macro-F1", "Training, min", "Size, kB", "Labelling, ms"]
    lines = [header, ["---"] * len(header)]
    for row in rows:
        own = [result for result in results if result["overrides"] == row.overrides]
        values = {
            key: [float(result[key]) for result in own if result[key]]
            for key in (*SCORES, *COSTS, "epochs")
        }
        cells = [ledger.mean_and_spread(values[row.metric])]
        if are_published:
            cells = [row.metric.replace("_", " "), f"{row.published:.1f}", *cells]
        else:
            cells += [
                f"{fmean(values[key]):,.{digits}f}" if own else "" for key, digits in COSTS.items()
            ]
        epochs = " to ".join(f"{n:.0f}" for n in sorted(set(values["epochs"])))
        lines.append([row.name, *cells, str(len(own) or ""), epochs, f"`{row.overrides}`"])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("action", choices=["run", "table"])
    parser.add_argument("words", nargs="*", help="run only rows whose overrides hold one of these")
    parser.add_argument(
        "--minutes", type=float, default=120, help="start no run that would not fit"
    )
    parser.add_argument("--seeds", type=int, default=N_SEEDS, help="at most")
    arguments, rows = parser.parse_intermixed_args(), read_rows()
    if arguments.action == "run":
        chosen = [row for word in arguments.words or [""] for row in rows if word in row.overrides]
        run([replace(r, seeds=min(r.n_seeds, arguments.seeds)) for r in chosen], arguments.minutes)
        return
    for section in SECTIONS:
        own = [row for row in rows if row.section == section]
        pages.rewrite(PAGE, section, lambda _, own=own: table(own, ledger.read_rows(RESULTS)))


if __name__ == "__main__":
    main()
