"""One fit: a seed and a fold, from a fresh classifier to a bundle."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from har.config.settings import LossSettings
from har.evaluation.splits import Fold
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.experiment.scoring import epoch_scores
from har.experiment.sharing import shared_cropper
from har.inference.bundle import save_bundle
from har.inference.card import Card
from har.inference.classifier import Classifier
from har.losses import build_loss
from har.models import SelfFitting
from har.signals import balance
from har.signals.augment import Augmenter
from har.signals.crops import Cropper
from har.signals.framing import Examples, frame
from har.signals.profile import make_profile
from har.tracking.record import Record
from har.training.batches import Batches
from har.training.estimators import fit_estimator
from har.training.fit import fit
from har.training.losses import Loss, class_balanced_weights
from har.training.pretraining import pretrain
from har.training.recipe import History, Recipe
from har.training.selection import kept_epoch

DEFAULT_GAMMA = 2.0


def train_fit(plan: Plan, fold: Fold, seed: int, record: Record, observer: Observer) -> None:
    """Only the training and validation subjects are read here. A final fit has no validation."""
    settings, trainer = plan.settings, plan.settings.trainer
    checkpoints = record.folder / "checkpoints"
    torch.manual_seed(seed)
    classifier = Classifier(plan.blueprint).to(plan.device)
    cropper, examples = _part(plan, classifier, fold, "train")
    validation = _part(plan, classifier, fold, "val") if fold.val else None
    classifier.card = Card(
        tags=list(plan.tags),
        subjects=list(dict.fromkeys(fold.train + fold.val)),
        profile=make_profile(plan.dataset.only(fold.train).recordings),
    )
    classifier.decisions = _device_decisions(plan.dataset.mapping)
    classifier.scale.fit(cropper.recordings)
    make_batches = _batch_maker(plan, cropper, examples, seed, record)

    if classifier.autoencoder is not None:
        own, rule = settings.autoencoder, "loss" if validation else "last"
        history = pretrain(
            classifier,
            make_batches(batch_size=own.batch_size),
            Recipe(own.lr, 0.0, "constant", own.max_epochs, patience=None, checkpoint=rule),
            checkpoints / "autoencoder",
            validation=validation,
            on_step=observer.pretrained,
        )
        kept = kept_epoch(history, rule)
        record.update(autoencoder_epoch=kept, autoencoder_val_mse=history[kept - 1].get("val/loss"))

    def on_epoch(history: History) -> None:
        record.write_history(history)
        observer.changed(record)
        observer.epoch_ended(history[-1])

    batches = make_batches(batch_size=trainer.batch_size)
    recipe = Recipe(
        **settings.optimizer.model_dump(exclude={"name"}),
        max_epochs=trainer.max_epochs,
        patience=trainer.patience,
        checkpoint=trainer.checkpoint,
        mixed_precision=trainer.mixed_precision,
    )
    history = (fit_estimator if isinstance(classifier.network, SelfFitting) else fit)(
        classifier,
        batches,
        _loss(settings.loss, batches, len(plan.dataset.classes)).to(plan.device),
        recipe,
        checkpoints,
        validate=partial(epoch_scores, classifier, *validation) if validation else dict,
        on_step=observer.progressed,
        on_epoch=on_epoch,
    )
    kept = kept_epoch(history, recipe.checkpoint)
    record.write_history(history)
    record.update(epochs=len(history), best_epoch=kept, val_loss=history[kept - 1].get("val/loss"))
    save_bundle(classifier, record.bundle)


def _device_decisions(mapping: str) -> str:
    if not mapping:
        return ""
    from har.datasets.importer.kept_decisions import devices_only  # pandas takes a while to load

    return devices_only(mapping)


def _part(plan: Plan, classifier: Classifier, fold: Fold, part: str) -> tuple[Cropper, Examples]:
    people = getattr(fold, part)
    if plan.shared:
        cropper = shared_cropper(classifier, plan.dataset, people, plan.shared)
    else:
        cropper = classifier.cropper(plan.dataset.only(people).recordings)
    examples = frame(cropper.recordings, cropper.framing)
    return cropper, plan.choose(part, examples) if fold.val else examples


def _batch_maker(
    plan: Plan, cropper: Cropper, examples: Examples, seed: int, record: Record
) -> Callable[..., Batches]:
    """Balances the classes once, for the autoencoder's batches and the classifier's."""
    wanted, repeated, synthetic = plan.settings.augment.balance, None, None
    if wanted.share and wanted.method == "augment":
        repeated = balance.repeated_rows(examples.label, wanted.share, np.random.default_rng(seed))
    elif wanted.share:
        synthetic = balance.synthesise_examples(
            cropper, examples, wanted.share, wanted.method, seed
        )
        classes = plan.dataset.classes
        record.update(balanced_by={classes[c]: used for c, used in synthetic.methods.items()})
    return partial(
        Batches,
        Augmenter(cropper, plan.augmentation),
        examples,
        max_examples=plan.settings.trainer.max_examples_per_epoch,
        seed=seed,
        repeated=repeated,
        synthetic=synthetic,
    )


def _loss(loss: LossSettings, batches: Batches, n_classes: int) -> Loss:
    gamma_if_unset = 0.0 if loss.switch_epoch is None else DEFAULT_GAMMA
    weights = None
    if loss.beta is not None or loss.weight_power:
        counts = batches.class_counts(n_classes)
        weights = class_balanced_weights(counts, loss.beta or 0.0, loss.weight_power)
    return Loss(
        gamma=gamma_if_unset if loss.gamma is None else loss.gamma,
        weights=weights,
        switch_epoch=loss.switch_epoch or 0,
        label_smoothing=loss.label_smoothing,
        function=build_loss(loss.function, loss.settings) if loss.function else None,
    )
