"""Train a classifier, or go on training it, and leave it with its best epoch's weights."""

import logging
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import nn

from har.memory import keep_freed_memory
from har.training import checkpoints
from har.training.batches import Batches, Stacks
from har.training.epochs import Epochs
from har.training.losses import Loss
from har.training.module import TrainingModule
from har.training.recipe import History, Recipe


def fit(
    classifier: nn.Module,
    batches: Batches,
    loss: Loss,
    recipe: Recipe,
    folder: Path,
    *,
    validate: Callable[[], Mapping[str, float]],
    on_step: Callable[[float], None],
    on_epoch: Callable[[History], None],
) -> History:
    """`recipe.checkpoint` judges by what `validate` returns. `on_step` gets the share done."""
    keep_freed_memory()
    device = next(classifier.parameters()).device
    module = TrainingModule(classifier.train(), loss, recipe, len(batches), on_step)
    epochs = Epochs(
        batches,
        folder,
        recipe,
        switch_epoch=loss.switch_epoch,
        validate=validate,
        on_epoch=on_epoch,
    )
    if not epochs.done:
        resume_from = folder / checkpoints.LAST if epochs.history else None
        with warnings.catch_warnings():
            _quieten_lightning()
            trainer = _trainer(device, recipe.max_epochs, epochs)
            trainer.fit(module, Stacks(batches), ckpt_path=resume_from, weights_only=True)
    module.load_state_dict(checkpoints.read(folder / checkpoints.BEST)["state_dict"])
    classifier.to(device).eval()  # Lightning hands models back on the CPU
    return epochs.history


def _trainer(device: torch.device, max_epochs: int, epochs: Epochs) -> Trainer:
    return Trainer(
        accelerator=device.type,
        devices=1,
        max_epochs=max_epochs,
        callbacks=[epochs],
        # The plain environment keeps a SLURM job's variables from starting distributed training.
        plugins=[LightningEnvironment(), checkpoints.PlainFiles()],
        deterministic="warn" if device.type == "cuda" else None,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def _quieten_lightning() -> None:
    """Its tips are about a Trainer that our users do not configure."""
    for package in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(package).setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=package)
