"""Each method on a task's test people, as the command that a user would type."""

import json
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml

from benchmarks.releases import ROOT, release, run_command
from benchmarks.rival import aeons_python
from benchmarks.suite.candidates import CANDIDATES
from benchmarks.suite.tasks import Task
from har import files
from har.api.run import Run
from har.config.locations import SWEEPS
from har.runs.record import Record
from har.signals.framing import Framing, frame
from har.tracking.facts import HEADLINE

PORTFOLIOS = Path(__file__).with_name("portfolios.yaml")
MINUTES = 5
WINDOW_S = 2.56
PLAIN_MAPPING = "{gravity: true, sign: android, units: {acc: 1.0, gyro: 1.0}}"


@dataclass(frozen=True)
class Scored:
    score: float  # test timeline macro-F1, in %
    seconds: float
    note: str = ""


def _trained(model: str) -> Callable[[Task, int, Path], Scored]:
    def train(task: Task, seed: int, home: Path) -> Scored:
        own = [f"model={model}", f"seed={seed}", "trainer.threads=1", "run_dir=run"]
        seconds = run_command("train", [*own, *task.data_overrides, *task.split_overrides()], home)
        return Scored(100 * Run(Record(home / "run")).metrics[HEADLINE], seconds)

    return train


def _search(arguments: Sequence[str], seed: int, home: Path, code: Path = ROOT) -> Scored:
    own = [f"sweep.minutes={MINUTES}", "sweep.name=search", f"seed={seed}"]
    seconds, run = (
        run_command("sweep", [*arguments, *own], home, code),
        Run(Record(home / "searches/search")),
    )
    assert run.result.winner is not None
    n_members, n_complete = len(run.result.winner.members), sum(run.trials.state == "COMPLETE")
    won = f"ensemble of {n_members}" if n_members else f"trial {run.result.winner.trial}"
    note = f"{won}; {n_complete} of {len(run.trials)} trials completed"
    return Scored(100 * run.metrics[HEADLINE], seconds, note)


def _auto(task: Task, seed: int, home: Path) -> Scored:
    """Run `sweep=auto` with a portfolio that was learnt without the task's dataset."""
    names = yaml.safe_load(PORTFOLIOS.read_bytes())[f"without {task.source}"]
    sweep = yaml.safe_load((SWEEPS / "auto.yaml").read_bytes())
    sweep["portfolio"] = [CANDIDATES[name] for name in names]
    files.write_text(home / "auto.yaml", yaml.safe_dump(sweep, sort_keys=False))
    return _search(["sweep=auto.yaml", *task.data_overrides, *task.split_overrides()], seed, home)


def _first_auto(task: Task, seed: int, home: Path) -> Scored:
    """That release has no reader for most of these datasets, so it gets them as plain CSV files."""
    table = task.dataset.only([*task.learners, *task.test]).to_frame()
    for index, (_, rows) in enumerate(table.groupby(["subject", "recording"], sort=False)):
        files.write_text(
            home / f"people/{index}.csv", rows.drop(columns="recording").to_csv(index=False)
        )
    files.write_text(home / "people/mapping.yaml", PLAIN_MAPPING)
    data = ["dataset=csv", "dataset.path=people", f"dataset.rate_hz={task.dataset.rate_hz}"]
    return _search(["sweep=auto", *data, *task.split_overrides()], seed, home, release("0.1.0"))


def _aeon(task: Task, seed: int, home: Path) -> Scored:
    """It learns from windows, and a test sample takes the label of the window centred nearest."""
    length = round(WINDOW_S * task.dataset.rate_hz)
    learners, tested = (task.dataset.only(who).recordings for who in (task.learners, task.test))
    windows = frame(learners, Framing("window", length, length // 2))
    places = zip(windows.recording, windows.start, strict=True)
    test, rows, step = list[np.ndarray](), [], length // 2
    for recording in tested:
        padded = np.pad(recording.signal, ((0, max(length - len(recording), 0)), (0, 0)), "edge")
        starts = np.arange(0, len(padded) - length + 1, step)
        nearest = np.rint((np.arange(len(recording)) - length / 2) / step).clip(0, len(starts) - 1)
        rows.append(len(test) + nearest.astype(int))
        test += [padded[start : start + length].T for start in starts]
    np.savez(
        home / "windows.npz",
        train=[learners[index].signal[start : start + length].T for index, start in places],
        labels=windows.label,
        people=[learners[index].subject for index in windows.recording],
        test=test,
        test_rows=np.concatenate(rows),
        test_labels=np.concatenate([recording.labels for recording in tested]),
    )
    script = Path(__file__).with_name("rockets.py")
    python = aeons_python(f"torch=={version('torch').partition('+')[0]}")  # for Hydra
    words = [python, "-I", script, home / "windows.npz", str(seed), str(60 * MINUTES)]
    return Scored(**json.loads(subprocess.check_output(words).splitlines()[-1]))


METHODS = {
    "streamnet": _trained("streamnet"),
    "forest": _trained("forest"),
    "auto": _auto,
    "auto 0.1.0": _first_auto,
    "aeon": _aeon,
}
