"""Opening the MLflow store: the workspace's database, or the one in MLFLOW_TRACKING_URI."""

import logging
import os
import re
import sqlite3
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from har import files
from har.imports import heavy_imports
from har.process import in_command
from har.tracking.workspace import Workspace, sqlite_url

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "har"


@dataclass(frozen=True)
class Store:
    client: "MlflowClient"
    experiment_id: str


def configured_uri() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def is_remote(uri: str | None) -> bool:
    """A server, as opposed to a database."""
    return uri is not None and uri.startswith(("http://", "https://"))


def without_passwords(text: str) -> str:
    """Also in an address that lacks its scheme, or that has the password in its query."""
    text = re.sub(r"(?i)([?&]\w*password=)[^&\s]+", r"\1***", text)
    return re.sub(r"(://[^/\s:@]*:|:(?!//))\S*@", r"\1***@", text)


def brief(error: Exception) -> str:
    """One line. For a network fault, just the system's words, such as 'Connection refused'."""
    inner: BaseException | None = error
    while inner := inner and (inner.__cause__ or inner.__context__):
        if isinstance(inner, OSError) and inner.strerror:
            return inner.strerror
    return without_passwords(str(error)).strip().partition("\n")[0][:200]


def import_mlflow() -> type["MlflowClient"]:
    # MLflow's own patience would hold up a command's end for minutes when a server is down.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    with heavy_imports() if in_command() else nullcontext():  # it changes the garbage collector
        from mlflow import MlflowClient

        if not is_remote(configured_uri()):  # MLflow would load it later, and more slowly
            import mlflow.store.tracking.sqlalchemy_store  # noqa: F401

    for library in ("mlflow", "alembic"):
        logging.getLogger(library).setLevel(logging.CRITICAL)  # what matters is raised
    return MlflowClient


def open_store(workspace: Workspace) -> Store:
    connect = import_mlflow()
    if uri := configured_uri():
        client = connect(uri)
        return Store(client, _experiment(client, None))
    # Two commands that open a new database at once would break it for good.
    with FileLock(workspace.root / "mlflow.db.lock"):
        if not workspace.mlflow_db.exists():
            _create_database(workspace.mlflow_db)
        client = connect(sqlite_url(workspace.mlflow_db))
        experiment_id = _experiment(client, workspace.artifacts.as_uri())
        _follow_move(workspace, experiment_id)
    return Store(client, experiment_id)


def _create_database(path: Path) -> None:
    """Under another name first: a kill during the migrations would leave it unusable."""
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine, event

    with files.replacing(path) as scratch:
        engine = create_engine(sqlite_url(scratch))
        # Hundreds of small transactions; none needs to wait for the disk.
        event.listen(engine, "connect", lambda link, _: link.execute("PRAGMA synchronous=OFF"))
        _initialize_tables(engine)
        engine.dispose()


def _experiment(client: "MlflowClient", artifacts: str | None) -> str:
    from mlflow.exceptions import MlflowException

    experiment = client.get_experiment_by_name(EXPERIMENT)
    if experiment is None:
        kind = {"mlflow.experimentKind": "custom_model_development"}
        try:
            return client.create_experiment(EXPERIMENT, artifacts, kind)
        except MlflowException:
            experiment = client.get_experiment_by_name(EXPERIMENT)  # another command was first
            if experiment is None:
                raise
    if experiment.lifecycle_stage == "deleted":
        client.restore_experiment(experiment.experiment_id)
    return str(experiment.experiment_id)


def _follow_move(workspace: Workspace, experiment_id: str) -> None:
    """MLflow stores absolute paths, and after a move it would write to the old place."""
    new = workspace.artifacts.as_uri()
    with closing(sqlite3.connect(workspace.mlflow_db, timeout=20)) as database, database:
        (old,) = database.execute(
            "SELECT artifact_location FROM experiments WHERE experiment_id = ?", [experiment_id]
        ).fetchone()
        if old != new and old.startswith("file:") and old.endswith(workspace.artifacts.name):
            database.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                [new, experiment_id],
            )
            database.execute(
                "UPDATE runs SET artifact_uri = ? || substr(artifact_uri, ?) "
                "WHERE experiment_id = ?",
                [new, len(old) + 1, experiment_id],
            )
