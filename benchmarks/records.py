"""streamnet and its references, under the published records' splits.

    python -m benchmarks.records run [PATTERN...]   # trains the rows that are missing
    python -m benchmarks.records table              # writes the table in docs/results.md

A pattern picks rows by "EXAM: MODEL". `run` can be stopped, repeated, or started once per core.
"""

import argparse
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import torch
import yaml

from benchmarks import pages
from benchmarks.parts import plan_of
from har import train
from har.config.compose import load_config
from har.runs.record import CONFIG, Record
from har.runs.workspace import Workspace
from har.training.recipe import Callbacks

ROWS = Path(__file__).with_suffix(".yaml")
EQUAL = ", equal budget"
COLUMNS = {
    "Windows: macro-F1": "macro_f1",
    "Samples: balanced accuracy": "timeline_balanced_accuracy",
    "Turned: macro-F1": "turned_macro_f1",
    "Spliced: macro-F1": "spliced_macro_f1",
}


@dataclass(frozen=True)
class Row:
    exam: str
    model: str
    overrides: list[str]
    budget_s: float | None

    @property
    def record(self) -> Record:
        name = re.sub(r"\W+", "-", f"records {self.exam} {self.model}".lower())
        return Record(Workspace.current().runs / name)


def read_rows() -> Iterator[Row]:
    table = yaml.safe_load(ROWS.read_text(encoding="utf-8"))
    for exam in table["exams"]:
        for model in exam["models"]:
            budget_s = table["equal_budget"].get(model)
            seeds = 1 if budget_s else exam.get("seeds", 3)
            overrides = f"{exam['overrides']} {table['models'][model]} repeats={seeds}"
            yield Row(exam["name"], model, overrides.split(), budget_s)


def run(row: Row) -> None:
    own = [*row.overrides, "trainer.threads=1"]
    if row.budget_s:
        stored = row.record.folder / CONFIG
        resumed = load_config(stored)["trainer"]["max_epochs"] if stored.exists() else None
        own.append(f"trainer.max_epochs={resumed or _epochs_within(own, row.budget_s)}")
    # A row that another command holds is refused, and left. Ctrl-C ends them all.
    if (code := train.main([*own, f"run_dir={row.record.folder}"])) > 128:
        raise SystemExit(code)


def _epochs_within(overrides: Sequence[str], budget_s: float) -> int:
    """How many epochs fit the budget, judged by the second of two trial epochs."""
    torch.set_num_threads(1)
    plan, ends = plan_of([*overrides, "trainer.max_epochs=2"]), []

    train, val = (plan.dataset.only(people).recordings for people in astuple(plan.folds[0])[:2])
    plan.learner.fit(train, val, Callbacks(on_epoch=lambda _: ends.append(time.process_time())))
    return max(1, round(budget_s / (ends[1] - ends[0])))


def table(rows: Sequence[Row], old: str = "") -> str:
    """A row that this workspace has not run keeps its line from the `old` table."""
    known, exam = {}, ""
    for line in filter(lambda line: line.startswith("| "), old.splitlines()):
        first = line.split("|")[1].strip()
        exam = first.strip("*") if first.startswith("**") else exam
        known[exam, first.removesuffix(EQUAL)] = line
    known |= {(row.exam, row.model): _line(row) for row in rows if row.record.is_finished()}
    header = ["Model", "Context (s)", *COLUMNS, "Accuracy lost by splicing"]
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    missing = []
    for exam in dict.fromkeys(row.exam for row in rows):
        own = [row for row in rows if row.exam == exam]
        lines.append(f"| **{exam}** " + "| " * (len(header) - 1) + "|")
        lines += [known[exam, row.model] for row in own if (exam, row.model) in known]
        if left := [row.model for row in own if (exam, row.model) not in known]:
            missing.append(f"- {exam}: {'; '.join(left)}")
    return "\n".join([*lines, *(["", "Not run:", "", *missing] if missing else []), ""])


def _line(row: Row) -> str:
    result = row.record.result
    metrics, cells = result.metrics, []
    for name in (f"test/{metric}" for metric in COLUMNS.values()):
        spread, interval = result.metrics_std.get(name), result.intervals.get(name)
        cells.append(f"{100 * metrics[name]:.1f}" + (f" ± {100 * spread:.1f}" if spread else ""))
        if interval and name == "test/macro_f1":
            cells[-1] += f" ({100 * interval[0]:.1f} to {100 * interval[1]:.1f})"
    lost = 100 * (metrics["test/unspliced_accuracy"] - metrics["test/spliced_accuracy"])
    model = row.model + (EQUAL if row.budget_s else "")
    return f"| {model} | {result.context_s:.1f} | {' | '.join(cells)} | {lost:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("action", choices=["run", "table"])
    parser.add_argument("patterns", nargs="*", default=[""], metavar="PATTERN")
    arguments, rows = parser.parse_args(), list(read_rows())
    if arguments.action == "table":
        pages.rewrite(pages.DOCS / "results.md", "records", lambda old: table(rows, old))
        return
    for pattern in arguments.patterns:
        for row in rows:
            if re.search(pattern, f"{row.exam}: {row.model}") and not row.record.is_finished():
                run(row)


if __name__ == "__main__":
    main()
