"""A search as the user asked for it: named, and able to configure each of its runs."""

import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from har.config.compose import Config, ConfigSource
from har.config.overrides import key_of, last_of_each
from har.config.settings import Settings
from har.config.stored import compose_stored
from har.config.sweep_settings import FINAL_STAGE, SweepSettings
from har.data.recording import Dataset
from har.errors import InputError
from har.evaluation.splits import Fold
from har.runs.tracked import ONCE_KEYS
from har.search import space as spaces
from har.search.proposing import Proposal, Trial, next_proposal
from har.search.space import Point, Space
from har.validation import checked

if TYPE_CHECKING:
    from har.runs.plan import Plan

ENOUGH_TO_VALIDATE = 4  # people
AUTO_FOLDS = 3


@dataclass(frozen=True)
class SearchSpec:
    """A search's settings and space. It holds no data, and no trials."""

    sweep: SweepSettings
    overrides: Sequence[str]  # Hydra's text, shared by all its runs
    source: ConfigSource
    space: Space
    arguments: Sequence[str]  # as they were typed
    digest: str  # of what was typed, for a search that was given no name
    changes: Mapping[str, Any] = field(default_factory=dict)  # values, shared by all its runs
    stored_name: str | None = None  # of the folder that it goes on in
    # What `har.train` would train with the shared overrides alone, once the data is known. It is
    # empty if that lies outside the space, and None if it is not tried.
    default_point: Point | None = None
    network: Any = None  # the model that a script gave in place of a name. It is never stored.
    configs: dict[str, Config] = field(default_factory=dict, compare=False, repr=False)  # a cache
    began: float = field(default_factory=time.monotonic, compare=False)

    @cached_property
    def config(self) -> Config:
        """The configuration of the run that the search starts from: each key at its default."""
        return self.full_config(spaces.completed(self.space, {}))

    @cached_property
    def settings(self) -> Settings:
        return checked(Settings, self.config)

    @cached_property
    def stored_config(self) -> Config:
        sweep = self.sweep.model_dump(exclude={"base"}, exclude_defaults=True)
        return {**self.config, "sweep": sweep}

    @cached_property
    def name(self) -> str:
        if name := self.sweep.name or self.stored_name:
            return name
        model = "models" if "model" in self.sweep.varied_keys else self.settings.model.name
        return f"{model}-{self.settings.dataset.name}-{self.digest}"

    @property
    def keeps_default(self) -> bool:
        """Whether the defaults win unless the evidence is against them."""
        return self.sweep.keep_default and self.sweep.sampler != "grid" and bool(self.default_point)

    def next_proposal(self, trials: Sequence[Trial], elapsed_s: float) -> Proposal | None:
        return next_proposal(self.sweep, self.space, trials, elapsed_s, self.default_point)

    @property
    def view(self) -> str:
        """Which of a fit's counts by person the objective is made from."""
        if self.sweep.scores_events:
            return "events"
        return "timeline" if "timeline_" in self.sweep.objective else "examples"

    def plan(self, point: Point, dataset: Dataset) -> "Plan":
        """The plan that trains `point` in full."""
        from har.runs.plan import make_plan  # a mistyped key is refused before torch is loaded

        return make_plan(self.full_config(point), dataset, self.network)

    def describe(self, point: Point) -> str:
        """A point in short: its model, if that varies, and all that differs from the defaults."""
        family = {key: value for key, value in point.items() if key == "model"}
        changed = {} if point == self.default_point else self._changed(point)
        return " ".join(spaces.as_overrides(family | changed)) or "the defaults"

    def _changed(self, point: Point) -> Point:
        """The part of `point` that must be typed to train it: the rest is the defaults."""
        wanted, kept = self.full_config(point), dict(point)
        for key in reversed(point):  # a branch's keys before the key that opens it
            rest = {other: value for other, value in kept.items() if other != key}
            with suppress(InputError):
                if self.full_config(rest) == wanted:
                    kept = rest
        return kept

    @cached_property
    def most_members(self) -> int:
        """The most members that an ensemble may have, or 1 where there can be no ensemble.

        A mix is chosen on sampled labels, which show no loss and no bouts.
        Scaling by subject needs more than one recording at a time, and a bundle
        of members cannot be given a script's model again.
        """
        configs = map(self.full_config, self.probes() if self.sweep.ensemble > 1 else [])
        by_subject = any(config["preprocess"]["scale"] == "subject" for config in configs)
        is_unmixable = by_subject or self.sweep.minimises or self.sweep.scores_events
        return 1 if is_unmixable or self.network is not None else self.sweep.ensemble

    def n_folds(self, fold: Fold) -> int:
        """The number of folds that score a trial. Validation people named by the user are kept."""
        if self.sweep.inner_folds != "auto":
            return self.sweep.inner_folds
        is_named = self.settings.split.val is not None and not self.changes
        if is_named or len(fold.val) >= ENOUGH_TO_VALIDATE or self.sweep.mode == "compare":
            return 1
        return min(AUTO_FOLDS, len(fold.train) + len(fold.val))

    @cached_property
    def workers_device(self) -> str:
        arguments, changes = self._settings_at(spaces.completed(self.space, {}))
        return str(compose_stored(arguments, self.source, changes)["trainer"]["device"])

    @property
    def is_in_memory(self) -> bool:
        """Whether the data was handed over as an object, with no files to read again."""
        return self.settings.dataset.name == "csv" and self.settings.dataset.path is None

    @property
    def is_nested(self) -> bool:
        return self.sweep.mode == "search" and self.settings.split.name in ("kfold", "loso")

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for _, key, _ in spaces.every_axis(self.space)))

    def on(self, fold: Fold, name: str) -> "SearchSpec":
        """The same search, on the people of one fold."""
        kept = [a for a in self.overrides if key_of(a).partition(".")[0] != "split"]
        people = {
            f"split.{part}": list(map(_as_stored, getattr(fold, part)))
            for part in ("train", "val", "test")
        }
        if fold.test:  # only the search on everyone ships a model
            kept = [argument for argument in kept if key_of(argument) != "final"]
        sweep = self.sweep.model_copy(update={"name": name})
        return replace(self, sweep=sweep, overrides=[*kept, "split=subjects"], changes=people)

    def full_config(self, point: Point) -> Config:
        arguments, changes = self._settings_at(point)
        if (key := repr((arguments, changes))) not in self.configs:
            self.configs[key] = compose_stored(arguments, self.source, changes)
        config = deepcopy(self.configs[key])
        if self.sweep.engine == "ray" and config["trainer"]["device"] == "cuda":
            config["trainer"]["device"] = "auto"  # workers get a GPU; this machine may have none
        return config

    def overrides_at(self, point: Point) -> list[str]:
        """The overrides that train `point`, as Hydra's text for a printed command."""
        arguments, changes = self._settings_at(point)
        arguments = [argument for argument in arguments if key_of(argument) not in ONCE_KEYS]
        return last_of_each([*arguments, *spaces.as_overrides(changes)])

    def _settings_at(self, point: Point) -> tuple[list[str], Config]:
        """A point as arguments for Hydra (options and variants), and as values (all else)."""
        arguments, changes = list(self.overrides), dict(self.changes)
        for _, key, axis in spaces.axes_at(self.space, point):
            if axis.variants is None and key not in self._groups:
                changes[key] = point[key]
                continue
            for argument in axis.overrides(key, point[key]):
                arguments.append(argument)
                changes.pop(key_of(argument), None)  # the later dimension wins
        return last_of_each(arguments), changes

    @cached_property
    def _groups(self) -> set[str]:
        return {*self.source.groups(), "test_dataset"}

    def shortened(self, point: Point, fidelity: float | None = None) -> Config:
        """A point's configuration with its epochs scaled by `fidelity`, or else by the search's."""
        config = self.full_config(point)
        checked(Settings, config)
        trainer, loss, autoencoder = config["trainer"], config["loss"], config["autoencoder"]
        never_switches = (loss["switch_epoch"] or 0) >= trainer["max_epochs"]  # the plan refuses it
        for section in (trainer, autoencoder):
            if "max_epochs" in section:
                section["max_epochs"] = self.trial_epochs(section["max_epochs"], fidelity)
        if loss["switch_epoch"] and not never_switches:
            scaled = self.trial_epochs(loss["switch_epoch"], fidelity)
            loss["switch_epoch"] = min(scaled, trainer["max_epochs"] - 1)
        return config

    def trial_config(self, trial: Trial, fold: Fold) -> Config:
        """A trial's configuration: with its epochs shortened, and with nobody to test on."""
        is_finalist = trial.stage == FINAL_STAGE
        config = self.shortened(trial.point, self.sweep.finalists.fidelity if is_finalist else None)
        config["split"] = {"name": "subjects", "train": fold.train, "val": fold.val, "test": []}
        config["split"]["val_folds"] = self.n_folds(fold)
        config["repeats"], config["final"] = trial.seeds, False
        if is_finalist:  # seeds that no stage has used
            config["seed"] += max(stage.seeds for stage in self.sweep.stages)
        return config

    def trial_epochs(self, full_epochs: int, fidelity: float | None = None) -> int:
        return max(1, round(full_epochs * (fidelity or self.sweep.fidelity)))

    def probes(self) -> list[Point]:
        """Points that stand for all that any stage can draw, when settings are checked."""
        stages = [spaces.with_ranges(self.space, stage.ranges) for stage in self.sweep.stages]
        return spaces.distinct([p for space in (self.space, *stages) for p in spaces.probes(space)])


def _as_stored(subject: str) -> int | str:
    """A subject as a configuration stores it: a number becomes an int, as when it is typed."""
    return int(subject) if re.fullmatch("0|[1-9][0-9]*", subject) else subject
