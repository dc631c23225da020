"""Epochs for a model that scikit-learn fits. They take seconds, so a stopped fit starts again."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path

import torch

from har import files
from har.inference.classifier import Classifier
from har.models import SelfFitting
from har.training.batches import Batches
from har.training.epochs import BEST, History, is_done
from har.training.losses import Loss
from har.training.module import CHECKPOINT_FORMAT, Recipe, as_bytes
from har.training.selection import kept_epoch


@torch.no_grad()
def fit_estimator(
    classifier: Classifier,
    batches: Batches,
    loss: Loss,
    recipe: Recipe,
    checkpoints: Path,
    *,
    validate: Callable[[], Mapping[str, float]],
    on_step: Callable[[float], None],
    on_epoch: Callable[[History], None],
) -> History:
    """Like `fit`. The model has its own loss: ours gives the class weights and the curve."""
    network, history = classifier.network, History()
    assert isinstance(network, SelfFitting)
    while not is_done(history, recipe):
        batches.start_epoch(len(history))
        total = 0.0
        for step, (crops, labels) in enumerate(batches, start=1):
            weights = None if loss.weights is None else loss.weights[labels]
            logits = network.learn(classifier.features(crops), labels, weights)
            total += float(loss(logits, labels, len(history)))
            on_step((len(history) + step / len(batches)) / recipe.max_epochs)
        network.end_epoch()
        history.append(
            {"epoch": len(history) + 1, "train/loss": total / len(batches), **validate()}
        )
        if kept_epoch(history, recipe.checkpoint) == len(history):
            kept = deepcopy(classifier.state_dict())
            state = {f"classifier.{name}": value for name, value in kept.items()}
            with files.replacing(checkpoints / BEST) as scratch:
                scratch.write_bytes(as_bytes({"format": CHECKPOINT_FORMAT, "state_dict": state}))
        on_epoch(history)
    classifier.load_state_dict(kept)
    return history
