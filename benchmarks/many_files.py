"""Auditing 5,000 small files, and importing small and large ones, against release 0.2.0."""

import json
import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.figures import Figure, scratch_workspace
from benchmarks.large_study import write_study
from benchmarks.releases import ROOT, release, run_program
from har.datasets.demo import ACTIVITIES, RATE_HZ, simulate_person

N_AUDITED, N_IMPORTED = 5000, 500
CLIPS_OF_A_PERSON, CLIP_S = 100, 6
LARGE_DAYS = (0.2, 0.2, 0.2)  # of three axes at 100 Hz, in one file each
IMPORT_ROUNDS = 3
COLUMNS = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"]

# Both releases run these, so they use only documented names.
TIMED = """
import json, time
from benchmarks.figures import peak_mb
{prepare}
began = time.perf_counter()
{job}
print(json.dumps([time.perf_counter() - began, peak_mb()]))
"""
AUDIT = TIMED.format(prepare="from har import audit", job="assert not audit.main([STUDY])")
IMPORT = TIMED.format(prepare="import har; har.read('demo')", job="har.read(STUDY).fingerprint()")


def measure() -> Iterator[Figure]:
    sides = ROOT, release("0.2.0")
    with scratch_workspace() as home:
        studies = {
            f"{N_IMPORTED} small files": write_clips(home / "few", N_IMPORTED),
            f"{len(LARGE_DAYS)} large files": write_study(home / "large", LARGE_DAYS),
        }
        for name, study in studies.items():
            rounds = [
                [_run(IMPORT, study, home, code)[0] for code in sides] for _ in range(IMPORT_ROUNDS)
            ]
            ratio = statistics.median(ours / theirs for ours, theirs in rounds)
            yield Figure(f"Importing {name}", statistics.median(ours for ours, _ in rounds), "s")
            yield Figure("The same, over 0.2.0", ratio, at_most=1)
        study = write_clips(home / "many", N_AUDITED)
        (now_s, now_mb), (then_s, then_mb) = (_run(AUDIT, study, home, code) for code in sides)
    yield Figure(f"Auditing {N_AUDITED:,} small files", now_s, "s")
    yield Figure("The same, over 0.2.0", now_s / then_s, at_most=0.5)
    yield Figure("Its peak memory", now_mb, "MB", at_most=800)
    yield Figure("0.2.0's peak memory", then_mb, "MB")


def _run(program: str, study: str, home: Path, code: Path) -> list[float]:
    """The seconds and the peak memory, with nothing imported before."""
    with (
        tempfile.TemporaryDirectory(dir=home) as cache,
        patch.dict(os.environ, XDG_CACHE_HOME=cache),
    ):
        printed = run_program(f"STUDY = {study!r}{program}", home, code)
    return list(json.loads(printed.splitlines()[-1]))


def write_clips(folder: Path, n_files: int) -> str:
    """Simulated clips of one activity each, as `P01/walking_1.csv`, with new noise in each."""
    for index in range(n_files):
        number, clip = divmod(index, CLIPS_OF_A_PERSON)
        if not clip:
            person, rng = simulate_person(number + 1), np.random.default_rng(number)
            (own := folder / f"P{number + 1:02}").mkdir(parents=True)
        trial, label = divmod(clip, len(ACTIVITIES))
        rows = person.signal[person.labels == label][: round(CLIP_S * RATE_HZ)]
        table = pd.DataFrame(rows + rng.normal(0, 0.05, rows.shape), columns=COLUMNS).round(4)
        table.insert(0, "time", np.arange(len(rows)) / RATE_HZ)
        table.to_csv(own / f"{list(ACTIVITIES)[label]}_{trial + 1}.csv", index=False)
    return str(folder)
