"""What happens between epochs: validate, save, report, and stop when nothing improves.

Lightning's stock callbacks do not resume exactly: `last.ckpt` follows the best epoch, and a run
that had stopped early trains on. Here all of that follows from the history, which is in the
checkpoint.
"""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor

from har.errors import DivergedError
from har.training.batches import Batches
from har.training.checkpoints import BEST, LAST, saved_history
from har.training.recipe import History, Recipe


class Epochs(Callback):
    def __init__(
        self,
        batches: Batches,
        folder: Path,
        recipe: Recipe,
        *,
        switch_epoch: int,
        validate: Callable[[], Mapping[str, float]],
        on_epoch: Callable[[History], None],
    ) -> None:
        self.history = saved_history(folder)
        self._batches = batches
        self._folder = folder
        self._recipe = recipe
        self._switch_epoch = switch_epoch
        self._validate = validate
        self._on_epoch = on_epoch
        self._loss_sum: Tensor | float = 0.0
        self._lr = 0.0

    @property
    def done(self) -> bool:
        return self._recipe.is_done(self.history, self._switch_epoch)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._batches.start_epoch(trainer.current_epoch)
        self._loss_sum = 0.0
        self._lr = trainer.optimizers[0].param_groups[0]["lr"]

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._loss_sum = self._loss_sum + outputs["loss"]

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        epoch = len(self.history) + 1
        row = {
            "epoch": epoch,
            "train/loss": float(self._loss_sum) / len(self._batches),
            "train/lr": self._lr,
            **self._validate(),
        }
        if not all(map(math.isfinite, row.values())):
            raise DivergedError(
                f"The loss became NaN or infinite in epoch {epoch}. Lower optimizer.lr."
            )
        self.history.append(row)
        # In this order, a kill between the two only repeats the epoch.
        if self._recipe.keeps_latest(self.history):
            trainer.save_checkpoint(self._folder / BEST, weights_only=True)
        trainer.save_checkpoint(self._folder / LAST, weights_only=False)
        self._on_epoch(self.history)
        trainer.should_stop = self.done

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["history"] = self.history
