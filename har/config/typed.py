"""The settings that a user chose, as opposed to the defaults around them."""

from collections.abc import Sequence
from pathlib import Path

import yaml

from har.config import overrides
from har.config.compose import Config, ConfigSource, compose_config, leaves
from har.config.locations import groups


def typed_values(arguments: Sequence[str], source: ConfigSource) -> Config:
    """The values that `arguments` set, by dotted key.

    An option of har's stands for its name, and a user's own for all that it sets.
    """
    arguments, names = overrides.last_of_each(arguments), {*groups(), "test_dataset"}
    values: Config = {}
    for key, value in overrides.as_values(arguments).items():
        if key in names and isinstance(value, str):
            values = {f"{key}.name": value} | values  # single keys go on top
        else:
            values[key] = value
    if own := own_options(arguments, source):
        composed = leaves(compose_config(arguments, source), ignore=())
        keys = {key for group, path in own.items() for key in _keys_set(group, path)}
        values |= {key: value for key, value in composed.items() if key in keys}
    return values


def own_options(arguments: Sequence[str], source: ConfigSource) -> dict[str, Path]:
    """The files in the user's --config-dir that `arguments` choose, by group."""
    if source.extra_options is None:
        return {}
    paths = {}
    for argument in arguments:
        group, option = overrides.key_of(argument), argument.partition("=")[2]
        folder = source.extra_options / group.removeprefix("test_")
        if option in (path.stem for path in folder.glob("*.yaml")):
            paths[group] = folder / f"{option}.yaml"
    return paths


def _keys_set(group: str, path: Path) -> set[str]:
    text = path.read_text(encoding="utf-8")
    content = yaml.safe_load(text) or {}
    placed = content if "@package _global_" in text else {group: content}
    return {f"{group}.name", *leaves(placed, ignore=())}
