"""A whole run on SBHAR, and on ten copies of its people: its time, an epoch's, and peak memory."""

import io
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from unittest.mock import patch

from benchmarks.figures import Figure, in_new_process, peak_mb, scratch_workspace
from har.data.recording import Dataset
from har.datasets.sbhar import RATE_HZ

TIMES = 10
HOPS = 64, 5  # in samples
# A small network, whose steps hide the least of what har does around them.
OVERRIDES = [
    "model=bonetto_conv1d",
    "model.first_filters=8",
    "model.second_filters=8",
    "trainer.batch_size=128",
    "trainer.max_epochs=1",
]


def measure(method: str) -> Iterator[Figure]:
    with scratch_workspace():
        one, ten = (in_new_process(run, copies, method.split()) for copies in (1, TIMES))
    yield Figure(f"`{method}` on SBHAR, with its scores: time", one["run_s"], "s")
    yield Figure("Ten times SBHAR: time", ten["run_s"] / one["run_s"], at_most=12)
    yield Figure("Its peak memory", ten["peak_mb"], "MB")
    for hop in HOPS:
        overrides = [*OVERRIDES, f"framing.hop_s={hop / RATE_HZ}"]
        with scratch_workspace():
            one, ten = (in_new_process(run, copies, overrides) for copies in (1, TIMES))
        what = f"Ten times SBHAR at a hop of {hop}"
        yield Figure(f"{what}: an epoch", ten["epoch_s"] / one["epoch_s"], at_most=12)
        growth = (ten["peak_mb"] - one["peak_mb"]) / (ten["signal_mb"] - one["signal_mb"])
        yield Figure("Its further memory, over its further raw signal", growth)


def copied(dataset: Dataset, copies: int) -> Dataset:
    recordings = tuple(
        replace(r, subject=f"{copy}-{r.subject}", signal=r.signal.copy(), labels=r.labels.copy())
        for copy in range(copies)
        for r in dataset.recordings
    )
    tested = (f"{c}-{subject}" for c in range(copies) for subject in dataset.official_test_subjects)
    return replace(dataset, recordings=recordings, official_test_subjects=tuple(tested))


def run(copies: int, overrides: list[str]) -> dict[str, float]:
    """The epoch lasts from its first step until it is validated and saved."""
    from har.api.training import train
    from har.cli.progress import RunPrinter
    from har.config.compose import compose_config
    from har.datasets.loading import load_dataset

    dataset, moments = copied(load_dataset("sbhar"), copies), []

    def note(*_: object) -> None:
        moments.append(time.perf_counter())

    config = compose_config(overrides)
    began = time.perf_counter()
    with (
        patch.multiple(RunPrinter, progressed=note, epoch_ended=note),
        redirect_stdout(io.StringIO()),
    ):
        train(config, [], RunPrinter(), dataset)
    return {
        "run_s": time.perf_counter() - began,
        "epoch_s": moments[-1] - moments[0] if moments else 0.0,
        "peak_mb": peak_mb(),
        "signal_mb": sum(r.signal.nbytes for r in dataset.recordings) / 1e6,
    }
