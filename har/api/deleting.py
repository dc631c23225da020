"""Deleting runs and searches from the disk, from MLflow and from Optuna."""

import logging
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from har import files
from har.errors import HarError, InputError
from har.runs.lookup import find_folder, names_a_model
from har.runs.record import BUNDLE, Record
from har.runs.workspace import Workspace
from har.tracking import ledger
from har.tracking.mirror import Mirror
from har.tracking.models import logged_model_of
from har.tracking.nameless import forget_people
from har.tracking.store import Store, brief, configured_uri, explaining, open_own_store, open_store

if TYPE_CHECKING:
    from mlflow.entities import Run

logger = logging.getLogger(__name__)


def delete_runs(runs: Sequence[str]) -> Iterator[str]:
    """Delete runs or searches, yielding a line for each. All are checked before any is deleted."""
    workspace = Workspace.current()
    records = list(dict.fromkeys(_deletable(run, workspace) for run in runs))
    with ExitStack() as claims:
        for record in records:
            claims.enter_context(record.claimed())
    if workspace.runs.is_dir():
        workspace.count_runs()
    for record in records:
        with record.claimed():
            # A copy and its original share an MLflow run and a study, which must then stay.
            kept = [] if record.has_twin(workspace) else _delete_elsewhere(record, workspace)
        files.remove(record.folder)
        yield f"Deleted {record.folder}" + "".join(f", but kept {uri}" for uri in kept)


def _deletable(run: str, workspace: Workspace) -> Record:
    if names_a_model(run):
        raise InputError(f"{run} is a registered model. Delete it in the MLflow UI.")
    folder = find_folder(run, download=False).absolute()
    if link := _link_to(folder, workspace):
        raise InputError(
            f"{link} is a link, so nothing is deleted. Remove the link yourself, or give the "
            f"run's own path, {folder.resolve()}, to delete all that is in it."
        )
    record = Record(folder.resolve())
    try:
        _ = record.result
    except InputError as error:
        raise InputError(
            f"{record.folder} is no run or search of har, or its result.json is damaged, so it is "
            "kept. Delete it yourself."
        ) from error
    if whole := next((folder for folder in record.folder.parents if _owns(folder, record)), None):
        raise InputError(f"{record.folder} is a part of {whole}. Delete that, or nothing.")
    if workspace.root.is_relative_to(record.folder):
        raise InputError(f"{record.folder} holds the whole workspace. Delete it yourself.")
    for other in record.records_inside():
        if other != record and not _owns(record.folder, other):
            raise InputError(f"{record.folder} holds another run, {other.folder}. Move that first.")
    return record


def _link_to(folder: Path, workspace: Workspace) -> Path | None:
    """The link through which `folder` is reached. runs/ and searches/ may lie on another disk."""
    places = workspace.root, workspace.runs, workspace.searches
    inside = [p for p in folder.parents if p.is_relative_to(workspace.root) and p not in places]
    return next((path for path in (folder, *inside) if path.is_symlink()), None)


def _owns(folder: Path, record: Record) -> bool:
    first = record.folder.relative_to(folder).parts[0]
    is_a_part = first in ("fits", "final", "folds", "trials") or first.startswith("best")
    return is_a_part and Record(folder).exists()


def _delete_elsewhere(record: Record, workspace: Workspace) -> list[str]:
    """Delete a record from MLflow and Optuna. Returns the registered models that are kept."""
    kept = []
    if searches := [own for own in record.family() if own.result.kind == "search"]:
        from har.search.storage import open_storage

        open_storage(workspace)  # a database that is down is met before anything has gone
    with explaining(f"{record.folder} is kept, since MLflow could not delete it", workspace):
        if configured_uri():
            kept += _delete_from(open_store(workspace), record)
        if workspace.mlflow_db.exists():  # it may have got the run before the server was set
            kept += _delete_from(open_own_store(workspace), record)
    for search in searches:
        from har.search.storage import delete_study

        delete_study(workspace, search.result)
    databases = [workspace.mlflow_db, workspace.root / ledger.SERVERS]
    try:
        ledger.forget_folder(workspace, record.folder)
        for path in filter(Path.exists, databases + [workspace.optuna_db] * bool(searches)):
            ledger.compact(path)
    except sqlite3.Error as error:
        raise HarError(
            f"{record.folder} is kept, since a database in {workspace.root} could not be cleared "
            f"of it: {error}. Close what is using it, see that the disk has room, and try again."
        ) from error
    return list(dict.fromkeys(kept))


def _delete_from(store: Store, record: Record) -> list[str]:
    """Delete a record's MLflow runs and their files. Returns the registered models that stay."""
    kept, runs = [], Mirror(store.workspace, store).runs_of(record)
    for run in runs:
        versions = store.client.search_model_versions(f"run_id = '{run.info.run_id}'")
        kept += [f"models:/{version.name}/{version.version}" for version in versions]
        locate = store.client.get_model_version_download_uri
        _keep_only(store, run, [locate(version.name, version.version) for version in versions])
        if run.info.lifecycle_stage != "deleted":
            store.client.delete_run(run.info.run_id)
    if store.is_the_workspaces:
        ledger.erase_runs(store.workspace, [run.info.run_id for run in runs])
    return kept


def _keep_only(store: Store, run: "Run", models: Sequence[str]) -> None:
    """Delete a run's files and its logged model, but not the `models`, given by their addresses."""
    start = f"{run.info.artifact_uri}/"
    inside = {uri.removeprefix(start).partition("/")[0] for uri in models if uri.startswith(start)}
    unneeded = {run.info.artifact_uri: inside}
    if (model := logged_model_of(store, run)) and model.artifact_location not in models:
        unneeded[model.artifact_location] = set()
    for folder in filter(None, map(store.folder_of, models)):
        if folder.resolve().is_relative_to(store.workspace.artifacts.resolve()):
            _make_independent(folder)
    for uri, kept in unneeded.items():
        try:
            store.remove(uri, kept)
        except Exception as error:  # each kind of storage raises its own
            if store.is_the_workspaces:
                raise
            logger.warning(f"The server keeps {uri} until its next `mlflow gc`: {brief(error)}")
    if model and model.artifact_location in unneeded:
        store.client.delete_logged_model(model.model_id)


def _make_independent(model: Path) -> None:
    """Give a model that outlives its run a bundle of its own, which lists nobody."""
    if (bundle := model.parent / BUNDLE).is_dir() and not (model / BUNDLE).exists():
        bundle.rename(model / BUNDLE)  # a version that was made from the run's model/
    try:
        forget_people(model)
    except InputError as error:
        logger.warning(f"The model in {model} still lists its people. {error}")
