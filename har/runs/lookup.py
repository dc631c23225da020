"""What `RUN` names: a run's or a search's folder, a bundle, an MLflow run id, or `models:/`."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from har.data.cache import cache_folder
from har.errors import InputError
from har.runs.record import BUNDLE, RESULT, Record
from har.runs.workspace import Workspace
from har.tracking.ledger import own_folders

if TYPE_CHECKING:
    from har.tracking.store import Store

BUNDLE_DESCRIPTION = "bundle.json"  # as in inference.bundle, which would import torch
WHAT = "Give a run's folder, a search's folder, a bundle, an MLflow run id or models:/NAME/VERSION"
MODEL_URI = re.compile(
    r"models:/(?:(?P<id>m-[0-9a-f]{32})|(?P<name>[^/@]+)(?:/(?P<version>\d+|latest)|@(?P<alias>.+)))"
)


def names_a_model(run: object) -> bool:
    return str(run).startswith("models:")


def find_folder(run: str | os.PathLike[str], *, download: bool = True) -> Path:
    """The folder that `run` names. With `download`, one that only MLflow has is fetched."""
    path, workspace = Path(run).expanduser(), Workspace.current()
    if names_a_model(run):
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
    if names_a_model(run) and (own := _bundle_of_model(str(run), Workspace.current())):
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
    if (status := record.result.status) != "finished":
        raise InputError(f"{folder} has no model: its status is '{status}'. Run it to its end.")
    raise InputError(
        f"{folder} keeps no model: a search's trials drop theirs, and a comparison names no "
        "winner. Give the search's folder, or one of the comparison's trials/."
    )


@contextmanager
def _asking_mlflow(wanted: str, workspace: Workspace) -> Iterator["Store"]:
    """The store, for a block that looks for `wanted` in it. A LookupError means that it is not."""
    from har.tracking import store  # a folder is found without Hydra and MLflow

    unknown = InputError(
        f"MLflow has no {wanted}. Check the spelling, and that HAR_HOME or MLFLOW_TRACKING_URI is "
        "as when it was made."
    )
    if not store.configured_uri() and not workspace.mlflow_db.exists():
        raise unknown
    with store.explaining(f"Cannot get the {wanted} from MLflow", workspace):
        try:
            yield store.open_store(workspace)
        except Exception as error:
            code = getattr(error, "error_code", None)
            if isinstance(error, LookupError) or code in (store.MISSING, "INVALID_PARAMETER_VALUE"):
                raise unknown from error
            raise


def _find_model(store: "Store", uri: str) -> tuple[str, str | None]:
    """The address of a model's files, and its run's id. Not cached, since an alias moves."""
    client = store.client
    if (parts := MODEL_URI.fullmatch(uri)) is None:
        raise InputError(f"{uri} names no version. Write models:/NAME/1 or models:/NAME@alias.")
    model_id, name, version, alias = parts.groups()
    if model_id:
        model = client.get_logged_model(model_id)
        return model.artifact_location, model.source_run_id
    if version == "latest":
        latest = client.get_registered_model(name).latest_versions
        version = str(sorted(int(each.version) for each in latest)[-1])
    if alias:
        found = client.get_model_version_by_alias(name, alias)
    else:
        found = client.get_model_version(name, version)
    return client.get_model_version_download_uri(name, found.version), found.run_id


def _bundle_of_model(uri: str, workspace: Workspace) -> Path | None:
    """A model's bundle, downloaded once. None for one made from a run's `model/`: it has none."""
    with _asking_mlflow(f"model {uri}", workspace) as store:
        address, _ = _find_model(store, uri)
        if (folder := store.folder_of(address)) is None:
            folder = cache_folder() / "models" / hashlib.sha256(address.encode()).hexdigest()[:32]
            if not folder.is_dir():
                store.download(address, folder)
    return folder / BUNDLE if (folder / BUNDLE).is_dir() else None


def _run_of_model(uri: str, workspace: Workspace) -> Path:
    with _asking_mlflow(f"model {uri}", workspace) as store:
        _, run_id = _find_model(store, uri)
    if run_id:
        with suppress(InputError):
            return _by_mlflow_id(run_id, workspace)
    raise InputError(
        f"{uri} has no run of har: it was deleted, or the model is not har's. To score a model "
        "whose run is gone, use python -m har.evaluate."
    )


def _by_mlflow_id(run_id: str, workspace: Workspace, download: bool = True) -> Path:
    for folder in own_folders(workspace):  # needs no server, and survives a move
        for path in folder.rglob(RESULT):
            if f'"mlflow_run_id": "{run_id}"' in path.read_text(encoding="utf-8", errors="replace"):
                return path.parent
    with _asking_mlflow(f"run of har with the id {run_id}", workspace) as store:
        return _from_store(store, run_id, download)


def _from_store(store: "Store", run_id: str, download: bool = True) -> Path:
    run = store.client.get_run(run_id)
    tags = run.data.tags
    own, record = tags["har.id"], Record(Path(tags.get("har.folder", "")))  # a server has no path
    if record.exists() and record.result.id == own:
        return record.folder
    if not download:
        raise InputError(f"The run {run_id} has no folder on this machine. Use the MLflow UI.")
    if tags["kind"] == "search":
        only = f"tags.`mlflow.parentRunId` = '{run_id}' and tags.stage = 'refit'"
        newest = store.client.search_runs([run.info.experiment_id], only)[0]
        return _from_store(store, newest.info.run_id)
    folder = cache_folder() / "runs" / run_id
    store.download(run.info.artifact_uri, folder)
    if not Record(folder).exists():
        raise LookupError(run_id)
    return folder
