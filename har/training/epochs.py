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

from har import files
from har.errors import DivergedError
from har.training.batches import Batches
from har.training.module import Recipe
from har.training.selection import kept_epoch

BEST = "best.ckpt"
LAST = "last.ckpt"

History = list[dict[str, float]]


def is_done(history: History, recipe: Recipe, switch_epoch: int = 0) -> bool:
    if recipe.patience is not None and history:
        # Patience starts again at the switch, so that focal loss gets its turn.
        waited = len(history) - max(kept_epoch(history, recipe.checkpoint), switch_epoch)
        if waited >= recipe.patience:
            return True
    return len(history) >= recipe.max_epochs


class Epochs(Callback):
    def __init__(
        self,
        batches: Batches,
        folder: Path,
        recipe: Recipe,
        *,
        switch_epoch: int,
        validate: Callable[[], Mapping[str, float]],
        on_step: Callable[[float], None],
        on_epoch: Callable[[History], None],
    ) -> None:
        self.history: History = []
        self._batches = batches
        self._folder = folder
        self._recipe = recipe
        self._switch_epoch = switch_epoch
        self._validate = validate
        self._on_step = on_step
        self._on_epoch = on_epoch
        self._loss_sum: Tensor | float = 0.0
        self._lr = 0.0

    @property
    def done(self) -> bool:
        return is_done(self.history, self._recipe, self._switch_epoch)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._batches.start_epoch(trainer.current_epoch)
        self._loss_sum = 0.0
        self._lr = trainer.optimizers[0].param_groups[0]["lr"]

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._loss_sum = self._loss_sum + outputs["loss"]
        self._on_step(trainer.global_step / (len(self._batches) * self._recipe.max_epochs))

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
        if kept_epoch(self.history, self._recipe.checkpoint) == epoch:
            self._save(trainer, BEST, weights_only=True)
        self._save(trainer, LAST, weights_only=False)
        self._on_epoch(self.history)
        trainer.should_stop = self.done

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["history"] = self.history

    def _save(self, trainer: Trainer, name: str, *, weights_only: bool) -> None:
        with files.replacing(self._folder / name) as scratch:
            trainer.save_checkpoint(scratch, weights_only=weights_only)
