"""Deleting runs and searches from the disk, from MLflow and from Optuna."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from har import files
from har.errors import HarError, InputError
from har.tracking import registry
from har.tracking.logged_model import logged_model_of
from har.tracking.lookup import find_folder
from har.tracking.mirror import Mirror
from har.tracking.record import Record
from har.tracking.store import brief, configured_uri, way_out
from har.tracking.workspace import Workspace


def delete_runs(runs: Sequence[str]) -> Iterator[str]:
    """Delete runs or searches, yielding a line for each. All are checked before any is deleted."""
    workspace = Workspace.current()
    records = list(dict.fromkeys(_deletable(run, workspace) for run in runs))
    with ExitStack() as claims:
        for record in records:
            claims.enter_context(record.claimed())
    if workspace.runs.is_dir():
        workspace.count_runs()
    mirror = Mirror(workspace)
    for record in records:
        with record.claimed():
            kept = [] if _has_twin(record, workspace) else _delete_elsewhere(record, mirror)
        files.remove(record.folder)
        yield f"Deleted {record.folder}" + "".join(f", but kept {uri}" for uri in kept)


def _deletable(run: str, workspace: Workspace) -> Record:
    if registry.names_a_model(run):
        raise InputError(f"{run} is a registered model. Delete it in the MLflow UI.")
    record = Record(find_folder(run, download=False).resolve())
    if not record.exists():
        raise InputError(f"{record.folder} is no run or search of har, so it is kept.")
    if whole := next((folder for folder in record.folder.parents if _owns(folder, record)), None):
        raise InputError(f"{record.folder} is a part of {whole}. Delete that, or nothing.")
    if workspace.root.is_relative_to(record.folder):
        raise InputError(f"{record.folder} holds the whole workspace. Delete it yourself.")
    for path in record.folder.rglob("result.json"):
        if path.parent != record.folder and not _owns(record.folder, Record(path.parent)):
            raise InputError(f"{record.folder} holds another run, {path.parent}. Move that first.")
    return record


def _owns(folder: Path, record: Record) -> bool:
    first = record.folder.relative_to(folder).parts[0]
    is_a_part = first in ("fits", "final", "folds", "trials") or first.startswith("best")
    return is_a_part and Record(folder).exists()


def _has_twin(record: Record, workspace: Workspace) -> bool:
    """Whether another folder has this record's id, as a copy and its original do.

    The two share an MLflow run and a study, which must then stay.
    """
    own = record.read()["id"]
    for other in map(Record, workspace.folders()):
        with suppress(InputError):
            is_same_run = other.exists() and other.read()["id"] == own
            if is_same_run and not other.folder.samefile(record.folder):
                return True
    return False


def _delete_elsewhere(record: Record, mirror: Mirror) -> list[str]:
    """Delete a record from MLflow and Optuna. Returns the registered models that are kept."""
    workspace, kept = mirror.workspace, []
    if searches := [own for own in record.family() if own.read()["kind"] == "search"]:
        from har.search.storage import open_storage

        open_storage(workspace)  # a database that is down is met before anything has gone
    if configured_uri() or workspace.mlflow_db.exists():
        try:
            kept = _delete_from_mlflow(record, mirror)
        except Exception as error:
            raise HarError(
                f"{record.folder} is kept, since MLflow could not delete it: {brief(error)}\n"
                + way_out(error, workspace)
            ) from error
    for search in searches:
        from har.search.study import delete_study

        delete_study(workspace, search.read())
    return kept


def _delete_from_mlflow(record: Record, mirror: Mirror) -> list[str]:
    """Delete a record's MLflow runs. Returns the registered models that are kept.

    A server frees the runs' files at its next `mlflow gc`.
    """
    store, client, kept = mirror.store, mirror.store.client, []
    for run in mirror.runs_of(record):
        places, run_id = [run.info.artifact_uri], run.info.run_id
        if versions := client.search_model_versions(f"run_id = '{run_id}'"):
            kept += [f"models:/{version.name}/{version.version}" for version in versions]
            places = []
        elif model := logged_model_of(store, run):
            client.delete_logged_model(model.model_id)
            places.append(model.artifact_location)
        if run.info.lifecycle_stage != "deleted":
            client.delete_run(run_id)
        for folder in filter(None, map(store.folder_of, places)):
            if folder.is_relative_to(store.workspace.artifacts):
                files.remove(folder)
    return kept
