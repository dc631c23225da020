"""Importing and auditing 24 person-days of three axes at 100 Hz. It needs about 20 GB of disk."""

import os
import shutil
import statistics
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.csv

import har
from benchmarks.figures import Figure, in_new_process, peak_mb, scratch_workspace
from har import audit
from har.data.recording import STANDARD_GRAVITY
from har.datasets.demo import simulate
from har.importer.rules import limits

RATE_HZ = 100
DAYS = (7, 7, 7, 3)  # of each person, in one file
START_S = 1_710_000_000
LABEL_ROWS = 20_000
TIMES = 10
ROUNDS = 3


def measure() -> Iterator[Figure]:
    with (
        scratch_workspace() as folder,
        patch.dict(os.environ, XDG_CACHE_HOME=str(folder / "cache")),
    ):
        study = write_study(folder / "study", DAYS)
        (first_s, import_mb), (second_s, _) = (in_new_process(read, study) for _ in range(2))
        audit_s, audit_mb = in_new_process(check, study, str(folder / "audit.html"))
        yield Figure("Importing 24 person-days: time", first_s, "s")
        yield Figure("Its peak memory", import_mb, "MB", at_most=4000)
        yield Figure("Auditing them: time", audit_s, "s")
        yield Figure("Its peak memory", audit_mb, "MB", at_most=4000)
        yield Figure("A second import, over the first", 100 * second_s / first_s, "%", at_most=10)
        shutil.rmtree(study)

        tenth = write_study(folder / "tenth", [days / TIMES for days in DAYS])
        yield Figure("Ten times the rows: time", first_s / _uncached_s(tenth), at_most=12)
        few, many = (
            _uncached_s(write_study(folder / f"labels{n}", [0.1], n))
            for n in (LABEL_ROWS, TIMES * LABEL_ROWS)
        )
        yield Figure("Ten times the label rows: time", many / few, at_most=12)

        with (Path(tenth) / "huge.csv").open("wb") as file:
            file.truncate(limits.MAX_FILE_BYTES + 1)
        yield Figure(
            "Refusing a file past the limit", in_new_process(refuse, tenth), "s", at_most=5
        )


def _uncached_s(study: str) -> float:
    seconds = []
    for _ in range(ROUNDS):
        shutil.rmtree(Path(os.environ["XDG_CACHE_HOME"]), ignore_errors=True)
        seconds.append(in_new_process(read, study)[0])
    return statistics.median(seconds)


def write_study(folder: Path, days: Sequence[float], n_labels: int = 0) -> str:
    """Simulated motion, over and over with new noise, in g; and a diary for each person."""
    folder.mkdir()
    motion = np.concatenate([r.signal[:, :3] for r in simulate().recordings]) / STANDARD_GRAVITY
    hour = np.resize(motion.repeat(2, axis=0), (3600 * RATE_HZ, 3))
    for person, own_days in enumerate(days):
        rng, n_rows = np.random.default_rng(person), round(own_days * 86400 * RATE_HZ)
        with (folder / f"P{person}.csv").open("wb") as file:
            for first in range(0, n_rows, len(hour)):
                rows = np.arange(first, min(first + len(hour), n_rows))
                values = hour[: len(rows)] + rng.normal(0, 0.05, (len(rows), 3))
                columns = dict(zip("xyz", np.rint(1000 * values.T) / 1000, strict=True))
                table = pa.table({"time": 1000 * START_S + rows * 1000 // RATE_HZ, **columns})
                pyarrow.csv.write_csv(
                    table, file, pyarrow.csv.WriteOptions(include_header=first == 0)
                )
        edges = START_S + np.linspace(0, n_rows / RATE_HZ, 1 + (n_labels or round(200 * own_days)))
        labels = np.resize(["walking", "sitting", "running"], len(edges) - 1)
        diary = pa.table({"start": edges[:-1], "end": edges[1:], "label": labels})
        pyarrow.csv.write_csv(diary, folder / f"P{person}_labels.csv")
    return str(folder)


def read(study: str) -> tuple[float, float]:
    """The seconds, without Python's imports, and the peak memory."""
    import har.api.reading

    began = time.perf_counter()
    with warnings.catch_warnings(action="error"):
        har.read(study).fingerprint()
    return time.perf_counter() - began, peak_mb()


def check(study: str, page: str) -> tuple[float, float]:
    began = time.perf_counter()
    with redirect_stdout(None):
        if audit.main([study, "-o", page]):
            raise RuntimeError("the audit failed")
    return time.perf_counter() - began, peak_mb()


def refuse(study: str) -> float:
    began = time.perf_counter()
    try:
        har.read(study)
    except har.HarError:
        return time.perf_counter() - began
    raise RuntimeError("it was not refused")
