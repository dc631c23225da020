"""Resuming a run or a search. Both follow one rule, which `check_same_work` enforces:

Stored work goes on under the settings that it began with, and what is typed now goes on top. The
outcome must be the same work: the same data, and the same settings but for FREE_KEYS and
BUDGET_KEYS. Other work is refused in a folder that the user named, and else gets a new one.

Where this release reads the same files otherwise than the one that began the work, the work is
given a mapping that reads them as before.
"""

import json
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from har import files, logs
from har.config import overrides
from har.config.compose import Config, ConfigSource, leaves, load_config, with_values
from har.config.settings import DatasetSettings
from har.config.stored import compose_stored, load_stored, typed_values, with_defaults
from har.errors import InputError, first_few
from har.runs.inheriting import with_initial_network
from har.runs.record import CONFIG, RESULT, Record, readable
from har.runs.workspace import Workspace

if TYPE_CHECKING:  # a mistyped option is refused before numpy is loaded
    from har.data.recording import Dataset
    from har.runs.result import Result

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
# These may change between the commands of one search.
BUDGET_KEYS = tuple(
    f"sweep.{key}" for key in ("name", "trials", "minutes", "workers", "engine", "hang_minutes")
)
SHOWN_DIFFERENCES = 3
MAPPING_COPY = "decisions.yaml"
MAPPING_AS_BEGUN = "as-begun.yaml"


def check_same_work(
    record: Record, config: Mapping[str, Any], data_fingerprint: str | None = None
) -> None:
    """Refuse a folder that holds other work than `config`, on this data if it is known yet."""
    kind, setting = ("search", "sweep.name") if "sweep" in config else ("run", "run_dir")
    folder, way_out = record.folder, f"Choose another {setting}"
    if not record.exists():
        refuse_lost_record(record)
        if folder.is_file() or any(not entry.name.startswith(".") for entry in folder.glob("*")):
            raise InputError(f"{folder} is neither empty nor a {kind} of har. {way_out}.")
        return
    if (stored := record.result).kind != kind:
        raise InputError(f"{folder} holds a {stored.kind}, not a {kind}. {way_out}.")
    if (folder / CONFIG).exists() and (
        changed := changed_settings(load_config(folder / CONFIG), config)
    ):
        raise InputError(
            f"{folder} holds a {kind} with another configuration: "
            f"{'; '.join(changed[:SHOWN_DIFFERENCES])}. {way_out}, or repeat the same settings."
        )
    if data_fingerprint not in (None, stored.data_fingerprint):
        advice = f" {_mapping_advice(folder)}" if (folder / MAPPING_COPY).exists() else ""
        raise InputError(
            f"{folder} holds a {kind} on other data. {way_out}, or restore the data.{advice}"
        )


def changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A line for each key that makes `new` other work than `old`."""
    before, after = (leaves(with_defaults(own), [*FREE_KEYS, *BUDGET_KEYS]) for own in (old, new))
    changed = [
        f"{key} was {before.get(key)}, now {after.get(key)}"
        for key in before | after
        if before.get(key) != after.get(key)
    ]
    # A grid's cells and Optuna's choices are known by their places.
    spaces = {json.dumps(own.get("sweep", {}).get("space")) for own in (old, new)}
    return changed or (["sweep.space is in another order"] if len(spaces) > 1 else [])


def configure_run(arguments: Sequence[str], source: ConfigSource | None = None) -> Config:
    """The configuration that a command line asks for.

    If `run_dir` holds a run, that is its stored one, and what was typed must agree with it.
    """
    source, record = source or ConfigSource(), stored_run(arguments)
    arguments = arguments if source.saved else with_initial_network(arguments)
    if record is None or source.saved:  # a saved configuration is typed as a whole
        return compose_stored(arguments, source)
    asked = with_values(load_stored(record.folder / CONFIG), typed_values(arguments, source))
    check_same_work(record, asked)  # before the data is read
    return asked


def stored_run(arguments: Sequence[str]) -> Record | None:
    """The run that `run_dir` names, if there is one with stored settings."""
    if not (run_dir := overrides.take_text(arguments)[0].get("run_dir")):
        return None
    record = Record(Path(run_dir).expanduser().resolve())
    is_run = record.exists() and record.result.kind == "run"
    return record if is_run and (record.folder / CONFIG).exists() else None


def record_for(
    config: Mapping[str, Any], dataset: "Dataset", workspace: Workspace, typed: Sequence[str]
) -> tuple[Record, str]:
    """The folder of a run, new or to be resumed, and the run's name in MLflow."""
    if run_dir := config["run_dir"]:
        record = Record(Path(run_dir).expanduser().resolve())
        check_same_work(record, config, dataset.fingerprint())
    else:
        record = Record(workspace.new_run_folder(f"{config['model']['name']}-{dataset.name}"))
    telling = [
        override
        for override in typed
        if (key := overrides.key_of(override)) not in ("model", "dataset")
        and not overrides.is_among(key, FREE_KEYS)
    ]
    return record, " ".join([record.folder.name, *telling])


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
    then = record.exists() and record.result.data_fingerprint
    if not then or then == dataset.fingerprint():
        return
    people = {person for fold in record.result.folds for person in fold.everyone}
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


def is_of_an_earlier_importer(record: Record) -> bool:
    """Whether `record` holds work on a user's files with no dropout bridged, as up to 0.2.0."""
    own = load_config(path).get("dataset", {}) if (path := record.folder / CONFIG).exists() else {}
    return record.exists() and own.get("name") == "csv" and own.get("bridge_s", 0) == 0


def mapping_as_begun(
    record: Record, own: DatasetSettings, read: Callable[[str | None], "Dataset"]
) -> str | None:
    """The mapping file with which `read` gives an earlier release's work the data that it began on.

    That is the one in `own` if it does so, and else one that is kept in the work's folder.
    """
    from har.importer.earlier import find_mapping

    data, given = (Path(at).expanduser() if at else None for at in (own.path, own.mapping))
    if data and not data.exists():
        return own.mapping  # reading will say so
    kept, wanted = record.folder / MAPPING_AS_BEGUN, record.result.data_fingerprint
    begun = f"har {record.result.versions.get('har')} began {record.folder}"
    way_out = "another sweep.name" if record.result.kind == "search" else "another run_dir"

    def gives_the_data(mapping: str) -> bool:
        files.write_text(kept, mapping)
        return read(str(kept)).fingerprint() == wanted

    # A search keeps its classes and mapping in its trials.
    folders = [record.folder, *sorted(record.folder.glob("**/trials/*"))]
    run = next((run for run, result in readable(folders) if result.classes), record)
    people = sorted({person for fold in record.result.folds for person in fold.everyone})
    with logs.silenced():
        is_found = False
        with suppress(InputError):
            is_found = kept.exists() and read(str(kept)).fingerprint() == wanted
        if not is_found:
            try:
                if (now := read(own.mapping)).fingerprint() == wanted:
                    return own.mapping
                why = _difference(now, people, run.result)
            except InputError as error:
                why = "\n".join([str(error), *getattr(error, "__notes__", ())])
            given = copy if (copy := run.folder / MAPPING_COPY).exists() else given
            with suppress(InputError):
                is_found = find_mapping(data, given, people, run.result.classes, gives_the_data)
    if not is_found:
        kept.unlink(missing_ok=True)
        raise InputError(
            f"{begun} on other data than is read now. {why}\nRestore any files that have changed, "
            "and answer any question above. If the data still differs, that release misread it "
            f"(see the changelog), and this work cannot go on: begin anew with {way_out}. What "
            "it has finished still reports and predicts."
        )
    logger.warning(
        f"{begun}, and read its files otherwise than they are read now. It goes on as it began, "
        f"with the mapping {kept}. That reading may be wrong: check `python -m har.audit`, and "
        f"begin anew with {way_out} if it differs."
    )
    return str(kept)


def _difference(now: "Dataset", people: Sequence[str], then: "Result") -> str:
    for what, old, new in (
        ("people", people, now.subjects),
        ("classes", then.classes, now.classes),
    ):
        if gone := [name for name in old if name and name not in new]:
            return f"It had the {what} {first_few(gone)}, and now {first_few(new) or 'none'}."
        if old and (added := [name for name in new if name not in old]):
            return f"It had {len(old)} {what}, and now also {first_few(added)}."
    is_signal = now.labels_fingerprint() == then.labels_fingerprint
    return "The signal differs." if is_signal else "The recordings or their labels differ."
