"""har's own SQL: the ledger, and what MLflow's client cannot do to the workspace's database.

The ledger notes what a workspace has sent to a store. It tells a run that `mlflow gc` removed from
one that never arrived, and lets a catch-up skip an unchanged folder without asking MLflow.
"""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from har import files
from har.runs.workspace import Workspace, sqlite_url

RUNNING = "running"
SERVERS = "mlflow.db-servers"
TABLES = """
CREATE TABLE IF NOT EXISTS har_runs_v1 (store, id, run_id, PRIMARY KEY (store, id));
CREATE TABLE IF NOT EXISTS har_folders_v1 (store, folder, stamp, PRIMARY KEY (store, folder));
"""
ARTIFACT_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
# `gone` holds the ids of runs and models.
ERASED = (
    *((own, "run_uuid IN gone") for own in ("metrics", "latest_metrics", "params", "tags", "runs")),
    ("logged_model_metrics", "model_id IN gone OR run_id IN gone"),
    ("logged_model_tags", "model_id IN gone"),
    ("logged_models", "model_id IN gone"),
    ("inputs", "source_id IN gone OR destination_id IN gone"),
    # Also those that `mlflow gc` left without their run.
    ("inputs", "destination_type = 'RUN' AND destination_id NOT IN (SELECT run_uuid FROM runs)"),
    ("input_tags", "input_uuid NOT IN (SELECT input_uuid FROM inputs)"),
    ("datasets", "dataset_uuid NOT IN (SELECT source_id FROM inputs)"),
)


@contextmanager
def transaction(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(path, timeout=20)) as connection, connection:
        yield connection


def _execute(path: Path, statement: str, *values: str) -> list[Any]:
    with transaction(path) as connection:
        return connection.execute(statement, values).fetchall()


class Ledger:
    """What `store` has got, noted in the database at `path`."""

    def __init__(self, path: Path, store: str, workspace: Path) -> None:
        self._path, self._store, self._workspace = path, store, workspace
        with transaction(path) as connection:
            connection.executescript(TABLES)

    def run_id(self, record_id: str) -> str | None:
        query = "SELECT run_id FROM har_runs_v1 WHERE store = ? AND id = ?"
        return next((own for (own,) in _execute(self._path, query, self._store, record_id)), None)

    def latest_run_id(self) -> str | None:
        query = "SELECT run_id FROM har_runs_v1 WHERE store = ? ORDER BY rowid DESC LIMIT 1"
        return next((own for (own,) in _execute(self._path, query, self._store)), None)

    def add_runs(self, run_ids: Mapping[str, str]) -> None:
        """Note the MLflow run id of each record, given by the record's id."""
        with transaction(self._path) as connection:
            connection.executemany(
                "INSERT INTO har_runs_v1 VALUES (?, ?, ?) "
                "ON CONFLICT (store, id) DO UPDATE SET run_id = excluded.run_id",
                [(self._store, *pair) for pair in run_ids.items()],
            )

    def stamps(self) -> dict[Path, str]:
        """Each run folder's stamp from when MLflow last had all of it, or else RUNNING or ''."""
        query = "SELECT folder, stamp FROM har_folders_v1 WHERE store = ?"
        return {self._workspace / at: own for at, own in _execute(self._path, query, self._store)}

    def set_stamp(self, folder: Path, stamp: str) -> None:
        row = self._store, _as_noted(folder, self._workspace), stamp
        _execute(self._path, "REPLACE INTO har_folders_v1 VALUES (?, ?, ?)", *row)


def _as_noted(folder: Path, workspace: Path) -> str:
    """A folder in the workspace is noted by its relative path, which survives a move."""
    return str(folder.relative_to(workspace) if folder.is_relative_to(workspace) else folder)


def own_folders(workspace: Workspace) -> list[Path]:
    """The workspace's runs and searches, also those that lie elsewhere and went to a server."""
    folders = workspace.folders()
    if (path := workspace.root / SERVERS).exists():
        with transaction(path) as connection:
            connection.executescript(TABLES)
            rows = connection.execute("SELECT folder FROM har_folders_v1").fetchall()
        folders += [workspace.root / folder for (folder,) in rows]
    return list(dict.fromkeys(folders))


def forget_folder(workspace: Workspace, folder: Path) -> None:
    """Take a folder out of the ledgers, since its name may be a person's."""
    noted = _as_noted(folder, workspace.root)
    for path in filter(Path.exists, (workspace.mlflow_db, workspace.root / SERVERS)):
        with transaction(path) as connection:
            connection.executescript(TABLES)
            connection.execute("DELETE FROM har_folders_v1 WHERE folder = ?", [noted])


def create(path: Path) -> None:
    """Create MLflow's database, under another name first: a kill midway would leave it unusable."""
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine, event

    with files.replacing(path) as scratch:
        engine = create_engine(sqlite_url(scratch))
        # Hundreds of small transactions; none needs to wait for the disk.
        event.listen(engine, "connect", lambda link, _: link.execute("PRAGMA synchronous=OFF"))
        _initialize_tables(engine)
        engine.dispose()


def follow_move(workspace: Workspace) -> None:
    """Update MLflow's absolute paths after a workspace has moved, or it writes to the old place."""
    new = workspace.artifacts.as_uri()
    with transaction(workspace.mlflow_db) as connection:
        places = connection.execute("SELECT DISTINCT artifact_location FROM experiments")
        for (old,) in places.fetchall():
            if old == new or not old.startswith("file:") or not old.endswith("/mlartifacts"):
                continue
            was = Workspace(Path(url2pathname(urlsplit(old).path)).parent)
            if was.artifacts.exists() and not was.mlflow_db.exists():
                continue  # a place that the user chose, and no workspace that was moved or copied
            for table, column in ARTIFACT_COLUMNS:
                _replace_start(connection, table, column, old, new)
            starts = f"{was.root}{os.sep}", f"{workspace.root}{os.sep}"
            _replace_start(connection, "tags", "value", *starts, only="key = 'har.folder'")


def _replace_start(
    connection: sqlite3.Connection, table: str, column: str, old: str, new: str, only: str = "1"
) -> None:
    connection.execute(
        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
        f"WHERE substr({column}, 1, length(:old)) = :old AND {only}",
        {"old": old, "new": new},
    )


def remove_parameters(workspace: Workspace, run_id: str, keys: Iterable[str]) -> None:
    with transaction(workspace.mlflow_db) as connection:
        connection.executemany(
            "DELETE FROM params WHERE run_uuid = ? AND key = ?", [(run_id, key) for key in keys]
        )


def erase_runs(workspace: Workspace, run_ids: Iterable[str]) -> None:
    """Remove every row of these runs, and of their deleted models. MLflow only marks them."""
    with transaction(workspace.mlflow_db) as connection:
        connection.execute("CREATE TEMP TABLE gone (id)")
        connection.executemany("INSERT INTO gone VALUES (?)", [(own,) for own in run_ids])
        theirs = "SELECT model_id FROM logged_models WHERE source_run_id IN gone"
        # A model that stays loses these, as they name the study's folder or file.
        connection.execute(f"DELETE FROM logged_model_params WHERE model_id IN ({theirs})")
        connection.execute(f"INSERT INTO gone {theirs} AND lifecycle_stage = 'deleted'")
        for table, condition in ERASED:
            connection.execute(f"DELETE FROM {table} WHERE {condition}")


def compact(path: Path) -> None:
    """Rewrite a database, since deleted rows stay in its free pages and in its log."""
    with transaction(path) as connection:
        connection.execute("VACUUM")
        is_busy, *_ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    if is_busy:
        raise sqlite3.OperationalError("database is locked")
