"""What a plan refuses or warns of: settings that clash, and people who lack examples."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from torch import nn

from har.config.settings import Settings
from har.data.recording import Dataset, find_triads, natural_order
from har.errors import InputError
from har.evaluation.splits import lone_classes
from har.models.classifier import Classifier
from har.models.heads import Head
from har.models.heads.stack import Stack
from har.signals.balance import shortfall
from har.signals.framing import Examples, Framing, frame_labels
from har.signals.preprocess import labels_at


def refuse_impossible(settings: Settings, classifier: Classifier) -> None:
    for faults in (_of_stack, _of_training, _of_augmentation, _of_split):
        for fault in faults(settings, classifier):
            raise InputError(fault)


def _of_stack(settings: Settings, classifier: Classifier) -> Iterator[str]:
    if not isinstance(classifier.network, Stack):
        return
    unusable = {
        f"split={settings.split.name}": settings.split.name == "shuffled",
        f"autoencoder={settings.autoencoder.name}": settings.autoencoder.encoder,
        f"preprocess.scale={settings.preprocess.scale}": settings.preprocess.scale
        in ("subject", "example"),
        "augment.balance": settings.augment.balance.share,
    }
    for setting in (setting for setting, is_given in unusable.items() if is_given):
        yield (
            f"model=stack cannot have {setting}. Leave that out, or name another model, such as "
            "model=hatrnet."
        )


def _of_training(settings: Settings, classifier: Classifier) -> Iterator[str]:
    loss, trainer, model = settings.loss, settings.trainer, f"model={settings.model.name}"
    if loss.switch_epoch is not None and loss.switch_epoch >= trainer.max_epochs:
        yield (
            f"loss.switch_epoch={loss.switch_epoch} would never come in {trainer.max_epochs} "
            "epochs. Lower it, or raise trainer.max_epochs."
        )
    if isinstance(classifier.network, Head):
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
    augment, framing = settings.augment, classifier.blueprint.frontend.framing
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
        find_triads(classifier.blueprint.frontend.outputs)
        or classifier.blueprint.frontend.preprocessing.ignores_orientation
        or isinstance(classifier.network, Stack)  # whose recipe must suit any sensors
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
    if split == "shuffled" and classifier.blueprint.frontend.framing.labels_each_sample:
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
    if isinstance(classifier.network, Head) and settings.optimizer.method != "none":
        yield (
            f"model={settings.model.name} is fitted in one go, so "
            f"optimizer={settings.optimizer.name} is not used."
        )


MOST_FRAMINGS = 16

_KNOWN: "WeakKeyDictionary[Dataset, LabelFacts]" = WeakKeyDictionary()


class LabelFacts:
    def __init__(self, dataset: Dataset) -> None:
        self._recordings, self.lone_classes = dataset.recordings, list(lone_classes(dataset))
        self._examples: dict[tuple[Framing, float], Examples] = {}
        self._classes = dataset.labels_by_subject

    def classes_of(self, people: Iterable[str]) -> set[int]:
        return {label for person in people for label in self._classes[person]}

    def examples(self, framing: Framing, rate_hz: float) -> Examples:
        key = replace(framing, smoothing=0), rate_hz
        if key not in self._examples:
            if len(self._examples) == MOST_FRAMINGS:
                self._examples.clear()
            labels = (labels_at(recording, rate_hz) for recording in self._recordings)
            self._examples[key] = frame_labels(labels, framing)
        return self._examples[key]


def label_facts(dataset: Dataset) -> LabelFacts:
    if dataset not in _KNOWN:
        _KNOWN[dataset] = LabelFacts(dataset)
    return _KNOWN[dataset]


if TYPE_CHECKING:
    from har.runs.plan import Plan

PARTS = {"train": "training", "val": "validation", "test": "test"}


def check_examples(plan: "Plan") -> Iterator[str]:
    """Refuse a part of the split that has no examples; yield warnings about lesser gaps."""
    dataset, framing, rate_hz = plan.dataset, plan.outline.framing, plan.outline.rate_hz
    labels = label_facts(dataset)
    framed = {f: labels.examples(f, rate_hz) for f in {framing, framing.scored(rate_hz)}}
    owners = np.array([recording.subject for recording in dataset.recordings])
    trained, learnt = [], []  # each fold's training labels
    unscored: set[str] = set()
    for fold in plan.folds:
        for part, word in PARTS.items():
            subjects = getattr(fold, part)
            examples = framed[framing if part == "train" else framing.scored(rate_hz)]
            theirs = np.flatnonzero(np.isin(owners, subjects)[examples.recording])
            chosen = plan.learner.choose(part, examples[theirs])
            if subjects and not len(chosen):
                raise InputError(
                    f"The {word} subjects ({', '.join(subjects)}) have no labelled {framing.name}. "
                    "Lower framing.length_s, or choose other classes or subjects."
                )
            if part != "train":
                unscored |= set(subjects) - set(owners[examples.recording[theirs]])
            else:
                trained.append(chosen.label)
                learnt.append(chosen.label)
                if framing.labels_each_sample:  # which learns from every sample
                    learnt[-1] = np.array(list(labels.classes_of(subjects)))
    if unscored:
        scored = framing.scored(rate_hz)
        yield (
            f"These subjects have no labelled {scored.name} of {scored.length / rate_hz:g} s, so "
            f"they have no score of their own: {', '.join(sorted(unscored, key=natural_order))}. "
            "What labelled signal they have still counts in the timeline's scores."
        )
    if missing := [c for i, c in enumerate(dataset.classes) if any(i not in t for t in learnt)]:
        names = ", ".join(missing)
        yield f"The training subjects have no {framing.name} of {names}, so that cannot be learnt."
    tested = labels.classes_of(person for fold in plan.folds for person in fold.test)
    if tested and (untested := sorted(labels.classes_of(dataset.subjects) - tested)):
        names = ", ".join(dataset.classes[label] for label in untested)
        yield f"The test subjects have no {names}, so the scores say nothing about that."
    share = plan.settings.augment.balance.share
    if share and not any(shortfall(labels, share) for labels in trained):
        yield (
            f"No training class is under {share:.0%} of the largest, so balancing adds nothing. "
            "Raise augment.balance.share."
        )


def validation_warnings(plan: "Plan") -> Iterator[str]:
    """Warn if a single fold's validation people are only one, or lack a trained class.

    Those people alone choose the epoch and calibrate the confidence.
    """
    (fold, *others), classes = plan.folds, plan.dataset.classes
    if others or plan.tags.keys() & {"leaky", "same_people"}:
        return
    if len(fold.val) == 1:
        yield (
            f"One person ({fold.val[0]}) validates, so validation scores are mostly luck. Compare "
            "settings with split=loso, or with har.sweep, which cross-validates."
        )
    trained, validated = map(label_facts(plan.dataset).classes_of, (fold.train, fold.val))
    if missing := [classes[label] for label in sorted(trained - validated)]:
        yield (
            f"The validation people have no {', '.join(missing)}, so validation says nothing about "
            "that. Choose others with split=subjects, or use split=loso."
        )
