"""A search as the user asked for it: named, and able to configure each of its runs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from har.config.compose import Config, ConfigSource
from har.config.overrides import key_of, last_of_each
from har.config.settings import Settings
from har.config.stored import compose_stored
from har.config.sweep_settings import FINAL_STAGE, SweepSettings
from har.evaluation.splits import Fold
from har.search import space as spaces
from har.search.space import Point, Space
from har.search.stages import Trial
from har.validation import checked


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

    @cached_property
    def config(self) -> Config:
        """Of the run that it starts from."""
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
    def is_in_memory(self) -> bool:
        """Whether its data was handed over as an object, with no files to read again."""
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
        return compose_stored(arguments, self.source, changes)

    def overrides_at(self, point: Point) -> list[str]:
        """The same run as Hydra's text, for a printed command."""
        arguments, changes = self._settings_at(point)
        return last_of_each([*arguments, *spaces.as_overrides(changes)])

    def _settings_at(self, point: Point) -> tuple[list[str], Config]:
        """Hydra picks options and reads the user's variants. All else is set as values."""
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

    def shortened(self, point: Point) -> Config:
        """At the search's fidelity."""
        config = self.full_config(point)
        checked(Settings, config)
        trainer, loss, autoencoder = config["trainer"], config["loss"], config["autoencoder"]
        never_switches = (loss["switch_epoch"] or 0) >= trainer["max_epochs"]  # the plan refuses it
        for section in (trainer, autoencoder):
            if "max_epochs" in section:
                section["max_epochs"] = self.trial_epochs(section["max_epochs"])
        if loss["switch_epoch"] and not never_switches:
            scaled = self.trial_epochs(loss["switch_epoch"])
            loss["switch_epoch"] = min(scaled, trainer["max_epochs"] - 1)
        return config

    def trial_config(self, trial: Trial, fold: Fold) -> Config:
        """Shortened, and with nobody to test on."""
        config = self.shortened(trial.point)
        config["split"] = {"name": "subjects", "train": fold.train, "val": fold.val, "test": []}
        config["split"]["val_folds"] = self.sweep.inner_folds
        config["repeats"], config["final"] = trial.seeds, False
        if trial.stage == FINAL_STAGE:
            config["seed"] += 1
        return config

    def trial_epochs(self, full_epochs: int) -> int:
        return max(1, round(full_epochs * self.sweep.fidelity))

    def probes(self) -> list[Point]:
        """Points that stand for all that any stage can draw, when settings are checked."""
        stages = [spaces.with_ranges(self.space, stage.ranges) for stage in self.sweep.stages]
        return spaces.distinct([p for space in (self.space, *stages) for p in spaces.probes(space)])


def _as_stored(subject: str) -> int | str:
    """Subjects that are numbers are stored as numbers, as when they are typed."""
    return int(subject) if re.fullmatch("0|[1-9][0-9]*", subject) else subject
