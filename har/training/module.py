"""The one Lightning module: any classifier with any loss."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from har.training.losses import Loss

CHECKPOINT_FORMAT = 1
WARM_UP_SHARE = 0.2
STARTING_RATE_SHARE = 1 / 25


@dataclass(frozen=True)
class Recipe:
    lr: float
    weight_decay: float
    schedule: Literal["constant", "one_cycle"]
    max_epochs: int
    patience: int | None


def one_cycle(progress: float) -> float:
    """The share of the peak rate, as training goes from 0 to 1: up, then down, along cosines."""
    if progress < WARM_UP_SHARE:
        rise = (1 - math.cos(math.pi * progress / WARM_UP_SHARE)) / 2
        return STARTING_RATE_SHARE + (1 - STARTING_RATE_SHARE) * rise
    return (1 + math.cos(math.pi * (progress - WARM_UP_SHARE) / (1 - WARM_UP_SHARE))) / 2


def make_optimizer(classifier: nn.Module, lr: float, weight_decay: float) -> torch.optim.Optimizer:
    return torch.optim.AdamW(classifier.parameters(), lr, weight_decay=weight_decay, fused=True)


class TrainingModule(LightningModule):
    def __init__(
        self, classifier: nn.Module, loss: Loss, recipe: Recipe, steps_per_epoch: int
    ) -> None:
        super().__init__()
        self.classifier = classifier
        self.loss = loss
        self.recipe = recipe
        self.n_steps = steps_per_epoch * recipe.max_epochs

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        crops, labels = batch
        return self.loss(self.classifier(crops), labels, self.current_epoch)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["format"] = CHECKPOINT_FORMAT

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimizer = make_optimizer(self.classifier, self.recipe.lr, self.recipe.weight_decay)
        if self.recipe.schedule == "constant":
            return optimizer
        # Torch's OneCycleLR divides by zero when the warm-up is a single step.
        schedule = LambdaLR(optimizer, lambda step: one_cycle(step / self.n_steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
