"""What MLflow's API cannot do to the workspace's own `mlflow.db`."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from har import files
from har.tracking.workspace import Workspace, sqlite_url

ARTIFACT_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


@contextmanager
def transaction(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(path, timeout=20)) as connection, connection:
        yield connection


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
