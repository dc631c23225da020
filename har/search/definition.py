"""A search as the user asked for it: checked, named, and able to configure each of its runs."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from har.config.compose import Config, Source, compose_config, leaves, unknown_key, walk
from har.config.overrides import command_line
from har.config.settings import Settings
from har.config.sweep import FINAL_STAGE, SweepSettings, compose_sweep
from har.errors import InputError
from har.evaluation.splits import Fold
from har.experiment.resuming import FREE_KEYS
from har.search.space import Point, Space, as_overrides, extremes, make_space
from har.search.stages import Trial
from har.validation import checked

EXAM_KEYS = ("seed", "repeats", "split", "dataset", "test_dataset", "paper", "run_dir")
# These may change between the commands of one search.
BUDGET_KEYS = ("sweep.name", "sweep.trials", "sweep.minutes", "sweep.workers")


@dataclass(frozen=True)
class Definition:
    sweep: SweepSettings
    overrides: Sequence[str]  # shared by all its runs
    source: Source
    config: Config  # of a run with those overrides alone
    settings: Settings
    defaults: Point
    space: Space

    @cached_property
    def stored_config(self) -> Config:
        sweep = self.sweep.model_dump(exclude={"base"}, exclude_defaults=True)
        return {**self.config, "sweep": sweep}

    @property
    def name(self) -> str:
        if self.sweep.name:
            return self.sweep.name
        fixed = leaves(self.stored_config, ignore=(*FREE_KEYS, *BUDGET_KEYS))
        identity = json.dumps(sorted(fixed.items()))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:4]
        return f"{self.settings.model.name}-{self.settings.dataset.name}-{digest}"

    def full_config(self, point: Point) -> Config:
        return compose_config([*self.overrides, *as_overrides(point)], self.source)

    def trial_config(self, trial: Trial, fold: Fold, threads: int | None = None) -> Config:
        """At the search's fidelity, and with nobody to test on."""
        config = self.full_config(trial.point)
        trainer, loss = config["trainer"], config["loss"]
        trainer["max_epochs"] = self.trial_epochs(trainer["max_epochs"])
        trainer["threads"] = trainer["threads"] or threads
        if loss["switch_epoch"] is not None:
            scaled = self.trial_epochs(loss["switch_epoch"]) if loss["switch_epoch"] else 0
            loss["switch_epoch"] = min(scaled, trainer["max_epochs"] - 1)
        config["split"] = {"name": "subjects", "train": fold.train, "val": fold.val, "test": []}
        config["repeats"] = 1
        if trial.stage == FINAL_STAGE:
            config["seed"] += 1
            config["repeats"] = self.sweep.finalists.seeds
        return config

    def trial_epochs(self, full_epochs: int) -> int:
        return max(1, round(full_epochs * self.sweep.fidelity))

    def probes(self) -> list[Point]:
        """The defaults with one key at a time at each end of its range, or at each choice."""
        return [
            self.defaults | {key: value}
            for key, distribution in self.space.items()
            for value in extremes(distribution)
        ]

    def retrain_command(self, point: Point) -> str:
        return command_line("train", [*self.source.flags(), *self.overrides, *as_overrides(point)])


def define(arguments: Sequence[str], source: Source) -> Definition:
    sweep, overrides = compose_sweep(arguments)
    config = compose_config(overrides, source)
    settings = checked(Settings, config)
    if settings.run_dir is not None:
        raise InputError(
            "A search has no run_dir. Name its folder with sweep.name=, or set HAR_HOME."
        )
    if settings.split.name in ("kfold", "loso"):
        raise InputError(
            f"split={settings.split.name} tests everyone, which leaves nobody to search on. Search "
            "with split=holdout or split=subjects."
        )
    _check_name(sweep.name)
    defaults = {key: _default(key, config) for key in sweep.space}
    space = make_space(sweep.space, defaults)
    return Definition(sweep, overrides, source, config, settings, defaults, space)


def _default(key: str, config: Config) -> Any:
    if key.partition(".")[0] in EXAM_KEYS:
        raise InputError(f"sweep.space: a search may not vary its own exam. Take {key} out.")
    values = dict(walk(config))
    if key not in values:
        raise unknown_key(key, config)
    value = values[key]
    if isinstance(value, dict) and "name" in value:
        return value["name"]  # a config group
    if isinstance(value, dict | list):
        raise InputError(f"sweep.space: {key} is not a single value. Search the keys inside it.")
    return value


def _check_name(name: str | None) -> None:
    if name and (re.search(r"[/\\\x00-\x1f]", name) or name[0] == "." or len(name.encode()) > 200):
        raise InputError(
            f"sweep.name={name} cannot name a folder. Use at most 200 bytes, with no slash and no "
            "dot at the start."
        )
