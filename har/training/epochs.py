"""What happens between epochs: validate, save, report, and stop when nothing improves.

Lightning's stock callbacks do not resume exactly: `last.ckpt` follows the best epoch, and a run
that had stopped early trains on. Here all of that follows from the history, which is in the
checkpoint.
"""

import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.io import TorchCheckpointIO
from torch import Tensor

from har.errors import DivergedError
from har.training import checkpoints
from har.training.batches import Batches
from har.training.recipe import Recipe
from har.training.spec import Callbacks


class Handover(TorchCheckpointIO):
    """Takes Lightning's checkpoints in memory, and reads them itself.

    Lightning's own reader takes the brackets in a path for a glob.
    """

    checkpoint: checkpoints.Checkpoint

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        self.checkpoint = checkpoint

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: Any = None) -> Any:
        return checkpoints.read(Path(path))


class Epochs(Callback):
    def __init__(
        self,
        batches: Batches,
        recipe: Recipe,
        switch_epoch: int,
        validate: Callable[[], Mapping[str, float]],
        callbacks: Callbacks,
    ) -> None:
        self.history, self.kept_weights = callbacks.checkpoints.earlier()
        self.handover = Handover()
        self._batches = batches
        self._recipe = recipe
        self._switch_epoch = switch_epoch
        self._validate = validate
        self._callbacks = callbacks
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
        save = self._callbacks.checkpoints.save
        # In this order, a kill between the two only repeats the epoch.
        if self._recipe.keeps_latest(self.history):
            self.kept_weights = deepcopy(pl_module.state_dict())
            save(checkpoints.BEST, lambda: self._checkpoint(trainer, weights_only=True))
        save(checkpoints.LAST, lambda: self._checkpoint(trainer, weights_only=False))
        self._callbacks.on_epoch(self.history)
        trainer.should_stop = self.done

    def _checkpoint(self, trainer: Trainer, *, weights_only: bool) -> checkpoints.Checkpoint:
        trainer.save_checkpoint("in memory", weights_only=weights_only)
        return self.handover.checkpoint

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["history"] = self.history
