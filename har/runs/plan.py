"""All that a run needs, checked before anything is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from har.config.settings import AugmentSettings, EnsembleSettings, FramingSettings, Settings
from har.data import sessions
from har.data.recording import COMMON_CLASSES, Dataset, Recording
from har.errors import InputError, unknown_name
from har.evaluation import splits
from har.evaluation.splits import Fold
from har.inference.card import marks_of, nameless_devices
from har.inference.mix import ENSEMBLE, Ensemble
from har.inference.model import Model, Single
from har.inference.recognising import known_people
from har.losses import build_loss
from har.models import Network
from har.models.classifier import Blueprint
from har.models.heads import Head
from har.models.heads.stack import Stack
from har.plugins import is_from_script
from har.runs import checks
from har.runs.borrowing import borrowed, refuse_known, starting_model
from har.runs.checks import check_examples, label_facts
from har.runs.data import make_folds
from har.runs.record import Record
from har.runs.tables import ResultView
from har.signals.augment import Augmentation
from har.signals.framing import Examples, Framing
from har.signals.frontend import Frontend
from har.signals.preprocess import Preprocessing
from har.training.hardware import choose_device, has_fast_bfloat16
from har.training.learner import Learner, LossSpec, every_example
from har.training.recipe import Recipe
from har.validation import checked

MIN_INPUT_SAMPLES = 4
DEFAULT_GAMMA = 2.0


def make_learner(settings: Settings, dataset: Dataset, network: Network | None = None) -> Learner:
    trainer, loss, encoder, split = (
        settings.trainer,
        settings.loss,
        settings.autoencoder,
        settings.split,
    )
    device, precision = choose_device(trainer.device), trainer.mixed_precision
    gamma_if_unset = 0.0 if loss.switch_epoch is None else DEFAULT_GAMMA
    pretraining = Recipe(
        encoder.lr, 0.0, "constant", encoder.max_epochs, None, batch_size=encoder.batch_size
    )

    def shuffled(part: str, examples: Examples) -> Examples:
        return examples[splits.shuffled(len(examples), split.val_share, split.test_share)[part]]

    blueprint = _blueprint(settings, dataset, network)
    return Learner(
        blueprint=blueprint,
        recipe=Recipe(
            **settings.optimizer.model_dump(exclude={"name"}),
            **trainer.model_dump(include={"max_epochs", "batch_size", "checkpoint", "patience"}),
            mixed_precision=has_fast_bfloat16(device) if precision == "auto" else precision,
        ),
        loss=LossSpec(
            **loss.model_dump(exclude={"name", "gamma", "switch_epoch"}),
            gamma=gamma_if_unset if loss.gamma is None else loss.gamma,
            switch_epoch=loss.switch_epoch or 0,
        ),
        augmentation=make_augmentation(settings.augment, dataset.classes),
        balance_share=settings.augment.balance.share,
        balance_method=settings.augment.balance.method,
        pretraining=pretraining if encoder.encoder else None,
        max_examples_per_epoch=trainer.max_examples_per_epoch,
        seed=settings.seed,
        device=device,
        choose=shuffled if split.name == "shuffled" else every_example,
        borrowed=borrowed(settings, dataset, blueprint),
        align=settings.preprocess.align,
    )


def _blueprint(settings: Settings, dataset: Dataset, network: Network | None) -> Blueprint:
    rate_hz = settings.preprocess.rate_hz or dataset.rate_hz
    steps = Preprocessing(**settings.preprocess.model_dump(exclude={"name", "rate_hz", "align"}))
    if steps.needs_gravity and steps.cutoff_hz >= rate_hz / 2:
        raise InputError(
            f"preprocess.cutoff_hz={steps.cutoff_hz:g} must be below half the rate of "
            f"{rate_hz:g} Hz. Lower it."
        )
    autoencoder = settings.autoencoder.model_dump(include={"encoder", "decoder", "units", "code"})
    framing = _framing(settings.framing, rate_hz)
    return Blueprint(
        architecture=settings.model.architecture,
        settings=settings.model.model_extra or {},
        frontend=Frontend(steps.inputs(dataset.channels), rate_hz, framing, steps),
        classes=dataset.classes,
        autoencoder=autoencoder if settings.autoencoder.encoder else None,
        network=network,
    )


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
    smoothing = round(framing.smooth_s * rate_hz / 2)
    return Framing(framing.name, length, hop, framing.fill, smoothing, framing.inside_spans)


def make_augmentation(augment: AugmentSettings, classes: Sequence[str]) -> Augmentation:
    exempt = {}
    for key, change in augment.changes.items():
        for name in change.exempt:
            # A recipe may spare a common activity that this dataset lacks.
            if name not in (*classes, *COMMON_CLASSES):
                raise unknown_name(f"class in augment.{key}.exempt", name, classes)
        exempt[key] = [index for index, name in enumerate(classes) if name in change.exempt]
    return Augmentation(
        copies=augment.copies if augment.changes_examples else 0,
        stretch=augment.stretch.limit,
        time_warp=augment.time_warp.sigma,
        permutation=augment.permutation.pieces,
        shortest_piece=augment.permutation.shortest,
        rotation=augment.rotation.max_deg,
        wild_rotation=augment.rotation.wild_share,
        mirror=augment.mirror.share,
        mirror_axis=augment.mirror.axis,
        scaling=augment.scaling.sigma,
        magnitude_warp=augment.magnitude_warp.sigma,
        jitter=augment.jitter.sigma,
        splice=augment.splice.share,
        devices=augment.device.copies,
        device_strength=augment.device.strength,
        exempt=exempt,
    )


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
    learner: Learner  # of its first seed; for an ensemble, its first member's
    outline: Model  # what it will train, without weights
    n_parameters: int
    warnings: Sequence[str]
    shared: Path | None = None  # where processes share their preprocessed signal
    has_rough_curves: bool = False  # where nothing is decided by them, which saves time
    members: Sequence[Member] = ()  # if it trains an ensemble
    member_folds: int = 1  # in which an ensemble's or a stack's people validate in turns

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
    def network(self) -> Network | None:
        """What a script gave in place of a model's name."""
        return self.learner.blueprint.network

    @property
    def has_epochs(self) -> bool:
        """Whether it trains a network, and not only heads, which are fitted once."""
        networks = (part.classifier.network for part in self.outline.parts)
        return not all(isinstance(network, Head | Stack) for network in networks)

    @property
    def validates_out_of_fold(self) -> bool:
        """Whether the model has parts that validate for it, so its bundle cannot do that again."""
        return bool(self.members) or self.member_folds > 1

    @property
    def decodes(self) -> bool:
        """A leaky split's validation examples are scattered, and make no bouts to learn from."""
        return self.settings.decode and "leaky" not in self.tags

    @property
    def device(self) -> torch.device:
        return self.learner.device

    @property
    def view(self) -> ResultView:
        examples = self.outline.scored_framing.name
        return ResultView(
            self.dataset.classes, examples, "leaky" in self.tags, self.dataset.unlabelled
        )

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
    """Check a configuration against its data, and work out the run's folds and `Learner`.

    `network` is the class or function that a script gave in place of a model's name.
    """
    settings = checked(Settings, config)
    if settings.model.architecture == ENSEMBLE:
        return _ensemble_plan(config, settings, dataset)
    if network is None and is_from_script(settings.model.architecture):
        raise InputError(
            f"The model {settings.model.name} came from a script, and a run holds no code. Train "
            "it in Python, by giving it to har.fit as model=."
        )
    learner, split = make_learner(settings, dataset, network), settings.split
    outline = Single(learner.blueprint.outline())
    if settings.loss.function:
        build_loss(settings.loss.function, settings.loss.settings)  # checks its settings
    checks.refuse_impossible(settings, outline.classifier)
    start = starting_model(settings.init, learner.blueprint) if settings.init else None
    whole = (start and _inherited(settings, dataset, start)) or make_folds(settings, dataset)
    folds = [splits.with_fewer(fold, split.train_share, split.train_draw) for fold in whole]
    if start and split.name != "shuffled":
        refuse_known(settings.init, start, dataset.only([s for f in folds for s in f.test]))
    plan = Plan(
        config=config,
        settings=settings,
        dataset=dataset,
        folds=folds,
        learner=replace(learner, start=start),
        n_parameters=_count_parameters(outline, settings.model.name),
        outline=outline,
        warnings=[],
    )
    return replace(plan, warnings=_warnings(plan))


def in_turns(plan: Plan) -> Plan:
    """The plan of a stack whose people all train, and validate out of fold. Any other as it is.

    People who were named to validate only do that, and so do those of a search's trials.
    """
    stack, split = plan.outline.parts[0].classifier.network, plan.settings.split
    if plan.validates_out_of_fold or not isinstance(stack, Stack):
        return plan
    if split.val is not None or split.train_share < 1 or not plan.folds[0].test:
        return plan
    learners = [plan.dataset.only([*fold.train, *fold.val]).subjects for fold in plan.folds]
    folds = [Fold(who, who, fold.test) for who, fold in zip(learners, plan.folds, strict=True)]
    merged = replace(plan, folds=folds, member_folds=stack.folds)
    return replace(merged, warnings=_warnings(merged))


def _warnings(plan: Plan) -> list[str]:
    return [
        *checks.cautions(plan.settings, plan.outline.parts[0].classifier),
        *label_facts(plan.dataset).lone_classes,
        *check_examples(plan),
    ]


def _ensemble_plan(config: Mapping[str, Any], settings: Settings, dataset: Dataset) -> Plan:
    own, members = checked(EnsembleSettings, config["model"], "model"), []
    for index, member in enumerate(own.members):
        sections = member.model_extra or {}
        if "model" not in sections or not sections.keys() <= set(RECIPE):
            raise InputError(
                f"model.members.{index} needs `model`, and can only have: {', '.join(RECIPE)}."
            )
        theirs = {**config, **sections, "repeats": 1, "final": member.refit}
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
    rates, weights = {plan.outline.rate_hz for plan in plans}, [m.weight for m in members]
    rate_hz = rates.pop() if len(rates) == 1 else dataset.rate_hz
    outline = Ensemble([plan.outline for plan in plans], weights, rate_hz)
    return Plan(
        config=config,
        settings=settings,
        dataset=dataset,
        folds=folds,
        learner=plans[0].learner,
        n_parameters=sum(m.plan.n_parameters * (1 if m.refit else own.folds) for m in members),
        outline=outline,
        warnings=list(dict.fromkeys(warning for plan in plans for warning in plan.warnings)),
        members=members,
        member_folds=own.folds,
    )


def _inherited(settings: Settings, dataset: Dataset, start: Model) -> list[Fold]:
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


def _count_parameters(model: Model, name: str) -> int:
    if (count := model.n_parameters) > MAX_PARAMETERS:
        raise InputError(
            f"model={name} would have {count:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. Choose smaller sizes."
        )
    return count
