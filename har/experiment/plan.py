"""All that a run needs, checked before anything is written."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from har.config.settings import Settings, SplitSettings
from har.errors import InputError
from har.evaluation import splits
from har.evaluation.coverage import lone_classes
from har.evaluation.splits import Fold
from har.experiment import combinations
from har.experiment.parts import make_augmentation, make_blueprint
from har.inference.classifier import Blueprint, Classifier
from har.losses import build_loss
from har.recording import Dataset, label_runs
from har.signals.augment import Augmentation
from har.signals.balance import shortfall
from har.signals.framing import Examples, frame_labels
from har.signals.preprocess import labels_at
from har.training.hardware import choose_device
from har.validation import checked

MAX_PARAMETERS = 200_000_000
PARTS = {"train": "training", "val": "validation", "test": "test"}


@dataclass(frozen=True)
class Plan:
    config: Mapping[str, Any]  # as it is stored with the run
    settings: Settings
    dataset: Dataset
    folds: Sequence[Fold]
    blueprint: Blueprint
    augmentation: Augmentation
    device: torch.device
    n_parameters: int
    context_s: float
    warnings: Sequence[str]
    shared: Path | None = None  # where processes share their preprocessed signal

    @property
    def n_fits(self) -> int:
        return self.settings.repeats * len(self.folds)

    @property
    def tags(self) -> dict[str, str]:
        """What anyone who reads the scores must know."""
        facts = {
            "simulated": self.dataset.simulated,
            "leaky": self.settings.split.name == "shuffled",
            "transductive": self.settings.preprocess.scale == "subject",
        }
        return {name: "true" for name, holds in facts.items() if holds}

    def choose(self, part: str, examples: Examples) -> Examples:
        """A part's own, from the examples of its people. Only a leaky split shares people."""
        split = self.settings.split
        if split.name != "shuffled":
            return examples
        return examples[splits.shuffled(len(examples), split.val_share, split.test_share)[part]]


def make_plan(config: Mapping[str, Any], dataset: Dataset) -> Plan:
    settings = checked(Settings, config)
    blueprint, split = make_blueprint(settings, dataset), settings.split
    with torch.device("meta"):  # checks the model's settings without taking memory
        outline = Classifier(blueprint)
    if settings.loss.function:
        build_loss(settings.loss.function, settings.loss.settings)  # checks its settings
    combinations.refuse_impossible(settings, outline)
    plan = Plan(
        config=config,
        settings=settings,
        dataset=dataset,
        folds=[
            splits.with_fewer(fold, split.train_share, split.train_draw)
            for fold in _folds(settings, dataset)
        ],
        blueprint=blueprint,
        augmentation=make_augmentation(settings.augment, dataset.classes),
        device=choose_device(settings.trainer.device),
        n_parameters=_count_parameters(outline, settings.model.name),
        context_s=outline.context_s,
        warnings=[],
    )
    return replace(
        plan,
        warnings=[
            *combinations.cautions(settings, outline),
            *lone_classes(dataset),
            *_check_examples(plan),
        ],
    )


def _folds(settings: Settings, dataset: Dataset) -> list[Fold]:
    split, subjects = settings.split, dataset.subjects
    if split.name == "holdout":
        return splits.holdout(subjects, dataset.official_test_subjects)
    if split.name == "kfold":
        return splits.kfold(subjects, split.folds)
    if split.name == "loso":
        return splits.loso(subjects)
    if split.name == "shuffled":
        return [Fold(subjects, subjects, subjects)]
    if settings.test_dataset is None:
        return _listed(split, subjects)
    foreign = [subject for subject in subjects if subject in dataset.official_test_subjects]
    own = [subject for subject in subjects if subject not in foreign]
    if foreign and split.val_folds > 1:
        raise InputError("split.val_folds tests nobody. Leave it out, or leave test_dataset out.")
    folds = _listed(split.model_copy(update={"test": split.test or []}), own)
    return [replace(fold, test=foreign) for fold in folds]


def _listed(split: SplitSettings, subjects: Sequence[str]) -> list[Fold]:
    train, val, test = (
        None if listed is None else list(map(str, listed))
        for listed in (split.train, split.val, split.test)
    )
    if test is None:
        raise InputError(
            "split=subjects needs split.test, such as split.test=[1,2]. "
            "With split.test=[], only validation subjects are scored."
        )
    (fold,) = splits.listed(subjects, train=train, val=val, test=test)
    if split.val_folds == 1:
        return [fold]
    people = [subject for subject in subjects if subject in {*fold.train, *fold.val}]
    if test or split.val_folds > len(people):
        raise InputError(
            f"split.val_folds={split.val_folds} needs that many people and tests nobody. "
            "Lower it, and set split.test=[]."
        )
    return splits.cross_validation(people, split.val_folds)


def _count_parameters(classifier: Classifier, name: str) -> int:
    count = sum(weight.numel() for weight in classifier.parameters() if weight.requires_grad)
    if count > MAX_PARAMETERS:
        raise InputError(
            f"model={name} would have {count:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. Choose smaller sizes."
        )
    return count


def _check_examples(plan: Plan) -> Iterator[str]:
    """Refuse a part of the split that has no examples; yield warnings about lesser gaps."""
    dataset, framing, rate_hz = plan.dataset, plan.blueprint.framing, plan.blueprint.rate_hz
    labels = [labels_at(recording, rate_hz) for recording in dataset.recordings]
    framed = {f: frame_labels(labels, f) for f in {framing, framing.scored(rate_hz)}}
    owners = np.array([recording.subject for recording in dataset.recordings])
    trained, learnt = [], []  # each fold's training labels
    for fold in plan.folds:
        for part, word in PARTS.items():
            subjects = getattr(fold, part)
            examples = framed[framing if part == "train" else framing.scored(rate_hz)]
            theirs = np.flatnonzero(np.isin(owners, subjects)[examples.recording])
            chosen = plan.choose(part, examples[theirs])
            if subjects and not len(chosen):
                raise InputError(
                    f"The {word} subjects ({', '.join(subjects)}) have no labelled {framing.name}. "
                    "Lower framing.length_s, or choose other classes or subjects."
                )
            if part == "train":
                trained.append(chosen.label)
                learnt.append(chosen.label)
                if framing.labels_each_sample:  # which learns from every sample
                    own = (labels[i] for i in np.flatnonzero(np.isin(owners, subjects)))
                    learnt[-1] = np.concatenate([label_runs(each)[:, 2] for each in own])
    if missing := [c for i, c in enumerate(dataset.classes) if any(i not in t for t in learnt)]:
        names = ", ".join(missing)
        yield f"The training subjects have no {framing.name} of {names}, so that cannot be learnt."
    share = plan.settings.augment.balance.share
    if share and not any(shortfall(labels, share) for labels in trained):
        yield (
            f"No training class is under {share:.0%} of the largest, so balancing adds nothing. "
            "Raise augment.balance.share."
        )
