"""Five folds of a forest on SBHAR against release 0.2.0, and what a second head computes."""

import json
import statistics
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import har
from benchmarks.figures import Figure, scratch_workspace
from benchmarks.releases import ROOT, release, run_command
from har.models.heads import Head

SEEDS = range(3)
FOLDS = ["dataset=sbhar", "split=kfold", "split.folds=5"]
SCORE = "test/timeline_macro_f1"


def measure() -> Iterator[Figure]:
    with scratch_workspace() as now, scratch_workspace() as then:
        sides = (now, ROOT), (then, release("0.2.0"))
        for home, code in sides:  # warms the caches and makes the workspace's database
            run_command("train", ["dataset=sbhar", "model=ridge"], home, code)
        rounds = [[_forest(*side, seed) for side in sides] for seed in SEEDS]
        first, second = _windows_computed(["ridge", "forest"])
    ratio = statistics.median(ours[0] / theirs[0] for ours, theirs in rounds)
    yield Figure("Five folds of `model=forest`, over 0.2.0", ratio, at_most=0.33)
    for name, own in zip(("now", "in 0.2.0"), zip(*rounds, strict=True), strict=True):
        seconds, scores = zip(*own, strict=True)
        yield Figure(f"Their time {name}", statistics.median(seconds), "s")
        yield Figure(f"Their macro-F1 {name}: mean of 3 seeds", statistics.mean(scores), "%")
        yield Figure("Its standard deviation", statistics.stdev(scores), "points")
    yield Figure(
        "Features that a second head computes, over the first's", second / first, at_most=0
    )


def _forest(home: Path, code: Path, seed: int) -> tuple[float, float]:
    arguments = [*FOLDS, "model=forest", f"seed={seed}", f"run_dir=seed{seed}"]
    seconds = run_command("train", arguments, home, code)
    result = json.loads((home / f"seed{seed}/result.json").read_text(encoding="utf-8"))
    return seconds, 100 * result["metrics"][SCORE]


def _windows_computed(models: list[str]) -> Iterator[int]:
    data, plain = har.read("sbhar"), Head.window_features
    for model in models:
        with (
            patch("har.runs.run.write_model"),  # the export is checked on made-up signal
            patch.object(Head, "window_features", autospec=True, side_effect=plain) as spy,
        ):
            har.fit(data, *FOLDS[1:], model=model)
        yield sum(len(call.args[1]) for call in spy.call_args_list)
