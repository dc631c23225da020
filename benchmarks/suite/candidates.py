"""Each candidate's probabilities and cost on each task, computed once. No test person is read."""

import io
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
import yaml
from filelock import FileLock, Timeout

from benchmarks.suite.tasks import Task
from har import files
from har.config.compose import ConfigSource
from har.data.cache import cache_folder
from har.evaluation.calibration import TimelineSample
from har.evaluation.scoring import evaluate
from har.evaluation.splits import cross_validation
from har.runs.plan import make_plan
from har.search.composing import compose_spec
from har.search.space import Point, completed

N_FOLDS = 3
CANDIDATES: dict[str, Point] = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())


@dataclass(frozen=True)
class Measured:
    out_of_fold: Sequence[TimelineSample]  # each fold's model on the people that it left out
    by_folds: Sequence[TimelineSample]  # each fold's model on the spare people
    by_refit: TimelineSample  # a model of all the learners on the spare people
    fold_s: float  # CPU time to fit and score one fold


def _path(task: Task, name: str) -> Path:
    return cache_folder() / "suite" / task.name / f"{name}.npz"


def measure(task: Task, name: str) -> None:
    """Does nothing if it is stored, or another command is at it."""
    path = _path(task, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path.with_suffix(".lock"), timeout=0):
            if not path.exists():
                _store(path, *_fit_folds(task, CANDIDATES[name]))
                print(f"{task.name}: {name}", flush=True)
    except Timeout:
        pass


def _fit_folds(task: Task, point: Point) -> tuple[list[TimelineSample], float]:
    torch.set_num_threads(1)
    spec = compose_spec(["sweep=auto", *task.data_overrides], ConfigSource())
    dataset, samples, seconds = task.dataset, [], []
    fit_spec = make_plan(spec.full_config(completed(spec.space, point)), dataset).learner
    folds = [(fold.train, fold.val) for fold in cross_validation(task.learners, N_FOLDS)]
    for train, val in [*folds, (task.learners, [])]:
        began = time.process_time()
        predictor = fit_spec.fit(dataset.only(train).recordings).model
        if val:
            samples.append(evaluate(predictor, dataset.only(val).recordings).sample)
            seconds.append(time.process_time() - began)
        samples.append(evaluate(predictor, dataset.only(task.spare).recordings).sample)
    return samples, float(np.median(seconds))


def _store(path: Path, samples: Sequence[TimelineSample], fold_s: float) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, *(part for sample in samples for part in sample), fold_s=fold_s)
    files.write_bytes(path, buffer.getvalue())


def load(task: Task, name: str) -> Measured:
    with np.load(_path(task, name)) as stored:
        parts = [stored[f"arr_{index}"] for index in range(len(stored) - 1)]
        samples = [TimelineSample(*parts[at : at + 3]) for at in range(0, len(parts), 3)]
        return Measured(samples[:-1:2], samples[1::2], samples[-1], float(stored["fold_s"]))
