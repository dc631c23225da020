"""A whole run on 24 person-days at 100 Hz, and on a tenth of them. It needs 20 GB of disk."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from unittest.mock import patch

from benchmarks.figures import Figure, in_new_process, peak_mb, scratch_workspace
from benchmarks.large_study import DAYS, TIMES, read, write_study
from har import train


def measure(method: str) -> Iterator[Figure]:
    tenth_s, _ = _on_a_study([days / TIMES for days in DAYS], method)
    yield Figure(f"`{method}` on 2.4 person-days, with its scores: time", tenth_s, "s")
    seconds, memory_mb = _on_a_study(DAYS, method)
    yield Figure("On 24 person-days: time", seconds, "s")
    yield Figure("Its peak memory", memory_mb, "MB", at_most=4000)
    yield Figure("Ten times the signal: time", seconds / tenth_s, at_most=12)


def _on_a_study(days: Sequence[float], method: str) -> tuple[float, float]:
    """The seconds and peak memory of a run whose files have already been imported."""
    with (
        scratch_workspace() as folder,
        patch.dict(os.environ, XDG_CACHE_HOME=str(folder / "cache")),
    ):
        study = write_study(folder / "study", days)
        in_new_process(read, study)
        return in_new_process(run, study, method)


def run(study: str, method: str) -> tuple[float, float]:
    began = time.perf_counter()
    data = ["dataset=csv", f"dataset.path={study}", "split=holdout"]
    with redirect_stdout(None):
        if train.main([*method.split(), *data]):
            raise RuntimeError("the run failed")
    return time.perf_counter() - began, peak_mb()
