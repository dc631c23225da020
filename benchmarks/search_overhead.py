"""What a search costs a trial, with an objective that does nothing.

    python -m benchmarks.search_overhead

All else is real: the default space with random draws, Hydra, a worker, the run folders, Optuna and
MLflow. MLflow is written from a thread, so each trial here also waits until it has arrived.
"""

import argparse
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

from har.config.compose import ConfigSource, save_config
from har.data.recording import Dataset
from har.datasets import demo
from har.runs.progress import Observer
from har.runs.record import CONFIG, Record
from har.runs.workspace import Workspace
from har.search.composing import compose_spec
from har.search.engines import local, worker
from har.search.engines.worker import Task
from har.search.proposing import Trial

AROUND = 50  # trials averaged for each figure


def do_nothing(task: Task, dataset: Dataset, shared: Path, observer: Observer) -> None:
    task.record.create(kind="run", name=task.name, tags=task.tags, folds=[])
    save_config(task.record.folder / CONFIG, task.config)
    with task.record.running(observer.changed):
        task.record.update(metrics={"val/macro_f1": task.config["model"]["dropout"]})


def serve_nothing(*arguments: Any) -> None:
    with patch.object(worker, "train_trial", do_nothing):
        worker.serve(*arguments)


class TrialsAreOverError(Exception):
    pass


class Stopwatch(Observer):
    """Notes when each trial has ended and is in MLflow."""

    def __init__(self, workspace: Workspace, count: int) -> None:
        self.times: list[float] = []
        self._workspace, self._count = workspace, count

    def trial_ended(self, trial: Trial) -> None:
        assert trial.state == "COMPLETE", trial.error
        record = Record(self._workspace.searches / "null" / "trials" / f"{trial.number:03}")
        while not self._has_arrived(record):
            time.sleep(0.005)
        self.times.append(time.perf_counter())
        if len(self.times) == self._count:
            raise TrialsAreOverError  # there is nothing to refit

    def _has_arrived(self, record: Record) -> bool:
        """Its files are the last that MLflow is sent, but for its status."""
        run_id = record.result.mlflow_run_id
        return (
            bool(run_id) and (self._workspace.artifacts / run_id / "artifacts/result.json").exists()
        )


def main() -> None:
    from benchmarks import search_overhead as this  # a worker cannot import __main__
    from har.search.search import Search  # not in the worker, which imports this file too

    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--trials", type=int, default=1000, help="at least 100")
    count = max(parser.parse_args().trials, 100)
    arguments = ["dataset=demo", "sweep.workers=1", f"sweep.trials={count}"]
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Path(folder))
        spec = compose_spec([*arguments, "sweep.finalists.count=0"], ConfigSource())
        search = Search(spec, demo.simulate(), Record(workspace.searches / "null"))
        watch = Stopwatch(workspace, count)
        with suppress(TrialsAreOverError), patch.object(local, "serve", this.serve_nothing):
            search.run(workspace, watch)
    early, late = (
        (watch.times[n - 1] - watch.times[n - 1 - AROUND]) / AROUND for n in (100, count)
    )
    print(f"The {AROUND} trials up to 100: {early:.3f} s each")
    print(f"The {AROUND} trials up to {count}: {late:.3f} s each, {late / early:.2f} times that")


if __name__ == "__main__":
    main()
