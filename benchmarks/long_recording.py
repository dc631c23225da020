"""Labelling a day of 50 Hz CSV with streamnet, against pandas only reading it; then ten days."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import har
from benchmarks.figures import Figure, in_new_process, peak_mb, scratch_workspace
from har.datasets.demo import N_SUBJECTS, simulate_person

RATE_HZ = 50
HOURS = 24
TIMES = 10
ROUNDS = 3


def measure() -> Iterator[Figure]:
    with scratch_workspace() as folder:
        run, path = str(folder / "run"), folder / "long.csv"
        settings = ["dataset=demo", "model=streamnet", "trainer.max_epochs=2", f"run_dir={run}"]
        subprocess.check_output([sys.executable, "-m", "har.train", *settings])
        write_csv(path, HOURS)
        rounds = [
            (in_new_process(read, str(path)), *in_new_process(label, str(path), run))
            for _ in range(ROUNDS)
        ]
        write_csv(path, HOURS * TIMES)
        long_s, long_mb = in_new_process(label, str(path), run)
    ratio = statistics.median(ours / theirs for theirs, ours, _ in rounds)
    _, day_s, day_mb = map(statistics.median, zip(*rounds, strict=True))
    yield Figure("Labelling 24 hours of CSV, over pandas reading it", ratio, at_most=2.5)
    yield Figure("Its peak memory", day_mb, "MB", at_most=1000)
    yield Figure("Ten times the length: time", long_s / day_s, at_most=12)
    yield Figure("Ten times the length: memory", long_mb / day_mb)


def write_csv(path: Path, hours: float) -> None:
    """Simulated people whom the model has not met, over and over, in the plain form."""
    numbers = range(N_SUBJECTS + 1, 2 * N_SUBJECTS + 1)
    signal = np.concatenate([simulate_person(number).signal for number in numbers])
    rows = pd.DataFrame(signal).to_csv(header=False, index=False, float_format="%.5f").splitlines()
    fractions = [f".{100 * (i % RATE_HZ) // RATE_HZ:02}," for i in range(RATE_HZ)]
    seconds = [
        ["", *(f"{fraction}{row}\n" for fraction, row in zip(fractions, rows[at:], strict=False))]
        for at in range(0, len(rows) - RATE_HZ, RATE_HZ)
    ]
    with path.open("w", encoding="ascii") as file:
        file.write("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z\n")
        for second in range(round(hours * 3600)):
            file.write(str(second).join(seconds[second % len(seconds)]))


def read(path: str) -> float:
    began = time.perf_counter()
    pd.read_csv(path)
    return time.perf_counter() - began


def label(path: str, run: str) -> tuple[float, float]:
    model, began = har.load(run), time.perf_counter()
    model.predict(path)
    return time.perf_counter() - began, peak_mb()
