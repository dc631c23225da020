"""The smallest jobs from the command to its exit, against release 0.2.0."""

import statistics
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure, scratch_workspace
from benchmarks.long_recording import write_csv
from benchmarks.releases import ROOT, release, run_command

ROUNDS = 5


def measure() -> Iterator[Figure]:
    with scratch_workspace() as now, scratch_workspace() as then:
        sides = (now, ROOT), (then, release("0.2.0"))
        # The first round warms the caches and makes the workspace's database.
        _, *rounds = ([_seconds(*side, index) for side in sides] for index in range(ROUNDS + 1))
    names = "`har.train model=ridge dataset=demo`", "`har.predict` on a minute"
    for index, name in enumerate(names):
        ratio = statistics.median(ours[index] / theirs[index] for ours, theirs in rounds)
        yield Figure(name, statistics.median(ours[index] for ours, _ in rounds), "s")
        yield Figure("The same, over 0.2.0", ratio, at_most=0.67)


def _seconds(home: Path, code: Path, index: int) -> tuple[float, float]:
    write_csv(home / "minute.csv", hours=1 / 60)
    train = ["model=ridge", "dataset=demo", f"run_dir=run{index}"]
    predict = [f"run{index}", "minute.csv", "--output", f"labels{index}.csv"]
    return run_command("train", train, home, code), run_command("predict", predict, home, code)
