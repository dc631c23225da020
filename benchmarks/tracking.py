"""What MLflow and the logged model add to `python -m har.train`, in turns with and without."""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, scratch_workspace
from benchmarks.first_release import run_command, run_program

ROUNDS = 3
TRAIN = "import sys, har.train; sys.exit(har.train.main([]))"
UNTRACKED = f"""
from contextlib import nullcontext
from types import SimpleNamespace
import har.experiment.tracked, har.tracking.publisher
har.tracking.publisher.publishing = lambda *_: nullcontext(SimpleNamespace(sync=lambda _: None))
har.experiment.tracked.write_model = lambda *_: None
{TRAIN}
"""


def measure() -> Iterator[Figure]:
    with scratch_workspace() as home:
        run_command("train", ["trainer.max_epochs=1"], home)  # makes the database, once
        pairs = [(_seconds(TRAIN, home), _seconds(UNTRACKED, home)) for _ in range(ROUNDS)]
    added = statistics.median(tracked / plain - 1 for tracked, plain in pairs)
    yield Figure("A default run, untracked", statistics.median(plain for _, plain in pairs), "s")
    yield Figure("What tracking adds to it", 100 * added, "%", at_most=10)


def _seconds(program: str, home: Path) -> float:
    began = time.perf_counter()
    run_program(program, home)
    return time.perf_counter() - began
