"""A search as the user asked for it: named, and able to configure each of its runs."""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

from har.config.compose import Config, ConfigSource, leaves
from har.config.overrides import command_line, key_of, last_of_each
from har.config.settings import Settings
from har.config.sweep_settings import FINAL_STAGE, SweepSettings
from har.evaluation.splits import Fold
from har.experiment.resuming import FREE_KEYS
from har.search import space as spaces
from har.search.space import Point, Space
from har.search.stages import Trial
from har.validation import checked

# These may change between the commands of one search.
BUDGET_KEYS = tuple(
    f"sweep.{key}" for key in ("name", "trials", "minutes", "workers", "engine", "hang_minutes")
)

Compose = Callable[[tuple[str, ...]], Config]  # remembers its results, which nobody may change


@dataclass(frozen=True)
class SearchSpec:
    sweep: SweepSettings
    overrides: Sequence[str]  # shared by all its runs
    source: ConfigSource
    space: Space
    compose: Compose
    arguments: Sequence[str] = ()  # as they were typed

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
        if self.sweep.name:
            return self.sweep.name
        fixed = leaves(self.stored_config, ignore=(*FREE_KEYS, *BUDGET_KEYS))
        identity = json.dumps([sorted(fixed.items()), self.stored_config["sweep"]["space"]])
        digest = hashlib.sha256(identity.encode()).hexdigest()[:4]
        model = "models" if "model" in self.sweep.varied_keys else self.settings.model.name
        return f"{model}-{self.settings.dataset.name}-{digest}"

    @property
    def is_nested(self) -> bool:
        return self.sweep.mode == "search" and self.settings.split.name in ("kfold", "loso")

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for _, key, _ in spaces.every_axis(self.space)))

    def on(self, fold: Fold, name: str) -> "SearchSpec":
        """The same search, on the people of one fold."""
        kept = [a for a in self.overrides if key_of(a).partition(".")[0] != "split"]
        listed = [
            f"split.{part}=[{','.join(map(_subject_as_text, getattr(fold, part)))}]"
            for part in ("train", "val", "test")
        ]
        if fold.test:  # only the search on everyone ships a model
            kept = [argument for argument in kept if key_of(argument) != "final"]
        sweep = self.sweep.model_copy(update={"name": name})
        return replace(self, sweep=sweep, overrides=[*kept, "split=subjects", *listed])

    def overrides_at(self, point: Point) -> list[str]:
        axes = spaces.axes_at(self.space, point)
        own = [argument for _, key, axis in axes for argument in axis.overrides(key, point[key])]
        return last_of_each([*self.overrides, *own])

    def full_config(self, point: Point) -> Config:
        return deepcopy(self.compose(tuple(self.overrides_at(point))))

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

    def retrain_command(self, point: Point) -> str:
        return command_line("train", [*self.source.flags(), *self.overrides_at(point)])


def _subject_as_text(subject: str) -> str:
    return subject if re.fullmatch("0|[1-9][0-9]*", subject) else spaces.as_text(subject)
