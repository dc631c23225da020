"""Labelling a day of 50 Hz CSV with streamnet, against pandas only reading it.

python -m benchmarks.long_recording [--hours 24] [--times 10]
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from har import terminal
from har.datasets.demo import simulate

RATE_HZ = 50


def write_csv(path: Path, hours: float) -> None:
    """Simulated people, over and over, in the plain form."""
    signal = np.concatenate([recording.signal for recording in simulate().recordings])
    rows = pd.DataFrame(signal).to_csv(header=False, index=False, float_format="%.5f").splitlines()
    with path.open("w", encoding="ascii") as file:
        file.write("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z\n")
        for index in range(round(hours * 3600 * RATE_HZ)):
            file.write(f"{index / RATE_HZ:.2f},{rows[index % len(rows)]}\n")


def measure(task: str, path: str, run: str) -> None:
    """In a process of its own, with the imports done, so that its peak memory is its own."""
    import har

    work = har.load(run).predict if task == "har" else pd.read_csv
    began = time.perf_counter()
    work(path)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([time.perf_counter() - began, peak_mb]))


def _measured(task: str, path: Path, run: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", __spec__.name, "--measure", task, str(path), str(run)]
    seconds, peak_mb = json.loads(subprocess.check_output(command).splitlines()[-1])
    return seconds, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--times", type=float, default=10, help="how much longer the second is")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
        return
    with tempfile.TemporaryDirectory() as folder:
        run, path = Path(folder, "run"), Path(folder, "long.csv")
        settings = ["dataset=demo", "model=streamnet", "trainer.max_epochs=1", f"run_dir={run}"]
        subprocess.run(
            [sys.executable, "-m", "har.train", *settings],
            env=os.environ | {"HAR_HOME": folder, "MLFLOW_TRACKING_URI": ""},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        write_csv(path, arguments.hours)
        (read_s, _), (day_s, day_mb) = (_measured(task, path, run) for task in ("pandas", "har"))
        write_csv(path, arguments.hours * arguments.times)
        long_s, long_mb = _measured("har", path, run)
    rows = [
        [f"{arguments.hours:g} h, over pandas", f"{day_s / read_s:.2f}", f"{day_mb:.0f}"],
        [
            f"{arguments.times:g} times as long, over that",
            f"{long_s / day_s:.2f}",
            f"{long_mb:.0f}",
        ],
    ]
    terminal.show_table(["", "ratio of time", "peak MB"], rows)


if __name__ == "__main__":
    main()
