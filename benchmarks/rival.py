"""streamnet's time to the validation macro-F1 of aeon's MiniRocket, on SBHAR's 2.56 s windows.

aeon is installed into an environment of its own, in har's cache folder. Both have all cores, and
neither's imports or compilation count.
"""

import json
import math
import subprocess
import time
import venv
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.figures import Figure, scratch_workspace
from benchmarks.parts import Parts, plan_of
from har.data.cache import cache_folder
from har.evaluation import metrics
from har.evaluation.outcome import pooled
from har.evaluation.scoring import evaluate
from har.inference.model import Single
from har.models.classifier import Classifier
from har.runs.plan import Plan
from har.runs.record import Record
from har.training import checkpoints
from har.training.checkpoints import History
from har.training.recipe import Callbacks

AEON = "aeon==1.6.0"
SEEDS = 3


def measure() -> Iterator[Figure]:
    with scratch_workspace() as folder:
        theirs = run_aeon(folder / "windows.npz")
        plan = plan_of(["model=streamnet"])
        ours = [curve(plan, seed, Record(folder / str(seed))) for seed in range(SEEDS)]
    their_s, target = map(fmean, zip(*theirs, strict=True))
    times = [next((s for s, f1 in epochs if f1 >= target), math.inf) for epochs in ours]
    yield Figure("aeon's MiniRocket: validation macro-F1", 100 * target, "%")
    yield Figure("`streamnet` at its end", 100 * fmean(epochs[-1][1] for epochs in ours), "%")
    yield Figure(
        "Its time to MiniRocket's score, over MiniRocket's", fmean(times) / their_s, at_most=0.2
    )


def run_aeon(path: Path) -> list[list[float]]:
    parts = Parts(plan_of(["model=bonetto_conv1d", "framing=window"]))
    arrays = {}
    for name, cropper, examples in (
        ("train", parts.train, parts.train_examples),
        ("val", parts.val, parts.val_examples),
    ):
        arrays[name] = parts.classifier.scale(cropper.cut(examples, 0.0)).cpu().contiguous().numpy()
        arrays[f"{name}_labels"] = examples.label
    np.savez(path, **arrays)
    script = Path(__file__).with_name("rival_aeon.py")
    printed = subprocess.check_output([aeons_python(), "-I", script, path, str(SEEDS)])
    return json.loads(printed.splitlines()[-1])


def aeons_python(*further: str) -> Path:
    folder = cache_folder() / AEON.replace("==", "-")
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.check_call([python, "-I", "-m", "pip", "install", "--quiet", AEON, *further])
    return python


def curve(plan: Plan, seed: int, record: Record) -> list[tuple[float, float]]:
    """Seconds and window macro-F1 after each epoch. The clock stands still for that score."""
    (fold,), points = plan.folds, []
    scored, held_out = Classifier(plan.learner.blueprint), plan.dataset.only(fold.val).recordings

    folder, began = record.folder / "checkpoints", time.perf_counter()

    def on_epoch(history: History) -> None:
        nonlocal began
        ended = time.perf_counter()
        state = checkpoints.read(folder / checkpoints.LAST)["state_dict"]
        scored.load_state_dict({k.removeprefix("classifier."): v for k, v in state.items()})
        outcome = evaluate(Single(scored), held_out)
        points.append((ended - began, metrics.headline(pooled([outcome]), "macro_f1")))
        began += time.perf_counter() - ended

    callbacks = Callbacks(checkpoints.CheckpointFolder(folder), on_epoch=on_epoch)
    replace(plan.learner, seed=seed).fit(
        plan.dataset.only(fold.train).recordings, held_out, callbacks
    )
    return points
