"""SBHAR and ActRecTut under the protocol of WHAR Arena (github.com/teco-kit/whar-arena).

    python -m benchmarks.arena run [DATASET...]   # adds the folds that are missing to arena.csv
    python -m benchmarks.arena table              # writes the table in docs/results.md

Windows of 3 s lie inside labelled spans, at half overlap and the native rate. A model learns from
such windows alone, and labels each test window without seeing any other signal. A score is the mean
over the folds. ActRecTut's gyroscopes, which the Arena uses, are not read.
"""

import argparse
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np

import har
from benchmarks import ledger, pages
from har.config.compose import compose_config
from har.config.settings import Settings
from har.data.recording import Dataset, labelled_spans
from har.data.sessions import by_session
from har.evaluation import metrics
from har.evaluation.splits import N_PARTS
from har.inference.model import Model
from har.process import keep_freed_memory
from har.runs.plan import make_learner
from har.validation import checked

RESULTS = Path(__file__).with_suffix(".csv")
WINDOW_S = 3
MOST_FOLDS = 10
STACK = "stack framing.length_s=3"  # so that its changed views are of single windows too
# The classes that the Arena averages over. It lists ActRecTut's null, but has no windows of it.
N_CLASSES = {"sbhar": 12, "actrectut": 12}
PUBLISHED = {"sbhar": 84.8, "actrectut": 61.5}  # of its best model for each
COLUMNS = {
    "macro_f1": "Macro-F1, absent classes as zero",
    "present_macro_f1": "Over the classes present",
    "accuracy": "Accuracy",
}


def windows_of(dataset: Dataset) -> Dataset:
    """Each window as a recording. The Arena keeps one only if its span goes on after it."""
    length, found = round(WINDOW_S * dataset.rate_hz), []
    for whole in dataset.recordings:
        for first, stop, _ in labelled_spans(whole.labels):
            for start in range(first, stop - length, length // 2):
                rows, name = slice(start, start + length), f"{whole.name} {start}"
                found.append(
                    replace(whole, name=name, signal=whole.signal[rows], labels=whole.labels[rows])
                )
    return replace(dataset, recordings=tuple(found))


def folds_of(people: Sequence[str]) -> list[Sequence[str]]:
    n_folds = min(MOST_FOLDS, len(people))
    return [people[fold::n_folds] for fold in range(n_folds)]


def scores_of(confusion: metrics.Confusion, n_classes: int) -> dict[str, float]:
    return {
        "macro_f1": 100 * float(metrics.class_scores(confusion)["f1"].sum()) / n_classes,
        "present_macro_f1": 100 * metrics.headline(confusion, "macro_f1"),
        "accuracy": 100 * metrics.headline(confusion, "accuracy"),
    }


def _trained(windows: Dataset, overrides: Sequence[str]) -> Model:
    if len(windows.subjects) < N_PARTS:  # a model that validates needs groups to hold out
        windows = by_session(windows)
    learner = make_learner(checked(Settings, compose_config(overrides)), windows)
    return learner.fit(windows.recordings).model


def _confusion(model: Model, windows: Dataset) -> metrics.Confusion:
    """Each window is given as another person's, so that none tells the model about another."""
    alone = [replace(r, subject=str(index)) for index, r in enumerate(windows.recordings)]
    readout, predicted = model.read(alone), []
    for index in range(len(alone)):
        timeline = readout.timeline(index, slice(0, readout.length(index)))
        predicted.append(timeline.probabilities.mean(axis=0).argmax())
    true = np.array([r.labels[0] for r in alone])
    return metrics.confusion_matrix(true, np.array(predicted), len(model.classes))


def run(name: str, method: str, seed: int) -> None:
    windows = windows_of(har.read(name))
    for fold, tested in enumerate(folds_of(windows.subjects)):
        key = {"dataset": name, "method": method, "seed": str(seed), "fold": str(fold)}
        if not ledger.has_row(RESULTS, key):
            began = time.perf_counter()
            learners = windows.only(set(windows.subjects) - set(tested))
            model = _trained(learners, [*method.split(), f"seed={seed}"])
            confusion = _confusion(model, windows.only(tested))
            row = key | {k: f"{v:.2f}" for k, v in scores_of(confusion, N_CLASSES[name]).items()}
            row |= {
                "windows": str(confusion.sum()),
                "seconds": f"{time.perf_counter() - began:.0f}",
            }
            ledger.add_rows(RESULTS, [row | {"folds": str(len(folds_of(windows.subjects)))}])
            print(row, flush=True)


def table(rows: Sequence[ledger.Row]) -> str:
    """A seed counts once it has all its folds."""
    cases: dict[tuple[str, str], dict[str, list[ledger.Row]]] = {}
    for row in rows:
        seeds = cases.setdefault((row["dataset"], row["method"]), {})
        seeds.setdefault(row["seed"], []).append(row)
    lines = []
    for (name, method), seeds in cases.items():
        whole = [folds for folds in seeds.values() if len(folds) == int(folds[0]["folds"])]
        means = ([fmean(float(row[c]) for row in folds) for folds in whole] for c in COLUMNS)
        lines.append(
            [name, f"`{method}`", f"{PUBLISHED[name]}", *map(ledger.mean_and_spread, means)]
        )
    return ledger.markdown(["Data", "Settings", "The Arena's best", *COLUMNS.values()], lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=["run", "table"])
    parser.add_argument("datasets", nargs="*", metavar="DATASET", help=", ".join(PUBLISHED))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--model", default=STACK, help="its name, and any further overrides")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.datasets) - PUBLISHED.keys():
        parser.error(f"there is no dataset {unknown.pop()}")
    if arguments.step == "table":
        print(text := table(ledger.read_rows(RESULTS)))
        pages.rewrite(pages.DOCS / "results.md", "arena", lambda _: text)
        return
    keep_freed_memory()
    warnings.simplefilter("ignore")  # of what the readers left out
    for seed, name in product(range(arguments.seeds), arguments.datasets or PUBLISHED):
        run(name, f"model={arguments.model}", seed)


if __name__ == "__main__":
    main()
