"""What `har.fit` spends outside training and scoring, in a process that has fitted before."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import har
from benchmarks.figures import Figure, in_new_process, scratch_workspace
from har.evaluation.scoring import evaluate
from har.runs import fits
from har.training.learner import Learner

ROUNDS = 5


def measure() -> Iterator[Figure]:
    with scratch_workspace():
        outside_s, inside_s = in_new_process(time_fits)
    yield Figure("A small `har.fit`: training and scoring", inside_s, "s")
    yield Figure("All else: settings, files, pictures and MLflow", outside_s, "s", at_most=2)


def time_fits() -> tuple[float, float]:
    """The median seconds outside `fit` and `evaluate`, and inside."""
    data, inside, whole = har.read("demo"), list[float](), []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keys: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments, **keys)
            inside[-1] += time.perf_counter() - began
            return result

        return call

    with (
        patch.object(fits, "evaluate", timed(evaluate)),
        patch.object(Learner, "fit", timed(Learner.fit)),
        warnings.catch_warnings(action="ignore"),
    ):
        for _ in range(1 + ROUNDS):
            inside.append(0.0)
            began = time.perf_counter()
            har.fit(data, "model=bonetto_conv1d", "trainer.max_epochs=2")
            whole.append(time.perf_counter() - began)
    outside = [total - own for total, own in zip(whole, inside, strict=True)]
    return statistics.median(outside[1:]), statistics.median(inside[1:])
