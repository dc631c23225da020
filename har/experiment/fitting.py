"""One fit: a seed and a fold, from a fresh classifier to a bundle."""

import numpy as np
import torch

from har.config.settings import LossSettings
from har.evaluation import metrics
from har.evaluation.splits import Fold
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.inference.bundle import save_bundle
from har.inference.classifier import Classifier
from har.signals.crops import Cropper
from har.signals.framing import Examples, frame
from har.tracking.record import Record
from har.training.batches import Batches
from har.training.epochs import History, best_epoch
from har.training.fit import fit
from har.training.losses import Loss, class_balanced_weights
from har.training.module import Recipe

DEFAULT_GAMMA = 2.0


def train_fit(plan: Plan, fold: Fold, seed: int, record: Record, observer: Observer) -> None:
    """Only the training and validation subjects are read here."""
    settings, framing = plan.settings, plan.blueprint.framing
    train, val = (plan.dataset.only(subjects).recordings for subjects in (fold.train, fold.val))
    n_classes = len(plan.dataset.classes)

    torch.manual_seed(seed)
    classifier = Classifier(plan.blueprint)
    if settings.preprocess.scale == "training":
        classifier.scale.fit(train)
    classifier.to(plan.device)

    examples = frame(train, framing)
    batches = Batches(
        Cropper(train, framing, plan.device),
        examples,
        plan.dataset.channels,
        plan.augmentation,
        batch_size=settings.trainer.batch_size,
        max_examples=settings.trainer.max_examples_per_epoch,
        seed=seed,
    )
    recipe = Recipe(
        lr=settings.optimizer.lr,
        weight_decay=settings.optimizer.weight_decay,
        schedule=settings.optimizer.schedule,
        max_epochs=settings.trainer.max_epochs,
        patience=settings.trainer.patience,
    )
    val_cropper, val_examples = Cropper(val, framing, plan.device), frame(val, framing)

    def validate() -> dict[str, float]:
        probabilities = classifier.probabilities(val_cropper, val_examples)
        confusion = metrics.confusion_matrix(val_examples.label, probabilities.argmax(1), n_classes)
        scores = {f"val/epoch_{name}": value for name, value in metrics.scores(confusion).items()}
        return {"val/loss": metrics.cross_entropy(val_examples.label, probabilities), **scores}

    def on_epoch(history: History) -> None:
        record.write_history(history)
        observer.changed(record)
        observer.epoch_ended(history[-1])

    history = fit(
        classifier,
        batches,
        _loss(settings.loss, examples, n_classes),
        recipe,
        record.folder / "checkpoints",
        validate=validate,
        on_step=observer.progressed,
        on_epoch=on_epoch,
    )
    kept = best_epoch(history)
    record.write_history(history)
    record.update(epochs=len(history), best_epoch=kept, val_loss=history[kept - 1]["val/loss"])
    save_bundle(classifier, record.folder / "bundle")


def _loss(loss: LossSettings, examples: Examples, n_classes: int) -> Loss:
    counts = np.bincount(examples.label, minlength=n_classes)
    gamma_if_unset = 0.0 if loss.switch_epoch is None else DEFAULT_GAMMA
    return Loss(
        gamma=gamma_if_unset if loss.gamma is None else loss.gamma,
        weights=None if loss.beta is None else class_balanced_weights(counts, loss.beta),
        switch_epoch=loss.switch_epoch or 0,
        label_smoothing=loss.label_smoothing,
    )
