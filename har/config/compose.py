"""Composing a run's configuration with Hydra, and storing it so that it reruns as it is."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from har import files
from har.config import locations, overrides
from har.config.overrides import escaped
from har.errors import InputError, unknown_name

if TYPE_CHECKING:
    from har.config.stored import Snapshot

Config = dict[str, Any]

CONFIG_FAULTS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError)
RECIPES = frozenset({"model", "paper"})  # groups whose options also set other groups
ANY_DEVICE = "augment=any_device"

# ${pick:NAME,{a:1,b:2},3} lets a paper's recipe differ by model.
OmegaConf.register_new_resolver(
    "pick", lambda name, table, other: table.get(name, other), replace=True
)


@dataclass(frozen=True)
class ConfigSource:
    """The files that a configuration is composed from."""

    saved: Path | None = None  # a whole configuration, in place of the defaults
    extra_options: Path | None = None  # a folder of the user's own group options
    snapshot: "Snapshot | None" = None  # a stored search's defaults, in place of conf/
    # Hydra's results by their arguments. A source lives for one command.
    composed: dict[tuple[str, ...], DictConfig] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    @property
    def is_stored(self) -> bool:
        return bool(self.saved or self.snapshot)

    @property
    def conf(self) -> Path:
        return self.snapshot.conf if self.snapshot else locations.CONF

    def groups(self) -> dict[str, list[str]]:
        return locations.groups(self.extra_options, self.conf)

    def flags(self) -> list[str]:
        """The command-line flags that give this source."""
        flags = ["--config-dir", str(self.extra_options)] if self.extra_options else []
        if self.saved:
            flags += ["--config-path", str(self.saved.parent), "--config-name", self.saved.stem]
        return flags


def compose_config(
    arguments: Sequence[str],
    source: ConfigSource | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Config:
    """A run's configuration from Hydra's `arguments`, with `changes` by dotted key on top."""
    source = source or ConfigSource()
    changes = changes or {}
    texts, arguments = overrides.take_text(
        a for a in arguments if overrides.key_of(a) not in changes
    )
    arguments = overrides.last_of_each(arguments)
    if ANY_DEVICE in arguments and not source.saved:
        arguments = _with_any_device(arguments, source)
    arguments = [argument for argument in arguments if argument != "test_dataset=null"]
    options = source.groups()
    options["test_dataset"] = options["dataset"]
    choices = {}
    for argument in arguments:
        override = overrides.parse(argument)
        if (group := override.key_or_group) in options and not override.is_delete():
            _check_choice(group, override.value(), options[group], source)
            choices[group] = argument
    config = _composed(arguments, list(choices.values()), source, changes)
    if named := [group for group in choices if group not in RECIPES]:
        # Hydra would lay a recipe's single values over an option that the command line names.
        own = [a for a in arguments if overrides.key_of(a).partition(".")[0] in named]
        theirs = {k: v for k, v in changes.items() if k.partition(".")[0] in named}
        alone = _composed(
            [overrides.NO_MODEL, *own], [choices[group] for group in named], source, theirs
        )
        config |= {group: alone[group] for group in named if group in alone}
    for key, text in texts.items():
        *sections, name = key.split(".")
        section = (config.get(sections[0]) or {}) if sections else config
        if name not in section:
            raise unknown_key(key, config)
        section[name] = text
    return _with_absolute_places(config)


def _with_any_device(arguments: Sequence[str], source: ConfigSource) -> list[str]:
    """`arguments` with augment=any_device as single keys, so the model's own augmentation stays."""
    _check_choice("augment", "any_device", source.groups()["augment"], source)
    option = _remembered((ANY_DEVICE,), source).augment
    keys = [f"augment.device.{key}={value}" for key, value in option.device.items()]
    others = [argument for argument in arguments if argument != ANY_DEVICE]
    return overrides.last_of_each([f"augment.name={option.name}", *keys, *others])


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """`config` with values as they were typed, by dotted key."""
    node = OmegaConf.create(escaped(config))
    try:
        for key, value in values.items():
            value = escaped(value) if key in overrides.TEXT_KEYS else value
            # A section merges, as in Hydra. A mapping of classes is one value.
            OmegaConf.update(node, key, value, merge=not key.endswith(".classes"))
        return _with_absolute_places(to_plain(node))
    except CONFIG_FAULTS as error:
        raise unreadable(", ".join(values), error) from error


def _with_absolute_places(config: Config) -> Config:
    for section, place in (key.split(".") for key in overrides.PLACE_KEYS):
        if isinstance(data := config.get(section), dict) and isinstance(data.get(place), str):
            data[place] = overrides.absolute(data[place])
    return config


def _composed(
    arguments: Sequence[str],
    choices: Sequence[str],
    source: ConfigSource,
    changes: Mapping[str, Any],
) -> Config:
    try:
        node = _remembered(tuple(arguments), source)
        if changes:  # before interpolations are resolved, so that they follow the changes
            node, known = deepcopy(node), dict(walk(to_plain(node, resolve=False)))
            for key, value in changes.items():
                is_free = overrides.NO_MODEL in arguments and key.startswith("model.")
                if key not in known and not source.is_stored and not is_free:
                    raise unknown_key(key, to_plain(node))
                OmegaConf.update(node, key, escaped(value), merge=False, force_add=True)
        return to_plain(node)
    except CONFIG_FAULTS as error:
        raise _explain(error, arguments, choices, source) from error


def _remembered(arguments: tuple[str, ...], source: ConfigSource) -> DictConfig:
    if source == ConfigSource():
        return _compose_installed(source.conf, arguments)
    if arguments not in source.composed:
        source.composed[arguments] = _compose(arguments, source)
    return source.composed[arguments]


@lru_cache(256)
def _compose_installed(conf: Path, arguments: tuple[str, ...]) -> DictConfig:
    """Compose from `conf`, with a cache: unlike a user's own files, these do not change."""
    return _compose(arguments, ConfigSource())


def _check_choice(group: str, choice: object, options: Sequence[str], source: ConfigSource) -> None:
    if source.saved:
        raise InputError(
            f"{source.saved} is a whole configuration, so {group}={choice} cannot be swapped in. "
            f"Set single keys, such as {group}.KEY=VALUE, or start from the defaults."
        )
    if choice not in options:
        raise unknown_name(group, choice, options)


def _compose(arguments: Sequence[str], source: ConfigSource) -> DictConfig:
    # The test dataset is an option of the group `dataset`, placed under another key.
    arguments = [re.sub(r"^\+?test_dataset=", "+dataset@test_dataset=", a) for a in arguments]
    if further := locations.further_options(source.extra_options):
        quoted = (QuotedString(f"file://{at.resolve()}", Quote.single) for at in further)
        arguments = [*arguments, f"hydra.searchpath=[{','.join(q.with_quotes() for q in quoted)}]"]
    with (
        warnings.catch_warnings(action="ignore"),
        _start_of(source) as start,
        initialize_config_dir(str(start.parent), version_base="1.3"),
    ):
        return compose(start.name, list(arguments))


@contextmanager
def _start_of(source: ConfigSource) -> Iterator[Path]:
    if source.saved is None:
        yield source.conf / "train.yaml"
        return
    # By itself, since Hydra would take a run's folders, such as final/, for config groups.
    with tempfile.TemporaryDirectory() as folder:
        yield Path(shutil.copy(source.saved, folder))


def _explain(
    error: Exception, arguments: Sequence[str], choices: Sequence[str], source: ConfigSource
) -> InputError:
    try:
        config = to_plain(_compose(choices, source))
    except CONFIG_FAULTS:
        return unreadable(source.saved or source.extra_options or " ".join(choices), error)
    known = {key for key, _ in walk(config)}
    for argument in arguments:
        if not argument.startswith("+") and overrides.key_of(argument) not in known:
            return unknown_key(overrides.key_of(argument), config)
    return unreadable(" ".join(arguments), error)


def unknown_key(key: str, config: Config) -> InputError:
    section, *_ = parts = key.split(".")
    if section == "test_dataset" and not config.get(section):
        return InputError(f"{key} needs a dataset to test on. Add test_dataset=NAME.")
    if key.startswith("tracking.tags."):
        return InputError(
            f"{key}: give all tags at once, as in tracking.tags={{{parts[2]}:VALUE}}."
        )
    if section == "tracking" and section in config:
        return unknown_name("setting", key, [f"tracking.{name}" for name in config[section]])
    node, prefix = config, ""
    for part in parts[:-1]:
        if not isinstance(node.get(part), dict):
            break
        node, prefix = node[part], f"{prefix}{part}."
    choice = config[section].get("name") if prefix else None
    what = f"setting of {section}={choice}:" if choice else "setting"
    error = unknown_name(what, key, [prefix + name for name in node if name != "name"])
    if choice == "stack":
        error.add_note("That is the default model. For another's setting, add model=hatrnet, say.")
    return error


def unreadable(place: object, error: Exception) -> InputError:
    return InputError(f"Cannot use {place}: {' '.join(str(error).split())[:300]}")


def to_plain(node: Any, *, resolve: bool = True) -> Config:
    plain = OmegaConf.to_container(node, resolve=resolve, throw_on_missing=resolve)
    if not isinstance(plain, dict):
        raise yaml.YAMLError("expected `key: value` lines")
    return {str(key): value for key, value in plain.items()}


def walk(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every dotted key with its value, sections included."""
    for name, value in config.items():
        yield f"{prefix}{name}", value
        if isinstance(value, Mapping):
            yield from walk(value, f"{prefix}{name}.")


def leaves(config: Mapping[str, Any], ignore: Sequence[str]) -> Config:
    """The single values by dotted key: what makes two configurations the same or not."""
    single = ((k, v) for k, v in walk(config) if not (v and isinstance(v, Mapping)))
    return {key: value for key, value in single if not overrides.is_among(key, ignore)}


def to_yaml(config: Mapping[str, Any]) -> str:
    return OmegaConf.to_yaml(OmegaConf.create(escaped(config)))


def save_config(path: Path, config: Mapping[str, Any]) -> None:
    files.write_text(path, to_yaml(config))


def load_config(path: Path) -> Config:
    try:
        return to_plain(OmegaConf.load(path))
    except (*CONFIG_FAULTS, OSError) as error:
        raise unreadable(path, error) from error
