"""A search as the user asked for it: checked, named, and able to configure each of its runs."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from har.config.compose import Config, Source, compose_config, leaves, unknown_key, walk
from har.config.overrides import command_line, last_of_each
from har.config.settings import Settings
from har.config.sweep import compose_sweep
from har.config.sweep_settings import FINAL_STAGE, Dimension, SweepSettings
from har.errors import InputError
from har.evaluation.splits import Fold
from har.experiment.resuming import FREE_KEYS
from har.search.space import Point, Space, as_overrides, extremes, grid_cell, grid_size, make_space
from har.search.stages import Trial
from har.validation import checked

EXAM_KEYS = ("seed", "repeats", "split", "dataset", "test_dataset", "paper")
MAX_CELLS = 10_000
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
        varies_model = any("model" in d.keys_set(key) for key, d in self.sweep.space.items())
        model = "models" if varies_model else self.settings.model.name
        return f"{model}-{self.settings.dataset.name}-{digest}"

    def overrides_at(self, point: Point) -> list[str]:
        arguments = list(self.overrides)
        for key, value in point.items():
            variants = self.sweep.space[key].variants
            arguments += as_overrides({key: value}) if variants is None else variants[str(value)]
        return last_of_each(arguments)

    def full_config(self, point: Point) -> Config:
        return compose_config(self.overrides_at(point), self.source)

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
        config["repeats"] = trial.seeds
        if trial.stage == FINAL_STAGE:
            config["seed"] += 1
        return config

    def trial_epochs(self, full_epochs: int) -> int:
        return max(1, round(full_epochs * self.sweep.fidelity))

    def probes(self) -> list[Point]:
        """The defaults with one key at a time at each end of its range, or at each choice."""
        spaces = [self.space, *(make_space(s.ranges, self.defaults) for s in self.sweep.stages)]
        return [
            self.defaults | {key: value}
            for space in spaces
            for key, distribution in space.items()
            for value in extremes(distribution)
        ]

    def retrain_command(self, point: Point) -> str:
        return command_line("train", [*self.source.flags(), *self.overrides_at(point)])


def define(arguments: Sequence[str], source: Source) -> Definition:
    sweep, overrides = compose_sweep(arguments)
    config = compose_config(overrides, source)
    settings = checked(Settings, config)
    if settings.run_dir is not None:
        raise InputError(
            "A search has no run_dir. Name its folder with sweep.name=, or set HAR_HOME."
        )
    _check_exam(sweep, settings)
    _check_name(sweep.name)
    defaults = {key: _default(key, dimension, config) for key, dimension in sweep.space.items()}
    is_grid = sweep.sampler == "grid"
    space = make_space(sweep.space, defaults, with_defaults=not is_grid)
    if is_grid and grid_size(space) > MAX_CELLS:
        raise InputError(
            f"sweep.space is a grid of {grid_size(space):,} cells, and the limit is {MAX_CELLS:,}. "
            "Give it fewer choices, or search it with sweep.sampler=tpe."
        )
    if is_grid:
        defaults = grid_cell(space, 0)  # the run's own values need not be in it
    return Definition(sweep, overrides, source, config, settings, defaults, space)


def _check_exam(sweep: SweepSettings, settings: Settings) -> None:
    varied = sorted(key for name, d in sweep.space.items() for key in d.keys_set(name))
    if "run_dir" in varied:
        raise InputError("sweep.space: a trial's folder is not a setting. Take run_dir out.")
    if sweep.mode == "compare":
        return
    if settings.split.name in ("kfold", "loso", "shuffled"):
        raise InputError(
            f"split={settings.split.name} tests everyone, which leaves nobody to search on. Search "
            "with split=holdout or split=subjects."
        )
    for key in varied:
        if key.partition(".")[0] in EXAM_KEYS:
            raise InputError(
                f"sweep.space: a search may not vary its own exam. Take {key} out, or test every "
                "cell with sweep.mode=compare."
            )


def _default(key: str, dimension: Dimension, config: Config) -> Any:
    if dimension.variants:
        return next(iter(dimension.variants))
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
