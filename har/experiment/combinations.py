"""Settings that are each fine alone, but cannot work together, or change what scores mean."""

from collections.abc import Iterator

from torch import nn

from har.config.settings import Settings
from har.errors import InputError
from har.inference.classifier import Classifier
from har.models import SelfFitting
from har.recording import find_triads


def refuse_impossible(settings: Settings, classifier: Classifier) -> None:
    for faults in (_of_training, _of_augmentation, _of_split):
        for fault in faults(settings, classifier):
            raise InputError(fault)


def _of_training(settings: Settings, classifier: Classifier) -> Iterator[str]:
    loss, trainer, model = settings.loss, settings.trainer, f"model={settings.model.name}"
    if loss.switch_epoch is not None and loss.switch_epoch >= trainer.max_epochs:
        yield (
            f"loss.switch_epoch={loss.switch_epoch} would never come in {trainer.max_epochs} "
            "epochs. Lower it, or raise trainer.max_epochs."
        )
    if isinstance(classifier.network, SelfFitting):
        if loss.function or loss.gamma or loss.label_smoothing or loss.switch_epoch is not None:
            yield (
                f"{model} has its own loss, which cannot be focal, smoothed or replaced. "
                "Use loss=ce, or loss=class_balanced to weight the classes."
            )
    elif settings.optimizer.method == "none":
        yield f"{model} needs an optimiser. Use optimizer=adam, rmsprop or sgd."
    norms = nn.BatchNorm1d | nn.BatchNorm2d
    has_norm = any(isinstance(part, norms) for part in classifier.modules())
    if has_norm and 1 in (trainer.batch_size, trainer.max_examples_per_epoch):
        yield f"{model} normalises over a batch, and one is too few. Raise trainer.batch_size."
    if settings.preprocess.scale != "none" and getattr(classifier.network, "reads_raw", False):
        yield f"{model} scales its raw input itself. Use preprocess.scale=none."


def _of_augmentation(settings: Settings, classifier: Classifier) -> Iterator[str]:
    augment, framing = settings.augment, classifier.blueprint.framing
    balance, pieces = augment.balance, augment.permutation.pieces
    is_synthetic = balance.share > 0 and balance.method != "augment"
    if augment.changes_examples and not augment.copies and (is_synthetic or not balance.share):
        yield (
            f"With augment.copies=0, augment={augment.name} would change no example. Raise "
            "augment.copies, or set augment.balance.share with augment.balance.method=augment."
        )
    if is_synthetic and framing.labels_each_sample:
        yield (
            f"augment.balance.method={balance.method} blends examples, which a stream's labels "
            "per sample cannot follow. Use augment.balance.method=augment, or loss=class_balanced."
        )
    if augment.splice.share and not framing.labels_each_sample:
        yield (
            f"augment.splice joins activities, and a {framing.name} has one label. "
            "Use model=streamnet, or set augment.splice.share=0."
        )
    # Channels that no turn changes are as good as turned.
    can_turn = (
        find_triads(classifier.channels) or classifier.blueprint.preprocessing.ignores_orientation
    )
    if augment.rotation.max_deg and not can_turn:
        yield "augment.rotation has no x, y and z to turn. Set augment.rotation.max_deg=0."
    if augment.mirror.share and not can_turn:
        yield "augment.mirror has no x, y and z to reflect. Set augment.mirror.share=0."
    if framing.smoothing and framing.has_given_bounds:
        yield "framing.smooth_s would blur a segment's bounds. Use framing=window, or set it to 0."
    if pieces > framing.length:
        yield (
            f"augment.permutation.pieces={pieces} is more than the input's {framing.length} "
            "samples. Lower it."
        )
    if pieces > 1 and framing.fill == "zeros":
        yield (
            "augment.permutation would shuffle the padding of framing.fill=zeros into the signal. "
            "Set augment.permutation.pieces=1, or use another fill."
        )


def _of_split(settings: Settings, classifier: Classifier) -> Iterator[str]:
    split = settings.split.name
    if split == "shuffled" and settings.split.train_share < 1:
        yield "split.train_share leaves people out, and split=shuffled has all. Use split=holdout."
    if split == "shuffled" and classifier.blueprint.framing.labels_each_sample:
        yield "split=shuffled deals out windows or segments, not a stream. Use split=holdout."
    if split == "shuffled" and (settings.also_train_on or settings.augment.device.copies):
        yield (
            "split=shuffled deals out the data's own examples, and cannot have also_train_on or "
            "augment=any_device. Use split=holdout."
        )
    if settings.test_dataset and split not in ("holdout", "subjects"):
        yield (
            f"split={split} chooses its own test examples, and test_dataset="
            f"{settings.test_dataset.name} is the test. Use split=holdout or split=subjects."
        )


def cautions(settings: Settings, classifier: Classifier) -> Iterator[str]:
    if settings.split.name == "shuffled":
        yield (
            "split=shuffled is leaky: the same people, and overlapping signal, are in training "
            "and test. Its scores say nothing about new people, and the run is tagged 'leaky'."
        )
    if settings.split.name == "sessions":
        yield (
            "split=sessions trains and tests on the same people. Its scores say nothing about new "
            "ones, and the run is tagged 'same_people'."
        )
    if settings.preprocess.scale == "subject":
        yield (
            "preprocess.scale=subject reads each test person's whole unlabelled signal first, "
            "which live use cannot. The run is tagged 'transductive'."
        )
    if isinstance(classifier.network, SelfFitting) and settings.optimizer.method != "none":
        yield (
            f"model={settings.model.name} is fitted by scikit-learn, so "
            f"optimizer={settings.optimizer.name} is not used."
        )
