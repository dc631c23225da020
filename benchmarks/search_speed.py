"""har's search beside the stock stack's, on SBHAR: the best validation score over time.

    python -m benchmarks.search_speed -o search_speed.png     # an hour, on two idle cores

Both search the default space at the default fidelity, two trials at once. Nobody is tested.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from pathlib import Path
from statistics import median

import optuna
from optuna.distributions import IntDistribution

from har.config.compose import ConfigSource
from har.evaluation import splits
from har.reporting.plots import drawing
from har.runs.data import load_data
from har.runs.record import Record
from har.runs.workspace import sqlite_url
from har.search.composing import compose_spec
from har.search.space import Axis, as_overrides, draw
from har.search.spec import SearchSpec
from har.tracking.store import import_mlflow

AT_ONCE = 2
# har's first trial is the shipped defaults, which were tuned on these people.
VIEWS = {True: "with its first trial", False: "by a trial that it drew"}
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Race:
    scores: list[tuple[float, float]]  # of each completed single-seed trial, with its time in s
    counts: Counter[str]
    defaults: tuple[float, float] | None = None  # the one of them that was not drawn

    @property
    def best(self) -> float:
        return max((score for _, score in self.scores), default=0.0)

    def time_to(self, target: float, *, with_defaults: bool = True) -> float:
        scores = [pair for pair in self.scores if with_defaults or pair != self.defaults]
        return min((when for when, score in scores if score >= target), default=math.inf)


def run_ours(spec: SearchSpec, arguments: Sequence[str], seconds: float, folder: Path) -> Race:
    command = [sys.executable, "-m", "har.sweep", *spec.overrides, *as_overrides(spec.changes)]
    command += arguments
    command += [f"sweep.minutes={seconds / 60}", f"sweep.workers={AT_ONCE}", "sweep.name=s"]
    began = time.time()
    search = subprocess.Popen(command, env=_environment(folder), stdout=subprocess.DEVNULL)
    try:
        search.wait(seconds)
    except subprocess.TimeoutExpired:
        search.terminate()
        search.wait()

    scores, counts, defaults = [], Counter[str](), None
    for trial in (
        child.result for child in Record(folder / "searches/s").children() if child.is_trial
    ):
        when = datetime.fromisoformat(trial.ended).timestamp() - began
        if when > seconds:
            continue
        if trial.status == "finished" and trial.n_fits == 1:
            scores.append((when, trial.metrics["val/macro_f1"]))
            defaults = scores[-1] if trial.tags["trial"] == "0" else defaults
        counts["finalists" if trial.n_fits > 1 else trial.status] += 1
    return Race(sorted(scores), counts, defaults)


def run_stock(spec: SearchSpec, seconds: float, folder: Path) -> Race:
    """Kinder than Hydra's sweeper, which would also wait for both trials of each batch."""
    # Made first and off the clock, since two trials that make it at once would break it.
    import_mlflow()(sqlite_url(folder / "mlflow.db")).create_experiment("stock", folder.as_uri())
    epochs = spec.trial_epochs(spec.settings.trainer.max_epochs)
    scores, counts, began = [], Counter[str](), time.time()

    def objective(trial: optuna.Trial) -> float:
        def pick(name: str, _: str, axis: Axis) -> float:
            d = axis.distribution
            suggest = trial.suggest_int if isinstance(d, IntDistribution) else trial.suggest_float
            return suggest(name, d.low, d.high, log=d.log)

        command = [sys.executable, "-m", "benchmarks.stock_trial", str(folder)]
        command += [
            *spec.overrides_at(draw(spec.space, pick)),
            f"trainer.max_epochs={epochs}",
        ]
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                env=_environment(folder),
                capture_output=True,
                text=True,
                timeout=began + seconds - time.time(),
            )
        except subprocess.TimeoutExpired:
            return math.nan
        counts["failed" if done.returncode else "finished"] += 1
        if done.returncode:
            print(done.stderr[-500:], file=sys.stderr)
            return math.nan
        scores.append((time.time() - began, score := float(done.stdout.split()[-1])))
        return score

    sampler = optuna.samplers.RandomSampler(spec.settings.seed)
    study = optuna.create_study(
        storage=sqlite_url(folder / "optuna.db"), sampler=sampler, direction="maximize"
    )
    study.optimize(objective, timeout=seconds, n_jobs=AT_ONCE)
    return Race(sorted(scores), counts)


def _environment(folder: Path) -> dict[str, str]:
    servers = "MLFLOW_TRACKING_URI", "HAR_OPTUNA_URL"
    kept = {name: value for name, value in os.environ.items() if name not in servers}
    return kept | {"HAR_HOME": str(folder), "PYTHONPATH": str(ROOT)}


def plot(path: Path, races: Sequence[dict[str, Race]], seconds: float) -> None:
    with drawing(path, 3.6 * len(races), 3.4) as figure:
        panels = figure.subplots(1, len(races), sharey=True, squeeze=False)[0]
        for seed, (axes, pair) in enumerate(zip(panels, races, strict=True)):
            for index, (name, race) in enumerate(pair.items()):
                minutes = [when / 60 for when, _ in race.scores]
                scores = [100 * score for _, score in race.scores]
                best = [*accumulate(scores, max), 100 * race.best]
                axes.step([*minutes, seconds / 60], best, f"C{index}", where="post", label=name)
                axes.plot(minutes, scores, f"C{index}.", alpha=0.4)
            axes.axvline(seconds / 180, color="grey", ls=":", label="a third of the time")
            axes.set(title=f"seed {seed}", xlabel="minutes", xlim=(0, seconds / 60))
        top = 100 * max(race.best for pair in races for race in pair.values())
        panels[0].set(ylabel="validation macro-F1 (%)", ylim=(top - 15, top + 1))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def describe(name: str, race: Race) -> str:
    defaults = f", defaults {race.defaults[1]:.1%}" if race.defaults else ""
    counts = ", ".join(f"{count} {state}" for state, count in sorted(race.counts.items()))
    return (
        f"  {name}: best {race.best:.1%} after {race.time_to(race.best):.0f} s{defaults}; {counts}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("settings", nargs="*", metavar="sweep.KEY=VALUE", help="for har's side")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("-o", "--output", type=Path, default=Path("search_speed.png"))
    arguments = parser.parse_args()
    seconds, races, shares = 60 * arguments.minutes, [], defaultdict(list)
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    dataset = load_data(compose_spec([], ConfigSource()).settings)  # warms the cache for both
    (fold,) = splits.holdout(dataset.subjects, dataset.official_test_subjects)
    for seed in range(arguments.seeds):
        spec = compose_spec([f"seed={seed}"], ConfigSource()).on(
            splits.Fold(fold.train, fold.val, []), "s"
        )
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            pair = {
                "har": run_ours(spec, arguments.settings, seconds, Path(first)),
                "stock": run_stock(spec, seconds, Path(second)),
            }
        races.append(pair)
        print(f"seed {seed}", *(describe(name, race) for name, race in pair.items()), sep="\n")
        for with_defaults, words in VIEWS.items():
            needed_s = pair["har"].time_to(pair["stock"].best, with_defaults=with_defaults)
            shares[words].append(needed_s / seconds)
            print(f"  har reaches the stock's best after {needed_s:.0f} s, {words}", flush=True)
        plot(arguments.output, races, seconds)
    for words, values in shares.items():
        print(f"Median share of the stock's time: {median(values):.2f}, {words}")


if __name__ == "__main__":
    main()
