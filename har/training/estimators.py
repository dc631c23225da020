"""Epochs for a model that scikit-learn fits. They take seconds, so a stopped fit starts again."""

from collections.abc import Callable, Mapping
from copy import deepcopy

import torch

from har.inference.model import Classifier
from har.models import SelfFitting
from har.training import checkpoints
from har.training.batches import Batches
from har.training.checkpoints import History
from har.training.learner import Callbacks, Recipe
from har.training.losses import Loss


@torch.no_grad()
def fit_estimator(
    classifier: Classifier,
    batches: Batches,
    loss: Loss,
    recipe: Recipe,
    validate: Callable[[], Mapping[str, float]],
    callbacks: Callbacks,
) -> History:
    """Run the epochs of a `SelfFitting` model, as `fit_network` does for a network.

    The model has its own loss, so `loss` only gives the class weights and the learning curve.
    """
    network, history = classifier.network, History()
    assert isinstance(network, SelfFitting)
    while not recipe.is_done(history):
        batches.start_epoch(len(history))
        total = 0.0
        for step, (crops, labels) in enumerate(batches, start=1):
            weights = None if loss.weights is None else loss.weights[labels]
            logits = network.learn(classifier.features(crops), labels, weights)
            total += float(loss(logits, labels, len(history)))
            callbacks.on_step((len(history) + step / len(batches)) / recipe.max_epochs)
        network.end_epoch()
        history.append(
            {"epoch": len(history) + 1, "train/loss": total / len(batches), **validate()}
        )
        if recipe.keeps_latest(history):
            kept = deepcopy(classifier.state_dict())
            state = {f"classifier.{name}": value for name, value in kept.items()}
            callbacks.checkpoints.save(checkpoints.BEST, {"state_dict": state}.copy)
        callbacks.on_epoch(history)
    classifier.load_state_dict(kept)
    return history
