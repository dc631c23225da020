"""`fit`: from recordings to a trained classifier and its history, all in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from har.datasets import pooling
from har.inference.card import Card
from har.inference.classifier import Classifier
from har.losses import build_loss
from har.models import SelfFitting
from har.recording import Recording
from har.signals import balance
from har.signals.augment import Augmenter
from har.signals.crops import Cropper
from har.signals.devices import imitations
from har.signals.framing import Examples, frame
from har.signals.profile import make_profile
from har.training.batches import Batches
from har.training.estimators import fit_estimator
from har.training.lightning_fit import fit_network
from har.training.losses import Loss, class_balanced_weights
from har.training.pretraining import pretrain
from har.training.recipe import History
from har.training.selection import kept_epoch
from har.training.spec import Callbacks, FitSpec, LossSpec
from har.training.validation import epoch_scores
from har.training.warm_start import copy_weights

# Another dataset lends as much labelled time as the run's own has, or else this much.
LEAST_BORROWED_S = 1800


@dataclass(frozen=True)
class Fitted:
    classifier: Classifier  # with the weights of the epoch that was kept
    history: History
    kept_epoch: int
    details: dict[str, Any] = field(default_factory=dict)  # of the autoencoder, and of balancing


def fit(
    spec: FitSpec,
    train: Sequence[Recording],
    val: Sequence[Recording] = (),
    callbacks: Callbacks | None = None,
) -> Fitted:
    """Train a classifier on `train`. `val` only chooses the epoch to keep, and may be empty."""
    callbacks, details = callbacks or Callbacks(), dict[str, Any]()
    torch.manual_seed(spec.seed)
    classifier = Classifier(spec.blueprint).to(spec.device)
    classifier.card = Card(profile=make_profile(train))

    def examples_of(part: str, recordings: Sequence[Recording]) -> tuple[Cropper, Examples]:
        if part == "train" and (added := _added(spec, recordings)):
            cropper = classifier.cropper([*recordings, *added])  # no other fit could share it
        else:
            cropper = callbacks.make_cropper(classifier, recordings)
        examples = frame(cropper.recordings, cropper.framing)
        return cropper, spec.choose(part, examples) if val else examples

    cropper, examples = examples_of("train", train)
    validation = examples_of("val", val) if val else None
    if spec.start:
        copy_weights(spec.start, classifier)  # with the scale that they were learnt for
    else:
        classifier.scale.fit(cropper.recordings)
    make_batches = partial(
        Batches,
        Augmenter(cropper, spec.augmentation),
        examples,
        max_examples=spec.max_examples_per_epoch,
        seed=spec.seed,
        **_balancing(spec, cropper, examples, details),
    )
    if spec.pretraining:
        recipe = replace(spec.pretraining, checkpoint="loss" if val else "last")
        batches = make_batches(batch_size=recipe.batch_size)
        history = pretrain(classifier, batches, recipe, validation, callbacks)
        details["autoencoder_epoch"] = kept = kept_epoch(history, recipe.checkpoint)
        details["autoencoder_val_mse"] = history[kept - 1].get("val/loss")

    batches = make_batches(batch_size=spec.recipe.batch_size)
    loss = _loss(spec.loss, batches, len(spec.blueprint.classes)).to(spec.device)
    validate = partial(epoch_scores, classifier, *validation) if validation else dict
    train_by = fit_estimator if isinstance(classifier.network, SelfFitting) else fit_network
    history = train_by(classifier, batches, loss, spec.recipe, validate, callbacks)
    return Fitted(classifier.eval(), history, kept_epoch(history, spec.recipe.checkpoint), details)


def _added(spec: FitSpec, train: Sequence[Recording]) -> list[Recording]:
    """Extra training recordings: other datasets', then imitations of all by other devices."""
    most_s = max(pooling.labelled_s(train), LEAST_BORROWED_S) if spec.borrowed else 0
    lent = [recording for own in spec.borrowed for recording in pooling.at_most(own, most_s)]
    copies, strength = spec.augmentation.devices, spec.augmentation.device_strength
    return [*lent, *imitations([*train, *lent], copies, strength, spec.seed)]


def _balancing(
    spec: FitSpec, cropper: Cropper, examples: Examples, details: dict[str, Any]
) -> dict[str, Any]:
    """The examples that class balancing adds, as arguments for `Batches`.

    They are made once, for both the autoencoder and the classifier.
    """
    share, method = spec.balance_share, spec.balance_method
    if not share:
        return {}
    if method == "augment":
        rng = np.random.default_rng(spec.seed)
        return {"repeated": balance.repeated_rows(examples.label, share, rng)}
    synthetic = balance.synthesise_examples(cropper, examples, share, method, spec.seed)
    classes = spec.blueprint.classes
    details["balanced_by"] = {classes[label]: used for label, used in synthetic.methods.items()}
    return {"synthetic": synthetic}


def _loss(spec: LossSpec, batches: Batches, n_classes: int) -> Loss:
    weights = None
    if spec.beta is not None or spec.weight_power:
        counts = batches.class_counts(n_classes)
        weights = class_balanced_weights(counts, spec.beta or 0.0, spec.weight_power)
    return Loss(
        gamma=spec.gamma,
        weights=weights,
        switch_epoch=spec.switch_epoch,
        label_smoothing=spec.label_smoothing,
        function=build_loss(spec.function, spec.settings) if spec.function else None,
    )
