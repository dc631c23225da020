"""The one Lightning module: any classifier with any loss."""

import io
from dataclasses import dataclass
from typing import Any

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from har.models import Penalised
from har.training.losses import Loss
from har.training.optimizers import SCHEDULES, make_optimizer

CHECKPOINT_FORMAT = 1


def as_bytes(checkpoint: dict[str, Any]) -> bytes:
    """Writing to a file itself, torch reports a full disk as a fault of its own."""
    buffer = io.BytesIO()
    torch.save(checkpoint, buffer)
    return buffer.getvalue()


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


class TrainingModule(LightningModule):
    def __init__(
        self, classifier: nn.Module, loss: Loss, recipe: Recipe, steps_per_epoch: int
    ) -> None:
        super().__init__()
        self.classifier = classifier
        self.loss = loss
        self.recipe = recipe
        self.n_steps = steps_per_epoch * recipe.max_epochs
        self._penalised = [part for part in classifier.modules() if isinstance(part, Penalised)]

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        crops, labels = batch
        loss = self.loss(self.classifier(crops), labels, self.current_epoch)
        return sum((part.penalty() for part in self._penalised), loss)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["format"] = CHECKPOINT_FORMAT

    def configure_optimizers(self) -> OptimizerLRScheduler:
        recipe = self.recipe
        optimizer = make_optimizer(
            self.classifier, recipe.lr, recipe.weight_decay, recipe.method, recipe.momentum
        )
        if recipe.schedule == "constant":
            return optimizer
        share = SCHEDULES[recipe.schedule]
        schedule = LambdaLR(optimizer, lambda step: share(step / self.n_steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
