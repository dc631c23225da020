"""An epoch of `streamnet` on 24 person-days at 100 Hz, with scoring. It needs 20 GB of disk."""

import os
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from unittest.mock import patch

from benchmarks.figures import Figure, in_new_process, peak_mb, scratch_workspace
from benchmarks.large_study import DAYS, read, write_study
from har import train


def measure() -> Iterator[Figure]:
    with (
        scratch_workspace() as folder,
        patch.dict(os.environ, XDG_CACHE_HOME=str(folder / "cache")),
    ):
        study = write_study(folder / "study", DAYS)
        in_new_process(read, study)
        seconds, memory_mb = in_new_process(train_an_epoch, study)
    yield Figure("`streamnet` on 24 person-days, an epoch and its scores: time", seconds, "s")
    yield Figure("Its peak memory", memory_mb, "MB", at_most=4000)


def train_an_epoch(study: str) -> tuple[float, float]:
    began = time.perf_counter()
    data = ["dataset=csv", f"dataset.path={study}", "split=holdout"]
    with redirect_stdout(None):
        if train.main(["model=streamnet", *data, "trainer.max_epochs=1"]):
            raise RuntimeError("the run failed")
    return time.perf_counter() - began, peak_mb()
