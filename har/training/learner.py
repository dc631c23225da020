"""All that one fit needs to know: how it trains, which epoch it keeps, and when it is over."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch

from har.data.recording import Recording
from har.inference.model import Blueprint, Classifier
from har.signals.augment import Augmentation
from har.signals.choices import Balancing
from har.signals.crops import Cropper
from har.signals.framing import Examples
from har.training.checkpoints import Checkpoints, History

Row = Mapping[str, float]

NEAR_BEST = 0.01
SMALLEST_LOSS = 1e-12


def _accuracy(row: Row) -> float:
    return row["val/epoch_accuracy"]


def _sum(row: Row) -> float:
    """The sum of accuracy, macro precision and macro recall."""
    return _accuracy(row) + row["val/epoch_macro_precision"] + row["val/epoch_balanced_accuracy"]


def _loss(row: Row) -> float:
    return max(row["val/loss"], SMALLEST_LOSS)


MERITS: dict[str, Callable[[Row], float]] = {
    "loss": lambda row: -row["val/loss"],
    "accuracy": _accuracy,
    "accuracy_over_loss": lambda row: _accuracy(row) / _loss(row),
    "sum": _sum,
    "sum_over_loss": lambda row: _sum(row) / _loss(row),
    "balanced_accuracy": lambda row: row["val/epoch_balanced_accuracy"],
    "macro_f1": lambda row: row["val/epoch_macro_f1"],
}


def kept_epoch(history: Sequence[Row], rule: str) -> int:
    """The epoch that `rule` keeps, counted from 1.

    A new epoch either becomes the choice or leaves it as it is, so one checkpoint file is enough.
    """
    if rule == "last":
        return len(history)
    if rule == "near_best_accuracy":
        return 1 + _near_best_accuracy(history)
    return 1 + max(range(len(history)), key=lambda index: MERITS[rule](history[index]))


def _near_best_accuracy(history: Sequence[Row]) -> int:
    """The index of the epoch to keep: a lower loss wins if accuracy is within a point of the best.

    The best accuracy is that of the epochs so far.
    """
    kept, best = 0, 0.0
    for index, row in enumerate(history):
        best = max(best, _accuracy(row))
        is_near, kept_is_near = (_accuracy(r) > best - NEAR_BEST for r in (row, history[kept]))
        if is_near and (not kept_is_near or _loss(row) < _loss(history[kept])):
            kept = index
    return kept


@dataclass(frozen=True)
class Recipe:
    lr: float
    weight_decay: float
    schedule: str
    max_epochs: int
    patience: int | None
    method: str = "adam"
    momentum: float = 0.9
    checkpoint: str = "loss"  # the rule that picks the epoch to keep
    mixed_precision: bool = False
    batch_size: int = 32

    def keeps_latest(self, history: History) -> bool:
        return kept_epoch(history, self.checkpoint) == len(history)

    def is_done(self, history: History, switch_epoch: int = 0) -> bool:
        if self.patience is not None and history:
            # Patience starts again at the switch, so that focal loss gets its turn.
            waited = len(history) - max(kept_epoch(history, self.checkpoint), switch_epoch)
            if waited >= self.patience:
                return True
        return len(history) >= self.max_epochs


def every_example(part: str, examples: Examples) -> Examples:
    return examples


@dataclass(frozen=True)
class LossSpec:
    gamma: float = 0.0
    beta: float | None = None
    weight_power: float = 0.0
    switch_epoch: int = 0
    label_smoothing: float = 0.0
    function: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class FitSpec:
    blueprint: Blueprint
    recipe: Recipe
    loss: LossSpec = field(default_factory=LossSpec)
    augmentation: Augmentation = field(default_factory=Augmentation)
    balance_share: float = 0.0
    balance_method: Balancing = "augment"
    pretraining: Recipe | None = None  # of the autoencoder
    max_examples_per_epoch: int | None = None
    seed: int = 0
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    # Picks the examples of "train" or "val". Only a leaky split takes fewer than all.
    choose: Callable[[str, Examples], Examples] = every_example
    borrowed: Sequence[Sequence[Recording]] = ()  # of other datasets, to train on as well
    start: Classifier | None = None  # whose weights training starts from


@dataclass(frozen=True)
class Callbacks:
    """A caller's hooks into a fit. By default a fit stores nothing and tells nobody.

    The step hooks take the share of training that is done.
    """

    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    on_step: Callable[[float], None] = lambda share: None
    on_epoch: Callable[[History], None] = lambda history: None
    on_pretraining_step: Callable[[float], None] = lambda share: None
    # A search's workers share their preprocessed signal through this.
    make_cropper: Callable[[Classifier, Sequence[Recording]], Cropper] = Classifier.cropper
