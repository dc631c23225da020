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
from pathlib import Path

import yaml

from benchmarks import ledger, pages
from har.inference.costs import measure_costs
from har.tracking.record import Record
from har.tracking.workspace import Workspace

ROWS, RESULTS = Path(__file__).with_suffix(".yaml"), Path(__file__).with_suffix(".csv")
PAGE = pages.DOCS / "papers.md"
SECTIONS = ("reproductions", "stand-ins", "experiments", "same people")
N_SEEDS, ONE_SEED_OVER_MINUTES = 2, 30
SCORES = [
    f"{view}{score}"
    for view in ("", "timeline_")
    for score in ("accuracy", "balanced_accuracy", "macro_f1")
]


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
    return Record(Workspace.current().runs / f"papers-{digest}-seed{seed}")


def run(rows: Sequence[Row], minutes: float) -> None:
    """Every row's first seed comes before any row's second."""
    deadline = time.monotonic() + 60 * minutes
    for seed, row in sorted(((s, r) for r in rows for s in range(r.n_seeds)), key=lambda p: p[0]):
        key, record = (
            {"overrides": row.overrides, "seed": str(seed)},
            record_of(row.overrides, seed),
        )
        if ledger.has_row(RESULTS, key):
            continue
        if not record.is_finished() and time.monotonic() + 60 * row.minutes <= deadline:
            own = [f"seed={seed}", "trainer.threads=1", "trainer.mixed_precision=auto"]
            words = [*row.overrides.split(), *own, f"run_dir={record.folder}"]
            print(*words, flush=True)
            # A run that another command holds, or whose data is missing, fails and is left.
            subprocess.run([sys.executable, "-m", "har.train", *words], check=False)
        if record.is_finished():
            ledger.add_rows(RESULTS, [key | measured(record)])


def measured(record: Record) -> ledger.Row:
    result, fits = record.read(), [fit.read() for fit in record.children()]
    costs, history = measure_costs(record.bundle), record.fit(0, 0).history()
    return {
        **{score: f"{100 * result['metrics'][f'test/{score}']:.2f}" for score in SCORES},
        "epochs": str(max(fit["epochs"] for fit in fits)),
        "kept_epoch": str(fits[0]["best_epoch"]),
        "train_minutes": f"{sum(fit['train_seconds'] for fit in fits) / 60 / len(fits):.1f}",
        "size_kb": f"{costs['cost/size_kb']:.0f}",
        "latency_ms": f"{costs['cost/latency_ms']:.1f}",
        "val_accuracy_by_epoch": " ".join(f"{100 * e['val/epoch_accuracy']:.0f}" for e in history),
    }


def table(rows: Sequence[Row], results: Sequence[ledger.Row]) -> str:
    """Of one section. Rows with a published figure show it, and the others their costs."""
    are_published = all(row.published for row in rows)
    costs = {"train_minutes": "Training, min", "size_kb": "Size, kB", "latency_ms": "ms a minute"}
    header = ["Model", "Score", "Published", "Ours", "Seeds", "Epochs", "`python -m har.train`"]
    if not are_published:
        header[1:4] = ["Timeline macro-F1", *costs.values()]
    lines = [header, ["---"] * len(header)]
    for row in rows:
        own = [result for result in results if result["overrides"] == row.overrides]
        values = {
            key: [float(result[key]) for result in own] for key in (*SCORES, *costs, "epochs")
        }
        cells = [ledger.mean_and_spread(values[row.metric])]
        if are_published:
            cells = [row.metric.replace("_", " "), f"{row.published:.1f}", *cells]
        else:
            cells += [f"{values[key][0]:,g}" if own else "" for key in costs]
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
