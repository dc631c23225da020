"""Resuming a run's or search's folder, which needs the same settings and data that began it."""

import json
import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from hydra.core.override_parser.types import Quote, QuotedString

from har.config import locations, overrides
from har.config.compose import Config, ConfigSource, differences, load_config, with_values
from har.config.overrides import key_of, take_text
from har.config.stored import compose_stored, load_stored, typed_values, with_defaults
from har.errors import InputError
from har.files import read_json
from har.runs.lookup import BUNDLE_DESCRIPTION, find_bundle
from har.runs.record import CONFIG, RESULT, Record
from har.runs.workspace import Workspace

ANY_FORMAT = 2**31  # the plan opens the bundle, and refuses one that is too new
PEOPLE = ("train", "val", "test")


def with_initial_network(arguments: Sequence[str]) -> list[str]:
    """Expand `init=RUN` into that run's network, `decode` and split, and its bundle's path.

    The typed arguments come last, so they win.
    """
    texts = take_text(arguments)[0]
    if (run := texts.get("init")) is None:
        return list(arguments)
    bundle = find_bundle(run).resolve()
    typed = [*(a for a in arguments if key_of(a) != "init"), f"init={bundle}"]
    stored = read_json(bundle / BUNDLE_DESCRIPTION, ANY_FORMAT)
    try:
        model = _model_option(stored["architecture"], stored["settings"])
        rate_hz, framing = stored["rate_hz"], stored["framing"]
        sections = {
            "model": stored["settings"],
            "preprocess": stored["preprocessing"] | {"rate_hz": rate_hz},
            "framing": {"length_s": framing["length"] / rate_hz, "hop_s": framing["hop"] / rate_hz},
        }
        is_decoded = bool(stored["card"].get("least_s"))
    except (KeyError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"init={run}: {bundle} is damaged. Restore it.") from error
    chosen = {key_of(argument): argument.partition("=")[2] for argument in typed}
    if model is None or chosen.get("model", model) != model or "paper" in chosen:
        return typed  # the plan says what does not fit
    if not (run_dir := texts.get("run_dir")) or not Path(run_dir, CONFIG).expanduser().exists():
        typed = [*_protocol(bundle, is_decoded, chosen), *typed]  # a resumed run has its own
    return [
        f"model={model}",
        *(
            f"{group}.{key}={json.dumps(value)}"
            for group, values in sections.items()
            if group == "model" or group not in chosen
            for key, value in values.items()
        ),
        *typed,
    ]


def _protocol(bundle: Path, is_decoded: bool, chosen: Collection[str]) -> list[str]:
    """The `decode` and split of the bundle's run. A bundle on its own tells only the first."""
    folder = bundle.parent
    place = re.fullmatch(r"repeat\d+_fold(\d+)", folder.name)
    record = Record(folder.parent.parent if place else folder)
    config = load_config(record.folder / CONFIG) if (record.folder / CONFIG).is_file() else {}
    inherited = ["decode=true"] if config.get("decode", is_decoded) else []
    if "split" not in config or not record.exists() or {"split", "test_dataset"} & {*chosen}:
        return inherited
    split = {k: v for k, v in config["split"].items() if k not in (*PEOPLE, "val_folds")}
    name = split.pop("name")
    if {f"split.{part}" for part in PEOPLE} & {*chosen}:
        return [*inherited, "split=subjects"]
    if name in ("subjects", "kfold", "loso") and "split.folds" not in chosen:
        # For `plan` to use where the data has these people: the model may know all the others.
        fold = record.read()["folds"][int(place[1]) if place else 0]
        split |= {"train": config["split"].get("train"), "val": fold["val"], "test": fold["test"]}
    return [
        *inherited,
        f"split={'holdout' if name == 'subjects' else name}",
        *(
            f"++split.{key}={_as_text(value)}"
            for key, value in split.items()
            if value is not None and f"split.{key}" not in chosen
        ),
    ]


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_text, value))}]"
    return QuotedString(value, Quote.double).with_quotes() if isinstance(value, str) else str(value)


def _model_option(architecture: str, settings: dict[str, Any]) -> str | None:
    """The `model=` option of this architecture that matches most of `settings`, if there is one."""
    likeness = {}
    for path in sorted((locations.CONF / "model").glob("*.yaml")):
        own = yaml.safe_load(path.read_bytes())["model"]
        if own.get("architecture") == architecture:
            likeness[path.stem] = sum(own.get(key) == value for key, value in settings.items())
    return max(likeness, key=likeness.__getitem__, default=None)


if TYPE_CHECKING:  # a mistyped option is refused before numpy is loaded
    from har.data.recording import Dataset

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
