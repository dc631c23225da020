"""What `RUN` names: a run's or a search's folder, a bundle, an MLflow run id, or `models:/`."""

import os
import re
from contextlib import suppress
from pathlib import Path

from har.data.cache import cache_folder
from har.errors import HarError, InputError
from har.runs.record import BUNDLE, RESULT, Record
from har.runs.workspace import Workspace
from har.tracking import artifacts, models
from har.tracking.ledger import own_folders
from har.tracking.store import brief, configured_uri, open_store

BUNDLE_DESCRIPTION = "bundle.json"  # as in inference.bundle, which would import torch
WHAT = "Give a run's folder, a search's folder, a bundle, an MLflow run id or models:/NAME/VERSION"


def find_folder(run: str | os.PathLike[str], *, download: bool = True) -> Path:
    """The folder that `run` names. With `download`, one that only MLflow has is fetched."""
    path, workspace = Path(run).expanduser(), Workspace.current()
    if models.names_a_model(run):
        return _run_of_model(str(run), workspace)
    if path.is_file() and path.name in (RESULT, BUNDLE_DESCRIPTION):
        return path.parent
    for folder in (path, workspace.root / path, workspace.runs / path, workspace.searches / path):
        if folder.is_dir():
            return folder
    if re.fullmatch(r"[0-9a-f]{32}", str(run)):
        return _by_mlflow_id(str(run), workspace, download)
    raise InputError(f"{run} is not a folder. {WHAT}.")


def find_bundle(run: str | os.PathLike[str]) -> Path:
    """The folder of the bundle that `run` names. A search's bundle is its winner's."""
    if models.names_a_model(run) and (own := models.fetch_bundle(str(run), Workspace.current())):
        return own
    folder = find_folder(run)
    record = Record(folder)
    if not record.exists():
        if (folder / BUNDLE_DESCRIPTION).exists() or folder.name == BUNDLE:
            return folder
        raise InputError(f"{folder} holds no model. {WHAT}.")
    for bundle in (record.bundle, record.child("best").bundle):
        if bundle.is_dir():
            return bundle
    if (status := record.read()["status"]) != "finished":
        raise InputError(f"{folder} has no model: its status is '{status}'. Run it to its end.")
    raise InputError(
        f"{folder} keeps no model: a search's trials drop theirs, and a comparison names no "
        "winner. Give the search's folder, or one of the comparison's trials/."
    )


def _run_of_model(uri: str, workspace: Workspace) -> Path:
    if run_id := models.source_run_id(uri, workspace):
        with suppress(InputError):
            return _by_mlflow_id(run_id, workspace)
    raise InputError(
        f"{uri} has no run of har: it was deleted, or the model is not har's. To score a model "
        "whose run is gone, use python -m har.evaluate."
    )


def _by_mlflow_id(run_id: str, workspace: Workspace, download: bool = True) -> Path:
    unknown = InputError(
        f"MLflow has no run of har with the id {run_id}. Check the id, and that HAR_HOME or "
        "MLFLOW_TRACKING_URI is as when it was trained."
    )
    for folder in own_folders(workspace):  # needs no server, and survives a move
        for path in folder.rglob(RESULT):
            if f'"mlflow_run_id": "{run_id}"' in path.read_text(encoding="utf-8", errors="replace"):
                return path.parent
    if not configured_uri() and not workspace.mlflow_db.exists():
        raise unknown
    try:
        return _from_store(run_id, workspace, download)
    except LookupError as error:
        raise unknown from error
    except HarError:
        raise
    except Exception as error:
        if getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST":
            raise unknown from error
        raise HarError(
            f"Cannot get the run {run_id} from MLflow: {brief(error)}. Give its folder instead."
        ) from error


def _from_store(run_id: str, workspace: Workspace, download: bool = True) -> Path:
    store = open_store(workspace)
    run = store.client.get_run(run_id)
    tags = run.data.tags
    own, record = tags["har.id"], Record(Path(tags.get("har.folder", "")))  # a server has no path
    if record.exists() and record.read().get("id") == own:
        return record.folder
    if not download:
        raise InputError(f"The run {run_id} has no folder on this machine. Use the MLflow UI.")
    if tags["kind"] == "search":
        only = f"tags.`mlflow.parentRunId` = '{run_id}' and tags.stage = 'refit'"
        newest = store.client.search_runs([run.info.experiment_id], only)[0]
        return _from_store(newest.info.run_id, workspace)
    folder = cache_folder() / "runs" / run_id
    artifacts.download(store, run.info.artifact_uri, folder)
    if not Record(folder).exists():
        raise LookupError(run_id)
    return folder
