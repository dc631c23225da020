"""Finding the model that `models:/NAME/1`, `models:/NAME@alias` or `models:/MODEL_ID` names."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from har.datasets.cache import cache_folder
from har.errors import HarError, InputError
from har.tracking.record import BUNDLE
from har.tracking.store import MISSING, Store, brief, configured_uri, open_store, way_out
from har.tracking.transfer import download
from har.tracking.workspace import Workspace

FORMS = re.compile(
    r"models:/(?:(?P<id>m-[0-9a-f]{32})|(?P<name>[^/@]+)(?:/(?P<version>\d+|latest)|@(?P<alias>.+)))"
)


@dataclass(frozen=True)
class _Found:
    store: Store
    artifact_uri: str
    run_id: str


def names_a_model(run: object) -> bool:
    return str(run).startswith("models:")


def fetch_bundle(uri: str, workspace: Workspace) -> Path | None:
    """The bundle of the model at `uri`. None for one made from a run's `model/`, which has none.

    The registry is asked each time, since an alias moves. The files are downloaded once.
    """
    with _finding(uri, workspace) as found:
        folder = found.store.folder_of(found.artifact_uri)
        if folder is None:
            name = hashlib.sha256(found.artifact_uri.encode()).hexdigest()[:32]
            if not (folder := cache_folder() / "models" / name).is_dir():
                download(found.store, found.artifact_uri, folder)
    return folder / BUNDLE if (folder / BUNDLE).is_dir() else None


def source_run_id(uri: str, workspace: Workspace) -> str:
    with _finding(uri, workspace) as found:
        return found.run_id


@contextmanager
def _finding(uri: str, workspace: Workspace) -> Iterator[_Found]:
    if (parts := FORMS.fullmatch(uri)) is None:
        raise InputError(f"{uri} names no version. Write models:/NAME/1 or models:/NAME@alias.")
    unknown = InputError(
        f"MLflow has no model {uri}. Check its name and version, and that HAR_HOME or "
        "MLFLOW_TRACKING_URI is as when it was registered."
    )
    if not configured_uri() and not workspace.mlflow_db.exists():
        raise unknown
    try:
        yield _find(open_store(workspace), **parts.groupdict())
    except Exception as error:
        code = getattr(error, "error_code", None)
        if isinstance(error, LookupError) or code in (MISSING, "INVALID_PARAMETER_VALUE"):
            raise unknown from error
        raise HarError(
            f"Cannot get {uri} from MLflow: {brief(error)}\n{way_out(error, workspace)}"
        ) from error


def _find(store: Store, id: str, name: str, version: str, alias: str) -> _Found:
    client = store.client
    if id:
        model = client.get_logged_model(id)
        return _Found(store, model.artifact_location, model.source_run_id or "")
    if version == "latest":
        latest = client.get_registered_model(name).latest_versions
        version = str(sorted(int(each.version) for each in latest)[-1])
    if alias:
        found = client.get_model_version_by_alias(name, alias)
    else:
        found = client.get_model_version(name, version)
    uri = client.get_model_version_download_uri(name, found.version)
    return _Found(store, uri, found.run_id or "")
