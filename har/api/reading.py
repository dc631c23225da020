"""`har.read`: a path, a dataset's name or a data frame, with the keys of `dataset`."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd
import yaml

from har.config.locations import CONF, further_options, groups
from har.config.settings import DatasetSettings
from har.data.recording import Dataset
from har.data.selecting import choose_classes, drop, label_the_rest
from har.datasets.loading import load_dataset, sources_of
from har.datasets.notes import few_warnings
from har.errors import InputError
from har.importer.dataset import Selection, import_study
from har.importer.rules.mapping import parse_mapping
from har.process import explaining_os_errors
from har.validation import checked

logger = logging.getLogger(__name__)

# How `read` came by each dataset, for the configuration of a run on it.
SETTINGS_OF: WeakKeyDictionary[Dataset, DatasetSettings] = WeakKeyDictionary()


def read(source: object, keys: Mapping[str, Any], decisions: str = "") -> Dataset:
    """Read a dataset from a path, a published dataset's name or a data frame.

    With a model's `decisions`, its devices' files are read as they were in its training.
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(
            f"har.read got a {type(source).__name__}. Give a path, a dataset's name or a "
            "DataFrame. For arrays, use har.from_arrays."
        )
    with explaining_os_errors():
        if isinstance(source, pd.DataFrame):
            return _read_own(source, keys, decisions)
        path, published = Path(source).expanduser(), dataset_names()
        if (
            isinstance(source, str)
            and source in published
            and (not path.exists() or "path" in keys)
        ):
            return read_published(source, keys)
        if not path.exists():
            raise no_such_data(path)
        return _read_own(path, keys, decisions)


def own_settings(data: object) -> DatasetSettings | None:
    """How a user's files or data frame are read. None for data that cannot be read again."""
    if isinstance(data, Dataset):
        own = SETTINGS_OF.get(data)
        return own if own and own.name == "csv" and own.path else None
    is_path = isinstance(data, str | os.PathLike) and Path(data).expanduser().exists()
    if not is_path and not isinstance(data, pd.DataFrame):
        return None
    path = os.path.abspath(Path(str(data)).expanduser()) if is_path else None
    return DatasetSettings(name="csv", bridge_s=None, path=path)


def unbridged(data: object, own: DatasetSettings, mapping: str | None) -> Dataset:
    """The data of `own_settings`, read with `mapping`, and with no dropout bridged unless asked."""
    keys = own.model_dump(exclude={"name", "path"}, exclude_unset=True)
    keys |= {"bridge_s": own.bridge_s or 0.0} | ({"mapping": mapping} if mapping else {})
    dataset = read(Path(own.path) if own.path else data, keys)
    # The stored work has `bridge_s` already, and an unnamed search is known by what was typed.
    SETTINGS_OF[dataset] = SETTINGS_OF[dataset].model_copy(update={"bridge_s": own.bridge_s})
    return dataset


def sources(dataset: Dataset) -> list[Path | None]:
    """Where `read` found a dataset, for `privacy.keep_private`."""
    own = SETTINGS_OF[dataset]
    return sources_of(own.name, own.path, own.mapping)


def dataset_names() -> list[str]:
    return [name for name in groups()["dataset"] if name != "csv"]


def no_such_data(path: Path) -> InputError:
    return InputError(
        f"{path} does not exist. Give a file, a folder, a zip, or one of: "
        f"{', '.join(dataset_names())}."
    )


def read_published(name: str, keys: Mapping[str, Any]) -> Dataset:
    """Read a published dataset, with the defaults that `dataset=NAME` has."""
    files = (root / "dataset" / f"{name}.yaml" for root in (CONF, *further_options(None)))
    defaults = yaml.safe_load(next(filter(Path.is_file, files)).read_text(encoding="utf-8"))
    own = _settings(defaults, keys, refused=("name", "mapping", "rate_hz", "bridge_s"))
    dataset = load_dataset(**own.model_dump(exclude={"without", "drop_copies"}))
    return _remembered(drop(dataset, own.without), own)


def _read_own(source: Path | pd.DataFrame, keys: Mapping[str, Any], decisions: str) -> Dataset:
    own = _settings({"name": "csv", "bridge_s": None}, keys, refused=("name", "path", "url"))
    selection = Selection(own.sensors, own.placements)
    mapping = Path(own.mapping).expanduser() if own.mapping else None
    devices = parse_mapping(decisions, "The model's decisions").devices
    dataset, _, lines = import_study(
        source, "read", selection, mapping, own.rate_hz, devices, own.bridge_s
    )
    for line in few_warnings(lines):
        logger.warning(line)
    path = str(source) if isinstance(source, Path) else None
    chosen = label_the_rest(choose_classes(dataset, own.classes, {}), own.unlabelled)
    chosen = drop(chosen, own.without)
    return _remembered(chosen, own.model_copy(update={"path": path}))


def _remembered(dataset: Dataset, settings: DatasetSettings) -> Dataset:
    places = {"path": settings.path, "mapping": settings.mapping}
    whole = {key: os.path.abspath(Path(at).expanduser()) for key, at in places.items() if at}
    SETTINGS_OF[dataset] = settings.model_copy(update=whole)
    return dataset


def _settings(
    defaults: Mapping[str, Any], keys: Mapping[str, Any], refused: tuple[str, ...]
) -> DatasetSettings:
    for key in set(keys) & set(refused):
        raise InputError(f"har.read: {key} does not apply to this source. Leave it out.")
    return checked(DatasetSettings, {**defaults, **{k: _plain(v) for k, v in keys.items()}})


def _plain(value: Any) -> Any:
    """`value` in the plain types that a YAML file would give."""
    if isinstance(value, Mapping):
        return {key: _plain(own) for key, own in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return list(value) if isinstance(value, tuple) else value
