"""Training a network under Lightning: its steps, what happens between epochs, and resuming.

Lightning's stock callbacks do not resume exactly: `last.ckpt` follows the best epoch, and a run
that had stopped early trains on. Here all of that follows from the history, which is in the
checkpoint.
"""

import logging
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from har import process
from har.errors import DivergedError
from har.models import Penalised
from har.models.classifier import Classifier
from har.process import keeping_large_blocks
from har.signals.framing import Examples
from har.signals.frontend import Signal
from har.training import checkpoints
from har.training.batches import Batches, Stacks
from har.training.checkpoints import History
from har.training.hardware import mixed_precision
from har.training.losses import Loss
from har.training.optimizers import SCHEDULES, make_optimizer
from har.training.recipe import Callbacks, Recipe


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


PACKAGES = ("pytorch_lightning", "lightning_fabric")


def fit_network(
    classifier: nn.Module,
    batches: Batches,
    loss: Loss,
    recipe: Recipe,
    validate: Callable[[], Mapping[str, float]],
    callbacks: Callbacks,
) -> History:
    """Train a network in place, or resume its training, and return the history.

    `recipe.checkpoint` picks the epoch to keep, by the scores that `validate` returns.
    """
    device = next(classifier.parameters()).device
    module = TrainingModule(classifier.train(), loss, recipe, len(batches), callbacks.on_step)
    epochs = Epochs(batches, recipe, loss.switch_epoch, validate, callbacks)
    if not epochs.done:
        resume_from = callbacks.checkpoints.resume_path if epochs.history else None
        with _leaving_no_trace(), _allocator_for(classifier):
            trainer = _trainer(device, recipe.max_epochs, epochs, epochs.handover)
            trainer.fit(module, Stacks(batches), ckpt_path=resume_from, weights_only=True)
    module.load_state_dict(epochs.kept_weights)
    classifier.to(device).eval()  # Lightning hands models back on the CPU
    return epochs.history


def _allocator_for(classifier: nn.Module) -> AbstractContextManager[None]:
    is_large = any(getattr(part, "has_large_tensors", False) for part in classifier.modules())
    return keeping_large_blocks() if is_large and process.in_command() else nullcontext()


def _trainer(device: torch.device, max_epochs: int, epochs: Epochs, handover: Handover) -> Trainer:
    return Trainer(
        accelerator=device.type,
        devices=1,
        max_epochs=max_epochs,
        callbacks=[epochs],
        # The plain environment keeps a SLURM job's variables from starting distributed training.
        plugins=[LightningEnvironment(), handover],
        deterministic="warn" if device.type == "cuda" else None,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


@contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """Silence Lightning in the block, and undo its handling of Ctrl-C.

    Its tips are about a Trainer that our users do not configure. At Ctrl-C it ignores all further
    ones and exits, which would end a notebook's kernel.
    """
    levels = {logger: logger.level for logger in map(logging.getLogger, PACKAGES)}
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with warnings.catch_warnings():
            for logger in levels:
                logger.setLevel(logging.ERROR)
                warnings.filterwarnings("ignore", module=logger.name)
            yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        raise
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
        for number, handler in handlers.items():
            is_main = threading.current_thread() is threading.main_thread()
            if is_main and handler is not None and signal.getsignal(number) is not handler:
                signal.signal(number, handler)


class _Residual(nn.Module):
    def __init__(self, classifier: Classifier) -> None:
        super().__init__()
        assert classifier.autoencoder is not None
        self.scale, self.autoencoder = classifier.scale, classifier.autoencoder

    def forward(self, crops: Tensor) -> Tensor:
        scaled = self.scale(crops)
        return self.autoencoder(scaled) - scaled


class _MeanSquare(Loss):
    def forward(self, residual: Tensor, true: Tensor, epochs_done: int) -> Tensor:
        return residual.square().mean()


def pretrain(
    classifier: Classifier,
    batches: Batches,
    recipe: Recipe,
    validation: tuple[Signal, Examples] | None,
    callbacks: Callbacks,
) -> History:
    """Train the classifier's autoencoder. Its validation loss is the mean squared error."""
    residual = _Residual(classifier)

    @torch.no_grad()
    def validate() -> dict[str, float]:
        if validation is None:
            return {}
        signal, examples = validation
        owner, position = signal.covering(examples)
        cut = signal.crops(examples[owner], position)
        errors = [residual(crops).square().mean(dim=(1, 2)) for crops in cut]
        return {"val/loss": float(torch.cat(errors).mean())}

    own = Callbacks(callbacks.checkpoints.of_autoencoder(), callbacks.on_pretraining_step)
    return fit_network(residual, batches, _MeanSquare(), recipe, validate, own)
