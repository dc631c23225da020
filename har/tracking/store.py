"""The MLflow store, the workspace's or MLFLOW_TRACKING_URI's: its files, and why it may fail."""

import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from filelock import FileLock

from har import files
from har.config.overrides import shell_words
from har.errors import HarError
from har.process import heavy_imports
from har.runs.workspace import Workspace, sqlite_url
from har.tracking import ledger, pseudonyms
from har.tracking.ledger import SERVERS, Ledger, own_folders

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.store.artifact.artifact_repo import ArtifactRepository

EXPERIMENT = "har"
MISSING, DENIED = "RESOURCE_DOES_NOT_EXIST", "PERMISSION_DENIED"

Found = TypeVar("Found")
Contents = Mapping[str, Path | str]  # by relative name: a file, or the text of one
# Takes a local file, and the folder that it goes into.
Send = Callable[[str, str | None], object]


class Store:
    """A connection to MLflow."""

    def __init__(self, client: "MlflowClient", workspace: Workspace, uri: str | None) -> None:
        self.client, self.workspace = client, workspace
        self.is_the_workspaces = uri is None
        self._uri = uri

    @cached_property
    def ledger(self) -> Ledger:
        """The ledger of what this store has been sent.

        The workspace's own database holds its ledger, so both are backed up and rebuilt together.
        """
        if self._uri is None:
            return Ledger(self.workspace.mlflow_db, "", self.workspace.root)
        # A server that was set up anew at the same address has a younger first experiment.
        first = unless(lambda: self.client.get_experiment("0"), MISSING, DENIED)
        server = f"{without_passwords(self._uri)} {first.creation_time if first else ''}"
        return Ledger(self.workspace.root / SERVERS, server, self.workspace.root)

    @cached_property
    def secret(self) -> bytes:
        return pseudonyms.secret_of(self.workspace)

    @cached_property
    def people(self) -> set[str]:
        """Everyone in the workspace: a run may be named after someone whom it leaves out."""
        return pseudonyms.people_in(own_folders(self.workspace))

    def experiment(self, name: str) -> str:
        """The id of the experiment `name`, which is created or restored if need be."""
        from mlflow.exceptions import MlflowException

        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            artifacts = self.workspace.artifacts.as_uri() if self.is_the_workspaces else None
            kind = {"mlflow.experimentKind": "custom_model_development"}
            try:
                return self.client.create_experiment(name, artifacts, kind)
            except MlflowException:
                experiment = self.client.get_experiment_by_name(name)  # another command was first
                if experiment is None:
                    raise
        if experiment.lifecycle_stage == "deleted":
            self.client.restore_experiment(experiment.experiment_id)
        return str(experiment.experiment_id)

    def folder_of(self, artifact_uri: str) -> Path | None:
        """The folder that `artifact_uri` names, if it is on this machine."""
        address = urlsplit(artifact_uri)
        if address.scheme == "mlflow-artifacts" and self.is_the_workspaces:  # made in the UI
            return self.workspace.artifacts / address.path.lstrip("/")
        return Path(url2pathname(address.path)) if address.scheme == "file" else None

    def upload(self, run_id: str, uri: str, contents: Contents, send: Send) -> dict[str, str]:
        """Upload files one by one, so that a failure stops no other. Returns the causes, by name.

        Raises if MLflow itself has stopped answering.
        """
        local, failures = self.folder_of(uri), {}
        for name, content in contents.items():
            try:
                if local:
                    _place(content, local / name)
                else:
                    _send(content, PurePosixPath(name), send)
            except Exception as error:  # each kind of storage raises its own
                if isinstance(content, Path) and not content.exists():
                    continue  # a trial's spare files are removed as it ends
                self.client.get_run(run_id)
                failures[name] = brief(error)
        return failures

    def download(self, uri: str, target: Path) -> None:
        """Download all the artifacts under `uri`, as the folder `target`."""
        with files.replacing(target) as scratch:
            scratch.mkdir()
            source = local.as_uri() if (local := self.folder_of(uri)) else uri
            self._repository(source).download_artifacts("", str(scratch))

    def remove(self, uri: str, kept: Collection[str] = ()) -> None:
        """Delete the artifacts under `uri`, but not the top-level entries named in `kept`."""
        if (local := self.folder_of(uri)) is None:
            repository = self._repository(uri)
            for entry in repository.list_artifacts():
                if entry.path not in kept:
                    repository.delete_artifacts(entry.path)
        elif local.is_dir() and local.resolve().is_relative_to(self.workspace.artifacts.resolve()):
            for path in [p for p in local.iterdir() if p.name not in kept] if kept else [local]:
                files.remove(path)

    def _repository(self, uri: str) -> "ArtifactRepository":
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        return get_artifact_repository(uri, self.client.tracking_uri)


def _place(content: Path | str, target: Path) -> None:
    if isinstance(content, str):
        files.write_text(target, content)
    elif not (target.exists() and target.samefile(content)):
        with files.replacing(target) as scratch:
            files.link_or_copy(content, scratch)


def _send(content: Path | str, name: PurePosixPath, send: Send) -> None:
    """Upload a copy of a file: on Windows, a slow upload would block replacing the original."""
    with tempfile.TemporaryDirectory() as copies:
        copy = Path(copies, name.name)
        if isinstance(content, str):
            copy.write_text(content, encoding="utf-8")
        else:
            files.when_unlocked(partial(shutil.copyfile, content, copy))
        send(str(copy), str(name.parent) if name.parent.name else None)


def unless(ask: Callable[[], Found], *codes: str) -> Found | None:
    """The result of `ask()`, or None if MLflow answers with one of the error `codes`."""
    try:
        return ask()
    except Exception as error:
        if getattr(error, "error_code", None) in codes:
            return None
        raise


def configured_uri() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def user_name() -> str | None:
    """The name that signs in to the server."""
    from mlflow.utils.credentials import read_mlflow_creds

    in_address = re.match(r"https?://([^/:@]+):[^/]*@", configured_uri() or "")
    return read_mlflow_creds().username or (unquote(in_address[1]) if in_address else None)


def is_remote(uri: str | None) -> bool:
    """Whether `uri` names a server, as opposed to a database."""
    return uri is not None and uri.startswith(("http://", "https://"))


def without_passwords(text: str) -> str:
    """`text` with passwords masked, even in an address's query or one that lacks its scheme."""
    text = re.sub(r"(?i)([?&]\w*password=)[^&\s]+", r"\1***", text)
    return re.sub(r"(://[^/\s:@]*:|:(?!//))\S*@", r"\1***@", text)


def brief(error: Exception) -> str:
    """An error in one line. For a network fault, just the cause: 'Connection refused'."""
    inner: BaseException | None = error
    while inner := inner and (inner.__cause__ or inner.__context__):
        if isinstance(inner, OSError) and inner.strerror:
            return inner.strerror
    return without_passwords(str(error)).strip().partition("\n")[0][:200]


def way_out(error: Exception, workspace: Workspace) -> str:
    """Advice for a store that fails. The store holds notes and a registry that no folder has."""
    uri, text, code = configured_uri(), str(error).lower(), getattr(error, "error_code", None)
    if "out-of-date database schema" in text:
        address = without_passwords(uri) if uri else sqlite_url(workspace.mlflow_db)
        return (
            "Another version of MLflow wrote it. If that was a newer one, upgrade MLflow. "
            f"Otherwise back it up, and run: {shell_words(['mlflow', 'db', 'upgrade', address])}"
        )
    if code == "UNAUTHENTICATED" or "not authenticated" in text:
        return "Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD."
    if code == DENIED:
        return (
            "Ask the server's owner for the right to edit, or choose another tracking.experiment."
        )
    if uri:
        return "Start that server, or unset MLFLOW_TRACKING_URI."
    if "not a database" in text or "malformed" in text:
        return (
            "Restore it from a backup. If you move it away instead, it is rebuilt from the runs, "
            "but without your notes, tags and registered models."
        )
    if "database is locked" in text:
        return "Close the program that is writing to it."
    return f"Make {workspace.mlflow_db} and its folder writable, and check that the disk has room."


@contextmanager
def explaining(failure: str, workspace: Workspace) -> Iterator[None]:
    """Turn whatever MLflow raises in the block into `failure`, with its cause and a way out."""
    try:
        yield
    except HarError:
        raise
    except Exception as error:
        raise HarError(f"{failure}: {brief(error)}\n{way_out(error, workspace)}") from error


def import_mlflow() -> type["MlflowClient"]:
    # MLflow's own patience would hold up a command's end for minutes when a server is down.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    with heavy_imports():
        from mlflow import MlflowClient

        if not is_remote(configured_uri()):  # MLflow would load it later, and more slowly
            import mlflow.store.tracking.sqlalchemy_store  # noqa: F401

    for library in ("mlflow", "alembic"):
        logging.getLogger(library).setLevel(logging.CRITICAL)  # what matters is raised
    return MlflowClient


def open_store(workspace: Workspace) -> Store:
    if uri := configured_uri():
        return Store(import_mlflow()(uri), workspace, uri)
    return open_own_store(workspace)


def open_own_store(workspace: Workspace) -> Store:
    connect = import_mlflow()
    # Two commands that open a new database at once would break it for good.
    with FileLock(workspace.root / "mlflow.db.lock"):
        if not workspace.mlflow_db.exists():
            ledger.create(workspace.mlflow_db)
        client = connect(sqlite_url(workspace.mlflow_db))
        ledger.follow_move(workspace)
    return Store(client, workspace, None)
