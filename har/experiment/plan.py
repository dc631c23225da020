"""Turns settings into plain parts, and refuses what cannot work before anything is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from har.config.settings import AugmentSettings, FramingSettings, Settings, SplitSettings
from har.errors import InputError
from har.evaluation import splits
from har.evaluation.splits import Fold
from har.inference.classifier import Blueprint, Classifier
from har.recording import Dataset
from har.signals.augment import Augmentation
from har.signals.framing import Framing, frame
from har.training.hardware import choose_device
from har.validation import checked

MIN_INPUT_SAMPLES = 4
MAX_PARAMETERS = 200_000_000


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
    warnings: Sequence[str]

    @property
    def n_fits(self) -> int:
        return self.settings.repeats * len(self.folds)

    @property
    def tags(self) -> dict[str, str]:
        """What anyone who reads the scores must know."""
        return {"simulated": "true"} if self.dataset.simulated else {}


def make_plan(config: Mapping[str, Any], dataset: Dataset) -> Plan:
    settings = checked(Settings, config)
    switch_epoch, max_epochs = settings.loss.switch_epoch, settings.trainer.max_epochs
    if switch_epoch is not None and switch_epoch >= max_epochs:
        raise InputError(
            f"loss.switch_epoch={switch_epoch} would never come in {max_epochs} epochs. "
            "Lower it, or raise trainer.max_epochs."
        )
    folds = make_folds(settings.split, dataset)
    blueprint = Blueprint(
        architecture=settings.model.name,
        settings=settings.model.model_extra or {},
        channels=dataset.channels,
        rate_hz=dataset.rate_hz,
        classes=dataset.classes,
        framing=_framing(settings.framing, dataset.rate_hz),
    )
    return Plan(
        config=config,
        settings=settings,
        dataset=dataset,
        folds=folds,
        blueprint=blueprint,
        augmentation=_augmentation(settings.augment),
        device=choose_device(settings.trainer.device),
        n_parameters=_count_parameters(blueprint),
        warnings=_check_examples(dataset, folds, blueprint.framing),
    )


def make_folds(split: SplitSettings, dataset: Dataset) -> list[Fold]:
    subjects = dataset.subjects
    if split.name == "holdout":
        return splits.holdout(subjects, dataset.official_test_subjects)
    if split.name == "kfold":
        return splits.kfold(subjects, split.folds)
    if split.name == "loso":
        return splits.loso(subjects)
    train, val, test = (
        None if listed is None else list(map(str, listed))
        for listed in (split.train, split.val, split.test)
    )
    if test is None:
        raise InputError(
            "split=subjects needs split.test, such as split.test=[1,2]. "
            "With split.test=[], only validation subjects are scored."
        )
    return splits.listed(subjects, train=train, val=val, test=test)


def _framing(framing: FramingSettings, rate_hz: float) -> Framing:
    length, hop = round(framing.length_s * rate_hz), round(framing.hop_s * rate_hz)
    if length < MIN_INPUT_SAMPLES:
        raise InputError(
            f"framing.length_s={framing.length_s} is {length} samples at {rate_hz:g} Hz. "
            f"Use at least {MIN_INPUT_SAMPLES / rate_hz:g}."
        )
    if hop < 1:
        raise InputError(
            f"framing.hop_s={framing.hop_s} is less than a sample at {rate_hz:g} Hz. "
            f"Use at least {1 / rate_hz:g}."
        )
    return Framing(framing.name, length, hop, framing.fill)


def _augmentation(augment: AugmentSettings) -> Augmentation:
    return Augmentation(
        copies=augment.copies,
        stretch=augment.stretch.limit if augment.stretch else 0.0,
        rotation_deg=augment.rotation.max_deg if augment.rotation else 0.0,
    )


def _count_parameters(blueprint: Blueprint) -> int:
    with torch.device("meta"):  # checks the model's settings without taking memory
        count = sum(parameter.numel() for parameter in Classifier(blueprint).parameters())
    if count > MAX_PARAMETERS:
        raise InputError(
            f"model={blueprint.architecture} would have {count:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. Choose smaller sizes."
        )
    return count


def _check_examples(dataset: Dataset, folds: Sequence[Fold], framing: Framing) -> list[str]:
    """Refuse a part of the split that has no examples; return warnings about lesser gaps."""
    examples = frame(dataset.recordings, framing)
    owners = np.array([recording.subject for recording in dataset.recordings])[examples.recording]
    untrained: set[int] = set()
    for fold in folds:
        parts = {"training": fold.train, "validation": fold.val, "test": fold.test}
        for part, subjects in parts.items():
            if subjects and not np.isin(owners, subjects).any():
                raise InputError(
                    f"The {part} subjects ({', '.join(subjects)}) have no labelled {framing.name}. "
                    "Lower framing.length_s, or choose other classes or subjects."
                )
        trained = examples.label[np.isin(owners, fold.train)]
        untrained |= set(range(len(dataset.classes))) - set(trained.tolist())
    if not untrained:
        return []
    names = ", ".join(dataset.classes[index] for index in sorted(untrained))
    return [f"The training subjects have no {framing.name} of {names}, so that cannot be learnt."]
