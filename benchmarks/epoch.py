"""An epoch on SBHAR through har, against a bare torch loop and against the usual stack.

After each epoch of har or of the usual stack, the bare loop takes its turn in the same process, so
that whatever else the machine is doing slows both. The first epoch, which warms up, is left out.
"""

import io
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stdout
from itertools import pairwise
from unittest.mock import patch

import torch
from torch.nn import functional

from benchmarks import usual_stack
from benchmarks.figures import Figure, in_new_process, scratch_workspace
from benchmarks.parts import Parts, plan_of
from har import train
from har.cli.progress import RunPrinter
from har.data.recording import UNLABELLED
from har.process import keep_freed_memory
from har.runs.plan import Plan
from har.signals.framing import Examples
from har.training.optimizers import make_optimizer

EPOCHS = 4
USUAL_EPOCHS = 3
MODELS = {
    "bonetto_conv1d": ["augment=stretch_rotate", "augment.copies=1"],  # it has the quickest step
    "streamnet": ["trainer.mixed_precision=false"],  # as in the loops that it is set against
    "hatrnet": [],
}


def measure() -> Iterator[Figure]:
    for model, recipe in MODELS.items():
        overrides = [f"model={model}", *recipe]
        with scratch_workspace():
            ours, ours_to_training = in_new_process(through_har, overrides)
            usual, _ = in_new_process(through_usual_stack, overrides)
        yield Figure(f"`{model}`: an epoch, over a bare loop's", ours, at_most=1.15)
        yield Figure("The same, if the bare loop does not validate", ours_to_training)
        yield Figure("The usual stack's epoch, over har's", usual / ours, at_least=2)


def bare_loop(plan: Plan) -> Callable[[], tuple[float, float]]:
    """Gives the seconds of its training, and those of its validation."""
    parts = Parts(plan)
    network, scale = parts.classifier.network, parts.classifier.scale
    ready = [(scale(crops), labels) for crops, labels in parts.batches]
    owner, position = parts.validated.covering(examples := _validated(parts))
    held_out = list(map(scale, parts.validated.crops(examples[owner], position)))
    optimizer = make_optimizer(network, plan.settings.optimizer.lr / 10, 0.0)

    def epoch() -> tuple[float, float]:
        began = time.perf_counter()
        network.train()
        for inputs, labels in ready:
            optimizer.zero_grad()
            loss = functional.cross_entropy(network(inputs), labels, ignore_index=UNLABELLED)
            loss.backward()
            optimizer.step()
        loss.item()  # waits for a GPU
        trained = time.perf_counter()
        network.eval()
        with torch.no_grad():
            torch.cat([network(inputs) for inputs in held_out]).cpu()
        return trained - began, time.perf_counter() - trained

    return epoch


def _validated(parts: Parts) -> Examples:
    """A stream is validated once over each sample, not on its overlapping crops."""
    framing = parts.val.framing
    return parts.val_examples[:: framing.length // framing.hop if framing.labels_each_sample else 1]


class Turns:
    def __init__(self, plan: Plan) -> None:
        self._bare = bare_loop(plan)
        self._turns: list[tuple[float, tuple[float, float], float]] = []

    def take(self) -> None:
        with torch.enable_grad():
            self._turns.append((time.perf_counter(), self._bare(), time.perf_counter()))

    def ratios(self) -> list[float]:
        """har's epoch over the mean of the bare loop's turns, with and without validation."""
        rounds = [
            [2 * (began - ended) / (sum(before[:n]) + sum(after[:n])) for n in (2, 1)]
            for (_, before, ended), (began, after, _) in pairwise(self._turns)
        ]
        return [statistics.median(column) for column in zip(*rounds, strict=True)]


def through_har(overrides: Sequence[str]) -> list[float]:
    """The whole command. A turn follows an epoch's last step, by when MLflow has caught up."""
    overrides = [*overrides, f"trainer.max_epochs={EPOCHS}"]
    turns, progressed = Turns(plan_of(overrides)), RunPrinter.progressed

    def watched(observer: RunPrinter, share: float) -> None:
        progressed(observer, share)
        if abs(share * EPOCHS - round(share * EPOCHS)) < 1e-9:
            turns.take()

    with patch.object(RunPrinter, "progressed", watched), redirect_stdout(io.StringIO()):
        if code := train.main(overrides):
            raise SystemExit(code)
    return turns.ratios()


def through_usual_stack(overrides: Sequence[str]) -> list[float]:
    keep_freed_memory()  # as under har, so that the bare loop is the same yardstick for both
    plan = plan_of([*overrides, f"trainer.max_epochs={USUAL_EPOCHS}"])
    turns = Turns(plan)
    usual_stack.fit(plan, _validated, after_training=turns.take)
    return turns.ratios()
