"""Training a network under Lightning, which ends with the weights of the epoch that is kept."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import nn

from har import process
from har.memory import keeping_large_blocks
from har.training.batches import Batches, Stacks
from har.training.epochs import Epochs, Handover
from har.training.losses import Loss
from har.training.module import TrainingModule
from har.training.recipe import History, Recipe
from har.training.spec import Callbacks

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
