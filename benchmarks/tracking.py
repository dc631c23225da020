"""What MLflow costs: a catch-up with nothing to do, beside release 0.1.0's, and a default run."""

import os
import shutil
import statistics
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, scratch_workspace
from benchmarks.first_release import ROOT, first_release
from har.tracking.mirror import Mirror
from har.tracking.record import CONFIG, RESULT, Record
from har.tracking.workspace import Workspace

N_RUNS = 2000
ROUNDS = 3
CATCH_UP = """
import time
from har.tracking.mirror import Mirror
from har.tracking.workspace import Workspace
mirror = Mirror(Workspace.current())
mirror.store
began = time.perf_counter()
mirror.catch_up()
print(time.perf_counter() - began)
"""
TRAIN = "import sys, har.train; sys.exit(har.train.main([]))"
# The same command, with no MLflow and no MLflow model.
TRAIN_UNTRACKED = f"""
from contextlib import nullcontext
from types import SimpleNamespace
import har.experiment.tracked, har.tracking.publisher
har.tracking.publisher.publishing = lambda *_: nullcontext(SimpleNamespace(sync=lambda _: None))
har.experiment.tracked.write_model = lambda *_: None
{TRAIN}
"""


def measure() -> Iterator[Figure]:
    with scratch_workspace() as home:
        _seconds(TRAIN, home)  # makes the database, and reads the dataset into its cache
        pairs = [(_seconds(TRAIN, home), _seconds(TRAIN_UNTRACKED, home)) for _ in range(ROUNDS)]
        added = statistics.median(tracked / plain - 1 for tracked, plain in pairs)
        yield Figure(
            "`python -m har.train`, untracked", statistics.median(p for _, p in pairs), "s"
        )
        yield Figure("What tracking adds to it", 100 * added, "%", at_most=10)

        _fill(Workspace(home))
        now, then = (float(_output(CATCH_UP, home, code)) for code in (ROOT, first_release()))
        yield Figure(f"Release 0.1.0's catch-up on {N_RUNS:,} unchanged runs", then, "s")
        yield Figure("Today's, over that", 100 * now / then, "%", at_most=10)


def _fill(workspace: Workspace) -> None:
    """With copies of the first run's settings and scores."""
    first, *others = sorted(workspace.runs.glob("0*"))
    for _ in range(N_RUNS - 1 - len(others)):
        copy = Record(workspace.new_run_folder("copy"))
        for name in (RESULT, CONFIG):
            shutil.copy(first / name, copy.folder)
        copy.update(id=uuid.uuid4().hex, mlflow_run_id=None)
    Mirror(workspace).catch_up()


def _output(program: str, home: Path, code: Path = ROOT) -> str:
    environment = os.environ | {"PYTHONPATH": str(code)}
    return subprocess.check_output(
        [sys.executable, "-c", program], cwd=home, env=environment, text=True
    )


def _seconds(program: str, home: Path) -> float:
    began = time.perf_counter()
    _output(program, home)
    return time.perf_counter() - began
