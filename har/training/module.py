"""The one Lightning module: any classifier with any loss."""

from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from har.models import Penalised
from har.training.hardware import mixed_precision
from har.training.losses import Loss
from har.training.optimizers import SCHEDULES, make_optimizer
from har.training.recipe import Recipe


class TrainingModule(LightningModule):
    """Trains a classifier on a stack of batches per step, as Lightning's hooks are slow."""

    def __init__(
        self,
        classifier: nn.Module,
        loss: Loss,
        recipe: Recipe,
        steps_per_epoch: int,
        on_step: Callable[[float], None],
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.classifier, self.loss, self.recipe = classifier, loss, recipe
        self._n_steps, self._on_step = steps_per_epoch * recipe.max_epochs, on_step
        self._penalised = [part for part in classifier.modules() if isinstance(part, Penalised)]

    def training_step(self, stack: tuple[Tensor, Tensor]) -> Tensor:
        """Take an optimiser step on each batch of the stack, and return the sum of the losses."""
        schedule: Any = self.lr_schedulers()
        optimizer, epochs_done, losses = schedule.optimizer, self.current_epoch, []
        for crops, labels in zip(*stack, strict=True):
            loss = self.loss(self._logits(crops), labels, epochs_done)
            loss = sum((part.penalty() for part in self._penalised), loss)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            losses.append(loss.detach())
            self._on_step(schedule.last_epoch / self._n_steps)
        return torch.stack(losses).sum()

    def _logits(self, crops: Tensor) -> Tensor:
        if not self.recipe.mixed_precision:
            return self.classifier(crops)
        with mixed_precision(crops.device):
            return self.classifier(crops).float()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        recipe, share = self.recipe, SCHEDULES[self.recipe.schedule]
        optimizer = make_optimizer(
            self.classifier, recipe.lr, recipe.weight_decay, recipe.method, recipe.momentum
        )
        return [optimizer], [LambdaLR(optimizer, lambda step: share(step / self._n_steps))]
