"""All that a run needs, checked before anything is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from har.config.settings import EnsembleSettings, Settings, SplitSettings
from har.datasets import sessions
from har.errors import InputError
from har.evaluation import splits
from har.evaluation.splits import Fold
from har.experiment import combinations
from har.experiment.example_checks import check_examples
from har.experiment.label_facts import label_facts
from har.experiment.results import ResultView
from har.experiment.specs import make_spec
from har.experiment.transfer import refuse_known, starting_model
from har.inference.card import marks_of, nameless_devices
from har.inference.classifier import Blueprint, Classifier
from har.inference.ensemble import ENSEMBLE, make_ensemble
from har.inference.recognising import known_people
from har.losses import build_loss
from har.models import Network
from har.recording import Dataset, Recording
from har.tracking.record import Record
from har.training.spec import FitSpec
from har.validation import checked

MAX_PARAMETERS = 200_000_000
# The sections in which the members of an ensemble may differ.
RECIPE = (
    *("model", "preprocess", "framing", "augment", "loss", "optimizer", "autoencoder", "trainer"),
    *("also_train_on", "init"),
)


@dataclass(frozen=True)
class Member:
    """One member of an ensemble: its own plan, and its weight in the mean."""

    plan: "Plan"
    weight: float
    refit: bool
    trained_in: Record | None = None  # a trial that holds its fits already


@dataclass(frozen=True)
class Plan:
    config: Mapping[str, Any]  # as it is stored with the run
    settings: Settings
    dataset: Dataset
    folds: Sequence[Fold]
    spec: FitSpec  # of its first seed
    n_parameters: int
    context_s: float
    warnings: Sequence[str]
    shared: Path | None = None  # where processes share their preprocessed signal
    has_rough_curves: bool = False  # where nothing is decided by them, which saves time
    members: Sequence[Member] = ()  # if it trains an ensemble
    member_folds: int = 1

    @property
    def n_fits(self) -> int:
        return self.settings.repeats * len(self.folds)

    @property
    def tags(self) -> dict[str, str]:
        """The caveats that anyone who reads the scores must know, such as `leaky`."""
        facts = {
            "simulated": self.dataset.simulated,
            "leaky": self.settings.split.name == "shuffled",
            "same_people": bool(sessions.session_of(self.folds[0].train[0])),
            "transductive": self.settings.preprocess.scale == "subject",
        }
        return {name: "true" for name, holds in facts.items() if holds}

    @property
    def blueprint(self) -> Blueprint:
        return self.spec.blueprint

    @property
    def device(self) -> torch.device:
        return self.spec.device

    @property
    def view(self) -> ResultView:
        examples = self.blueprint.framing.scored(self.blueprint.rate_hz).name
        return ResultView(self.dataset.classes, examples, "leaky" in self.tags)

    @cached_property
    def device_decisions(self) -> str:
        """How the user's devices were read, for the model to read their next files alike."""
        everyone = marks_of(sessions.people_of(self.dataset.subjects), {})
        return self.dataset.mapping and nameless_devices(self.dataset.mapping, everyone)

    def held_out(self, fold: Fold) -> dict[str, Sequence[Recording]]:
        """The recordings of "val" and "test", where the fold has such people."""
        people = {"val": fold.val, "test": fold.test}
        return {part: self.dataset.only(own).recordings for part, own in people.items() if own}

    def label(self, repeat: int, fold: int) -> str:
        """The name that tells one fit from the run's others, such as "seed 1 fold 3"."""
        words = [f"seed {self.settings.seed + repeat}"] if self.settings.repeats > 1 else []
        return " ".join([*words, f"fold {fold}"] if len(self.folds) > 1 else words)


def make_plan(config: Mapping[str, Any], dataset: Dataset, network: Network | None = None) -> Plan:
    """Check a configuration against its data, and work out the run's folds and `FitSpec`.

    `network` is the class or function that a script gave in place of a model's name.
    """
    settings = checked(Settings, config)
    if settings.model.architecture == ENSEMBLE:
        return _ensemble_plan(config, settings, dataset)
    spec, split = make_spec(settings, dataset, network), settings.split
    # Checks the model's settings without taking memory. A script's may need real tensors.
    with torch.device("cpu" if network else "meta"):
        outline = Classifier(spec.blueprint)
    if settings.loss.function:
        build_loss(settings.loss.function, settings.loss.settings)  # checks its settings
    combinations.refuse_impossible(settings, outline)
    start = starting_model(settings.init, spec.blueprint) if settings.init else None
    folds = [
        splits.with_fewer(fold, split.train_share, split.train_draw)
        for fold in (start and _inherited(settings, dataset, start)) or _folds(settings, dataset)
    ]
    if start and split.name != "shuffled":
        refuse_known(settings.init, start, dataset.only([s for f in folds for s in f.test]))
    plan = Plan(
        config=config,
        settings=settings,
        dataset=dataset,
        folds=folds,
        spec=replace(spec, start=start),
        n_parameters=_count_parameters(outline, settings.model.name),
        context_s=outline.context_s,
        warnings=[],
    )
    return replace(
        plan,
        warnings=[
            *combinations.cautions(settings, outline),
            *label_facts(dataset).lone_classes,
            *check_examples(plan),
        ],
    )


def _ensemble_plan(config: Mapping[str, Any], settings: Settings, dataset: Dataset) -> Plan:
    own, members = checked(EnsembleSettings, config["model"], "model"), []
    for index, member in enumerate(own.members):
        sections = member.model_extra or {}
        if "model" not in sections or not sections.keys() <= set(RECIPE):
            raise InputError(
                f"model.members.{index} needs `model`, and can only have: {', '.join(RECIPE)}."
            )
        theirs = {**config, **sections, "repeats": 1, "final": member.refit, "decode": False}
        place = settings.trainer.model_dump(include={"device", "threads"})
        theirs["trainer"] = {**theirs["trainer"], **place}
        members.append(Member(make_plan(theirs, dataset), member.weight, member.refit))
    plans = [member.plan for member in members]
    if any(plan.members or plan.tags.keys() - {"simulated", "same_people"} for plan in plans):
        raise InputError(
            "A member of an ensemble cannot be one itself, or have split=shuffled or "
            "preprocess.scale=subject. Change model.members."
        )
    folds = plans[0].folds
    if own.folds > 1:  # everyone who is not tested both trains and validates
        learners = [dataset.only([*fold.train, *fold.val]).subjects for fold in folds]
        if own.folds > min(map(len, learners)):
            raise InputError(f"model.folds={own.folds} needs that many untested people. Lower it.")
        folds = [Fold(who, who, fold.test) for who, fold in zip(learners, folds, strict=True)]
    rates = {plan.blueprint.rate_hz for plan in plans}
    with torch.device("meta"):
        outline = make_ensemble(
            [Classifier(plan.blueprint) for plan in plans],
            [member.weight for member in members],
            rates.pop() if len(rates) == 1 else dataset.rate_hz,
        )
    return Plan(
        config=config,
        settings=settings,
        dataset=dataset,
        folds=folds,
        spec=replace(plans[0].spec, blueprint=outline.blueprint),
        n_parameters=sum(m.plan.n_parameters * (1 if m.refit else own.folds) for m in members),
        context_s=outline.context_s,
        warnings=list(dict.fromkeys(warning for plan in plans for warning in plan.warnings)),
        members=members,
        member_folds=own.folds,
    )


def _inherited(settings: Settings, dataset: Dataset, start: Classifier) -> list[Fold]:
    """The fold of `init`'s run, if it came with the split and the data is of the same people."""
    split, subjects = settings.split, dataset.subjects
    if split.name == "subjects" or split.test is None:
        return []
    train, val, test = (
        [subject for subject in subjects if subject in map(str, listed or ())]
        for listed in (split.train, split.val, split.test)
    )
    if (split.test and not test) or not known_people(start, subjects, [dataset.name]):
        return []
    return splits.listed(subjects, train=train or None, val=val or None, test=test)


def _folds(settings: Settings, dataset: Dataset) -> list[Fold]:
    split, subjects = settings.split, dataset.subjects
    if split.name == "holdout":
        (fold,) = splits.holdout(subjects, dataset.official_test_subjects)
        if split.every_class and not dataset.official_test_subjects:
            classes = {s: frozenset(label_facts(dataset).classes_of([s])) for s in subjects}
            fold = splits.with_every_class(fold, classes)
        return [fold]
    if split.name == "kfold":
        return splits.kfold(subjects, split.folds)
    if split.name == "loso":
        return splits.loso(subjects)
    if split.name == "sessions":
        return splits.by_session(subjects)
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
