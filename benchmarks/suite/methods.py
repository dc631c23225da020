"""Each method on a task's test people, as the command that a user would type."""

import json
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml

from benchmarks.releases import ROOT, release, run_command
from benchmarks.rival import aeons_python
from benchmarks.suite.tasks import Task
from har import files
from har.api.run import Run
from har.runs.record import Record
from har.signals.framing import Framing, frame

PORTFOLIOS = Path(__file__).with_name("portfolios.yaml")
MINUTES = 5
WINDOW_S = 2.56
PLAIN_MAPPING = "{gravity: true, sign: android, units: {acc: 1.0, gyro: 1.0}}"
RUN, SEARCH = "run", "searches/search"


@dataclass(frozen=True)
class Ran:
    """A command that has ended."""

    seconds: float
    folder: str = ""  # of its run or search, in its home
    note: str = ""
    confusion: list[list[int]] | None = None  # of a peer, which leaves no bundle to score


def _train(task: Task, seed: int, home: Path, *, settings: str, of: str | None = None) -> Ran:
    code = release(of) if of else ROOT
    own = [*settings.split(), f"seed={seed}", f"run_dir={RUN}"]
    return Ran(run_command("train", [*own, *_data(task, home, code)], home, code), RUN)


def _auto(task: Task, seed: int, home: Path, *, of: str | None = None) -> Ran:
    """Run `sweep=auto` with a portfolio that was learnt without the task's dataset."""
    code = release(of) if of else ROOT
    portfolios, candidates, sweep = (
        yaml.safe_load((code / f"{name}.yaml").read_bytes())
        for name in ("benchmarks/suite/portfolios", "benchmarks/suite/candidates", "sweeps/auto")
    )
    names = portfolios.get(f"without {task.source}", portfolios["all"])
    sweep["portfolio"] = [candidates[name] for name in names]
    files.write_text(home / "auto.yaml", yaml.safe_dump(sweep, sort_keys=False))
    own = ["sweep=auto.yaml", f"sweep.minutes={MINUTES}", "sweep.name=search", f"seed={seed}"]
    seconds = run_command("sweep", [*own, *_data(task, home, code)], home, code)
    run = Run(Record(home / SEARCH))
    assert run.result.winner is not None
    n_members, n_complete = len(run.result.winner.members), sum(run.trials.state == "COMPLETE")
    won = f"ensemble of {n_members}" if n_members else f"trial {run.result.winner.trial}"
    return Ran(seconds, SEARCH, f"{won}; {n_complete} of {len(run.trials)} trials completed")


def _data(task: Task, home: Path, code: Path) -> list[str]:
    """The overrides for data and split. A release that lacks the reader gets plain CSV files."""
    if (code / f"conf/dataset/{task.source}.yaml").exists():
        return [*task.data_overrides, *task.split_overrides()]
    table = task.dataset.only([*task.learners, *task.test]).to_frame()
    for index, (_, rows) in enumerate(table.groupby(["subject", "recording"], sort=False)):
        files.write_text(
            home / f"people/{index}.csv", rows.drop(columns="recording").to_csv(index=False)
        )
    files.write_text(home / "people/mapping.yaml", PLAIN_MAPPING)
    data = ["dataset=csv", "dataset.path=people", f"dataset.rate_hz={task.dataset.rate_hz}"]
    return [*data, *task.split_overrides()]


def _aeon(task: Task, seed: int, home: Path) -> Ran:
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
        n_classes=len(task.dataset.classes),
    )
    script = Path(__file__).with_name("rockets.py")
    python = aeons_python(f"torch=={version('torch').partition('+')[0]}")  # for Hydra
    words = [python, "-I", script, home / "windows.npz", str(seed), str(60 * MINUTES)]
    return Ran(**json.loads(subprocess.check_output(words).splitlines()[-1]))


METHODS: dict[str, Callable[[Task, int, Path], Ran]] = {
    "stack": partial(_train, settings="model=stack"),
    "streamnet": partial(_train, settings="model=streamnet trainer.threads=1"),
    "forest": partial(_train, settings="model=forest trainer.threads=1"),
    "auto": _auto,
    "streamnet 0.2.0": partial(_train, settings="model=streamnet trainer.threads=1", of="0.2.0"),
    "auto 0.2.0": partial(_auto, of="0.2.0"),
    "aeon": _aeon,
}
