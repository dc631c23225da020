"""What a new user gets who types the least: uLift as raw files, with only its sets labelled.

To try the folder by hand: `python -m benchmarks.real_life.gym FOLDER`.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd

import har
from benchmarks.figures import scratch_workspace
from benchmarks.real_life.rows import Figures, Job
from benchmarks.releases import run_command
from har import files
from har.api.run import Run
from har.datasets import ulift
from har.datasets.loading import data_folders
from har.evaluation.events import OVERLAP
from har.importer.source import open_source
from har.runs.record import Record

LABELS = "labels.csv"
DEFAULT = "model=stack"  # which the command does not name


def jobs(method: str) -> Iterator[Job]:
    yield Job("ulift", method, partial(_first_run, method))


def write_folder(folder: Path) -> Path:
    """A CSV file for each person, with its stamps as they came, and one table of the sets."""
    har.read("ulift")  # downloads it, if need be
    place = next(own for own in data_folders("ulift") if own.exists())
    sets = []
    with open_source(next(place.glob("*.zip"), place)) as members:
        for session in ulift.read_sessions(members):
            person = f"P{session.subject}"
            table = pd.DataFrame(session.stream.values, columns=["acc_x", "acc_y", "acc_z"])
            table.insert(0, "timestamp", np.rint(1000 * session.stream.times_s).astype(np.int64))
            files.write_text(folder / f"{person}.csv", table.to_csv(index=False))
            sets += [
                (person, round(1000 * start_s), round(1000 * end_s), ulift.EXERCISES[exercise])
                for start_s, end_s, exercise in session.sets
            ]
    labels = pd.DataFrame(sets, columns=["subject", "start", "end", "label"])
    files.write_text(folder / LABELS, labels.to_csv(index=False))
    return folder


def _first_run(method: str, seed: int) -> Figures:
    """The run chooses its own test people, as it does for any folder."""
    with scratch_workspace() as home:
        folder = write_folder(home / "gym")
        named = [] if method == DEFAULT else method.split()
        arguments = ["dataset=csv", f"dataset.path={folder}", f"seed={seed}", *named]
        seconds = run_command("train", arguments, home)
        (run,) = (Run(Record(path.parent)) for path in home.glob("runs/*/result.json"))
        right = {person: _sets_right(run, folder, person) for person in run.result.folds[0].test}
    return {
        "macro-F1": 100 * run.metrics["test/timeline_macro_f1"],
        "segment F1": 100 * run.metrics["test/segment_f1"],
        "false alarms an hour": run.metrics["test/false_alarms_per_hour"],
        "sets right, of 15": fmean(right.values()),
        **right,
        "seconds": seconds,
    }


def _sets_right(run: Run, folder: Path, person: str) -> int:
    """Of the person's file alone, so that `har.predict` sees no label."""
    home = folder.parent
    file, output = home / "new" / f"{person}.csv", home / f"{person}_predicted.csv"
    files.write_bytes(file, (folder / file.name).read_bytes())
    run_command("predict", [str(run.folder), str(file), "-o", str(output)], home)
    first_ms = pd.read_csv(file, nrows=1).timestamp[0]
    sets = pd.read_csv(folder / LABELS).query("subject == @person")
    sets[["start_s", "end_s"]] = (sets[["start", "end"]] - first_ms) / 1000
    return count_right(sets, pd.read_csv(output))


def count_right(sets: pd.DataFrame, intervals: pd.DataFrame) -> int:
    """The sets that share, with one interval of their name, over half of what the two cover."""
    pairs = sets.reset_index(names="set").merge(intervals, on="label")
    starts, ends = pairs[["start_s_x", "start_s_y"]], pairs[["end_s_x", "end_s_y"]]
    shared, union = ends.min(axis=1) - starts.max(axis=1), ends.max(axis=1) - starts.min(axis=1)
    return pairs.set[shared > OVERLAP * union].nunique()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=write_folder.__doc__)
    parser.add_argument("folder", type=Path)
    write_folder(parser.parse_args().folder)
