"""All that one fit needs to know, and how its caller follows it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch

from har.inference.classifier import Blueprint, Classifier
from har.recording import Recording
from har.signals.augment import Augmentation
from har.signals.choices import Balancing
from har.signals.crops import Cropper
from har.signals.framing import Examples
from har.training.checkpoints import Checkpoints
from har.training.recipe import History, Recipe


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
