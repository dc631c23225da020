"""Settings that were stored earlier, perhaps by a release that had fewer keys.

A key that they lack takes its default in settings.py, which is the behaviour from before the key
existed. The value in conf/ is for new runs only, and is free to change.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from har.config import overrides
from har.config.compose import Config, ConfigSource, compose_config, leaves, load_config, walk
from har.config.locations import groups
from har.config.settings import Settings
from har.errors import InputError


def load_stored(path: Path) -> Config:
    """A stored config.yaml, with the keys that have been added since."""
    return _with_added_keys(load_config(path))


def compose_stored(
    arguments: Sequence[str], source: ConfigSource, changes: Mapping[str, Any] | None = None
) -> Config:
    """Like `compose_config`, but a stored source gets the added keys, and they can be set."""
    if not source.is_stored:
        return compose_config(arguments, source, changes)
    try:
        return _with_added_keys(compose_config(arguments, source, changes))
    except InputError:
        # Hydra refuses a key that its source lacks, so those are set as values.
        optional = dict(walk(with_defaults({name: {} for name in _sections(Settings)})))
        typed = [a for a in arguments if overrides.key_of(a) in optional and a[0] != "~"]
        typed = [a for a in typed if not isinstance(optional[overrides.key_of(a)], dict)]
        rest = [argument for argument in arguments if argument not in typed]
        known = dict(walk(_with_added_keys(compose_config(rest, source, changes))))
        values = overrides.as_values(typed)
        if not values.keys() <= known.keys():
            raise
    return _with_added_keys(compose_config(rest, source, {**values, **(changes or {})}))


def with_defaults(config: Mapping[str, Any], schema: type[BaseModel] | None = None) -> Config:
    """`config` with every optional key filled in, so a missing key and its default are equal."""
    schema = schema or Settings
    filled = dict(config)
    for name, field in schema.model_fields.items():
        if (key := field.alias or name) not in filled and not field.is_required():
            default = field.get_default(call_default_factory=True)
            is_section = isinstance(default, BaseModel)
            filled[key] = default.model_dump(by_alias=True) if is_section else default
    for name, section in _sections(schema).items():
        if isinstance(filled.get(name), Mapping):
            filled[name] = with_defaults(filled[name], section)
    return filled


def _sections(schema: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        name: kind
        for name, field in schema.model_fields.items()
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ()))
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _with_added_keys(config: Config) -> Config:
    """`config` with defaults for the keys added since it was stored.

    It gets only keys that the same options have today: split=holdout gets no `folds`.
    """
    options = groups()
    options["test_dataset"] = options["dataset"]
    chosen = [
        f"{group}={config[group]['name']}"
        for group, names in options.items()
        if isinstance(config.get(group), dict) and config[group].get("name") in names
    ]
    return _keep(with_defaults(config), config, compose_config(chosen))


def _keep(filled: Any, stored: Any, today: Any) -> Any:
    """The part of `filled` whose keys are in `stored` or in `today`."""
    if not isinstance(filled, dict):
        return filled
    stored, today = (node if isinstance(node, dict) else {} for node in (stored, today))
    return {
        key: _keep(value, stored.get(key), today.get(key))
        for key, value in filled.items()
        if key in stored or key in today
    }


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
