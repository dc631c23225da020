"""Settings that were stored earlier, perhaps by a release with other defaults and fewer keys.

A run stores its resolved settings. A search has yet to compose those of its later trials, so it
also stores a `Snapshot` of conf/ and sweeps/.

A key that they lack takes its default in settings.py, which is the behaviour from before the key
existed. The value in conf/ is for new runs only, and is free to change.
"""

import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, field_validator

from har import files
from har.config import locations, overrides
from har.config.compose import Config, ConfigSource, compose_config, leaves, load_config, walk
from har.config.locations import groups
from har.config.settings import Settings
from har.errors import InputError

# Release 0.1.0 kept no snapshot, so its searches share this one. It never changes.
FIRST_RELEASE = Path(__file__).with_name("defaults-0.1.0.yaml")
FORMAT = 1


class _SnapshotFile(BaseModel):
    format: int
    default_sweep: str
    files: dict[str, str]  # their texts, by their paths in conf/

    @field_validator("files")
    @classmethod
    def _lie_inside_conf(cls, texts: dict[str, str]) -> dict[str, str]:
        if any(path.anchor or ".." in path.parts for path in map(Path, texts)):
            raise ValueError("a file lies outside conf/")
        return texts


class Snapshot:
    """A stored copy of conf/ and sweeps/, unpacked for Hydra for as long as this object lives."""

    def __init__(self, path: Path) -> None:
        try:
            content = yaml.safe_load(path.read_text(encoding="utf-8"))
            if content["format"] > FORMAT:
                raise InputError(f"{path} is from a newer version of har. Upgrade har.")
            stored = _SnapshotFile.model_validate(content)
        except (yaml.YAMLError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged. Restore it, or choose another sweep.name."
            ) from error
        self.path, self.default_sweep = path, stored.default_sweep
        self.conf = Path(tempfile.mkdtemp(prefix="har-conf-"))
        self.sweeps = self.conf / "sweeps"
        weakref.finalize(self, shutil.rmtree, self.conf, ignore_errors=True)
        for name, text in stored.files.items():
            (self.conf / name).parent.mkdir(parents=True, exist_ok=True)
            (self.conf / name).write_bytes(text.encode())


def save_snapshot(path: Path) -> None:
    """Save the installed YAML files and those of plugins. As in Hydra, har's own come first."""
    roots = reversed([locations.CONF, *locations.further_options(None)])
    paths = {p.relative_to(root).as_posix(): p for root in roots for p in root.rglob("*.yaml")}
    paths |= {f"sweeps/{p.name}": p for p in locations.SWEEPS.glob("*.yaml")}
    texts = {name: paths[name].read_text(encoding="utf-8") for name in sorted(paths)}
    stored = _SnapshotFile(format=FORMAT, default_sweep=locations.DEFAULT_SWEEP, files=texts)
    files.write_json(path, stored.model_dump())  # JSON is YAML too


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
