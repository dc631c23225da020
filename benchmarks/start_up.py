"""How long a command takes to answer, and to begin training."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from unittest.mock import patch

from benchmarks.figures import Figure, in_new_process, scratch_workspace
from har.__main__ import COMMANDS

ROUNDS = 5
MISTYPED = [
    ["train", "model=hatrnte"],
    ["train", "model.filtres=8"],
    ["train", "trainer.max_epochs=ten"],
    ["sweep", "-m", "sweep.trails=5"],
    ["sweep", "-m", "model.filtres=8"],
    ["predict", "run", "file.csv", "--smoth=3"],
]


def measure() -> Iterator[Figure]:
    with scratch_workspace():
        helps = (answer_s([command, "--help"], 0) for command in COMMANDS)
        yield Figure("The slowest `--help`", max(helps), "s", at_most=1)
        refusals = (answer_s(words, 2) for words in MISTYPED)
        yield Figure("The slowest of six mistyped options", max(refusals), "s", at_most=1)
        # The first warms the cache and makes the workspace's database.
        _, *rounds = (in_new_process(first_step_s, "hatrnet") for _ in range(4))
        imports_s, wait_s = map(statistics.median, zip(*rounds, strict=True))
        yield Figure("Importing torch, Lightning, MLflow and the rest", imports_s, "s")
        yield Figure("From the imports to the first training step", wait_s, "s", at_most=2)


def answer_s(words: list[str], exit_code: int) -> float:
    seconds = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-m", "har", *words], capture_output=True)
        seconds.append(time.perf_counter() - began)
        if done.returncode != exit_code:
            raise SystemExit(f"har {' '.join(words)} exited with {done.returncode}.")
    return statistics.median(seconds)


def first_step_s(model: str) -> None:
    """Prints the seconds of the imports, and from there until that step has ended."""
    started = time.perf_counter()
    from har import train
    from har.process import as_command, heavy_imports
    from har.tracking.store import import_mlflow

    with as_command(), heavy_imports():
        from har.cli.progress import RunPrinter

        for module in ("har.api.training", "har.runs.run", "har.training.lightning"):
            import_module(module)
        import_mlflow()
    began = time.perf_counter()

    def stop(*_: object) -> None:
        print([began - started, time.perf_counter() - began], flush=True)
        os._exit(0)

    with patch.object(RunPrinter, "progressed", stop):
        train.main([f"model={model}"])
