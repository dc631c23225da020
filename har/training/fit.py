"""Train a classifier, or go on training it, and leave it with its best epoch's weights."""

import logging
import pickle
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from torch import nn

from har import files, terminal
from har.errors import InputError
from har.training.batches import Batches
from har.training.epochs import BEST, LAST, Epochs, History
from har.training.hardware import keep_freed_memory
from har.training.losses import Loss
from har.training.module import CHECKPOINT_FORMAT, Recipe, TrainingModule, as_bytes


def fit(
    classifier: nn.Module,
    batches: Batches,
    loss: Loss,
    recipe: Recipe,
    checkpoints: Path,
    *,
    validate: Callable[[], Mapping[str, float]],
    on_step: Callable[[float], None],
    on_epoch: Callable[[History], None],
) -> History:
    """`recipe.checkpoint` judges by what `validate` returns. `on_step` gets the share done."""
    keep_freed_memory()
    device = next(classifier.parameters()).device
    module = TrainingModule(classifier.train(), loss, recipe, len(batches))
    epochs = Epochs(
        batches,
        checkpoints,
        recipe,
        switch_epoch=loss.switch_epoch,
        validate=validate,
        on_step=on_step,
        on_epoch=on_epoch,
    )
    epochs.history = _saved_history(checkpoints)
    if not epochs.done:
        resume_from = checkpoints / LAST if epochs.history else None
        with warnings.catch_warnings():
            _quieten_lightning()
            trainer = _trainer(device, recipe.max_epochs, epochs)
            trainer.fit(module, batches, ckpt_path=resume_from, weights_only=True)
    module.load_state_dict(_read(checkpoints / BEST)["state_dict"])
    classifier.to(device).eval()  # Lightning hands models back on the CPU
    return epochs.history


def _trainer(device: torch.device, max_epochs: int, epochs: Epochs) -> Trainer:
    return Trainer(
        accelerator=device.type,
        devices=1,
        max_epochs=max_epochs,
        callbacks=[epochs],
        # The plain environment keeps a SLURM job's variables from starting distributed training.
        plugins=[LightningEnvironment(), _LocalCheckpoints()],
        deterministic="warn" if device.type == "cuda" else None,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


class _LocalCheckpoints(TorchCheckpointIO):
    """Plain files. Lightning's own reader takes brackets and '::' in a path for patterns."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        Path(path).write_bytes(as_bytes(checkpoint))

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: Any = None) -> Any:
        return _read(Path(path))


def _saved_history(checkpoints: Path) -> History:
    if not (checkpoints / LAST).exists():
        return []
    try:
        last, _ = _read(checkpoints / LAST), _read(checkpoints / BEST)
    except (OSError, RuntimeError, EOFError, pickle.UnpicklingError):
        terminal.warn(f"A checkpoint in {checkpoints} is damaged, so that fit starts again.")
        for name in (LAST, BEST):
            files.remove(checkpoints / name)
        return []
    history: History = last["history"]
    return history


def _read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        checkpoint: dict[str, Any] = torch.load(file, map_location="cpu", weights_only=True)
    if checkpoint["format"] > CHECKPOINT_FORMAT:
        raise InputError(f"{path} was written by a newer version of har. Upgrade har.")
    return checkpoint


def _quieten_lightning() -> None:
    """Its tips are about a Trainer that our users do not configure."""
    for package in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(package).setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=package)
