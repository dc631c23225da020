"""A fit of `streamnet` beside release 0.1.0's, in turns on one thread. Nobody is tested."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from benchmarks.figures import Figure, scratch_workspace
from benchmarks.parts import plan_of
from benchmarks.releases import ROOT, release, run_command
from har.config.overrides import as_text
from har.runs.record import Record

DATASETS = "sbhar", "motionsense", "dsads"
SEEDS = 2


def measure() -> Iterator[Figure]:
    for name in DATASETS:
        (fold,) = plan_of([f"dataset={name}"]).folds
        split = [f"split.{part}={as_text([*getattr(fold, part)])}" for part in ("train", "val")]
        own = ["model=streamnet", f"dataset={name}", "split=subjects", *split, "split.test=[]"]
        (old_s, old), (new_s, new) = (_fits(own, code) for code in (release("0.1.0"), ROOT))
        yield Figure(f"{name}: a fit's time, over 0.1.0's", new_s / old_s, at_most=0.5)
        yield Figure(f"{name}: 0.1.0's validation timeline macro-F1", old, "%")
        yield Figure(f"{name}: today's", new, "%", at_least=round(old, 1))


def _fits(arguments: list[str], code: Path) -> tuple[float, float]:
    with scratch_workspace() as home:
        own = [*arguments, f"repeats={SEEDS}", "trainer.threads=1", "run_dir=run"]
        run_command("train", own, home, code)
        run = Record(home / "run")
        seconds = fmean(fit.result.train_seconds for fit in run.children())
        return seconds, 100 * run.result.metrics["val/timeline_macro_f1"]
