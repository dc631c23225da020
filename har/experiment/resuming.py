"""Resuming a run's or search's folder, which needs the same settings and data that began it."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from har.config import overrides
from har.config.compose import Config, ConfigSource, differences, load_config, with_values
from har.config.stored import compose_stored, load_stored, with_defaults
from har.config.typed import typed_values
from har.errors import InputError
from har.experiment.initial import with_initial_network
from har.tracking.record import CONFIG, RESULT, Record
from har.tracking.workspace import Workspace

if TYPE_CHECKING:  # a mistyped option is refused before numpy is loaded
    from har.recording import Dataset

logger = logging.getLogger(__name__)

# These say where things are and what computes them, not what is computed.
FREE_KEYS = (
    "run_dir",
    "dataset.path",
    "dataset.url",
    "dataset.mapping",
    "test_dataset.mapping",
    "test_dataset.path",
    "test_dataset.url",
    "trainer.device",
    "trainer.threads",
    "tracking",
)
SHOWN_DIFFERENCES = 3
MAPPING_COPY = "decisions.yaml"


def configure_run(arguments: Sequence[str], source: ConfigSource | None = None) -> Config:
    """The configuration that a command line asks for.

    If `run_dir` holds a run, that is its stored one, and what was typed must agree with it.
    """
    source, record = source or ConfigSource(), stored_run(arguments)
    arguments = arguments if source.saved else with_initial_network(arguments)
    if record is None or source.saved:  # a saved configuration is typed as a whole
        return compose_stored(arguments, source)
    stored = load_stored(record.folder / CONFIG)
    asked = with_values(stored, typed_values(arguments, source))
    _refuse_changes(record, "run", changed_settings(stored, asked), "run_dir")
    return asked


def stored_run(arguments: Sequence[str]) -> Record | None:
    """The run that `run_dir` names, if there is one with stored settings."""
    if not (run_dir := overrides.take_text(arguments)[0].get("run_dir")):
        return None
    record = Record(Path(run_dir).expanduser().resolve())
    is_run = record.exists() and record.read()["kind"] == "run"
    return record if is_run and (record.folder / CONFIG).exists() else None


def record_for(
    config: Mapping[str, Any], dataset: "Dataset", workspace: Workspace, typed: Sequence[str]
) -> tuple[Record, str]:
    """The folder of a run, new or to be resumed, and the run's name in MLflow."""
    if run_dir := config["run_dir"]:
        record = Record(Path(run_dir).expanduser().resolve())
        check_same_work(record, "run", config, dataset.fingerprint(), setting="run_dir")
    else:
        record = Record(workspace.new_run_folder(f"{config['model']['name']}-{dataset.name}"))
    telling = [
        override
        for override in typed
        if (key := overrides.key_of(override)) not in ("model", "dataset")
        and not overrides.is_among(key, FREE_KEYS)
    ]
    return record, " ".join([record.folder.name, *telling])


def changed_settings(
    old: Mapping[str, Any], new: Mapping[str, Any], also_free: Sequence[str] = ()
) -> list[str]:
    """A line for each key that makes `new` other work than `old`."""
    return differences(with_defaults(old), with_defaults(new), [*FREE_KEYS, *also_free])


def check_same_work(
    record: Record,
    kind: str,
    config: Mapping[str, Any],
    data_fingerprint: str,
    *,
    setting: str,
    also_free: Sequence[str] = (),
) -> None:
    """Refuse a folder that holds anything but this `kind` of work, with these settings and data.

    `setting` is the key by which the user can choose another folder.
    """
    folder, way_out = record.folder, f"Choose another {setting}"
    if not record.exists():
        refuse_lost_record(record)
        if folder.is_file() or any(not entry.name.startswith(".") for entry in folder.glob("*")):
            raise InputError(f"{folder} is neither empty nor a {kind} of har. {way_out}.")
        return
    stored = record.read()
    if stored["kind"] != kind:
        raise InputError(f"{folder} holds a {stored['kind']}, not a {kind}. {way_out}.")
    if (folder / CONFIG).exists():
        changed = changed_settings(load_config(folder / CONFIG), config, also_free)
        _refuse_changes(record, kind, changed, setting)
    if stored["data_fingerprint"] != data_fingerprint:
        advice = f" {_mapping_advice(folder)}" if (folder / MAPPING_COPY).exists() else ""
        raise InputError(
            f"{folder} holds a {kind} on other data. {way_out}, or restore the data.{advice}"
        )


def refuse_lost_record(record: Record) -> None:
    """Stop at a folder that har has worked in, and whose result.json is gone."""
    is_ours = any((record.folder / name).exists() for name in ("fits", "trials", "folds"))
    if is_ours and not record.exists():
        raise InputError(
            f"{record.folder / RESULT} is missing. Restore it, or delete {record.folder} to have "
            "all of that trained again."
        )


def warn_of_other_data(folder: Path, dataset: "Dataset") -> None:
    """Warn if a rerun's data differs from that recorded in `folder`, which need not hold a run."""
    record = Record(folder)
    stored = record.read() if record.exists() else {}
    if (then := stored.get("data_fingerprint")) in (None, dataset.fingerprint()):
        return
    people = {person for fold in stored["folds"] for part in fold.values() for person in part}
    people &= set(dataset.subjects)
    if folder.parent.name == "trials" and dataset.only(people).fingerprint() == then:
        return  # a trial is never handed the test subjects
    copy = folder / MAPPING_COPY
    is_read_otherwise = copy.exists() and copy.read_text(encoding="utf-8") != dataset.mapping
    logger.warning(
        f"The data differs from that of {folder} (its fingerprint was {then}, now "
        f"{dataset.fingerprint()}), so this will not reproduce its scores."
        + (f" {_mapping_advice(folder)}" if is_read_otherwise else "")
    )


@contextmanager
def offering_mapping(folder: Path | None) -> Iterator[None]:
    """If the block cannot read the data of the run in `folder`, point to that run's mapping."""
    try:
        yield
    except InputError as error:
        if folder and (folder / MAPPING_COPY).exists():
            error.add_note(_mapping_advice(folder))
        raise


def _mapping_advice(folder: Path) -> str:
    setting = overrides.shell_words([f"dataset.mapping={folder / MAPPING_COPY}"])
    return f"If its mapping file has changed or gone, use the copy that the run kept: add {setting}"


def _refuse_changes(record: Record, kind: str, changed: Sequence[str], setting: str) -> None:
    if changed:
        raise InputError(
            f"{record.folder} holds a {kind} with another configuration: "
            f"{'; '.join(changed[:SHOWN_DIFFERENCES])}. Choose another {setting}, or repeat the "
            "same settings."
        )
