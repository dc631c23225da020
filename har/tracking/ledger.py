"""What a workspace has already sent to a store.

It tells a run that `mlflow gc` removed from one that never arrived, and lets a catch-up skip an
unchanged folder without asking MLflow.
"""

from collections.abc import Mapping
from pathlib import Path

from har.tracking.database import transaction
from har.tracking.workspace import Workspace

RUNNING = "running"
SERVERS = "mlflow.db-servers"
TABLES = """
CREATE TABLE IF NOT EXISTS har_runs_v1 (store, id, run_id, PRIMARY KEY (store, id));
CREATE TABLE IF NOT EXISTS har_folders_v1 (store, folder, stamp, PRIMARY KEY (store, folder));
"""


class Ledger:
    def __init__(self, path: Path, store: str, workspace: Path) -> None:
        self._path, self._store, self._workspace = path, store, workspace
        with transaction(path) as connection:
            connection.executescript(TABLES)

    def run_id(self, record_id: str) -> str | None:
        with transaction(self._path) as connection:
            query = "SELECT run_id FROM har_runs_v1 WHERE store = ? AND id = ?"
            row = connection.execute(query, [self._store, record_id]).fetchone()
        return str(row[0]) if row else None

    def latest_run_id(self) -> str | None:
        with transaction(self._path) as connection:
            query = "SELECT run_id FROM har_runs_v1 WHERE store = ? ORDER BY rowid DESC"
            row = connection.execute(query, [self._store]).fetchone()
        return str(row[0]) if row else None

    def add_runs(self, run_ids: Mapping[str, str]) -> None:
        """Note the MLflow run id of each record, given by the record's id."""
        with transaction(self._path) as connection:
            rows = [(self._store, *pair) for pair in run_ids.items()]
            connection.executemany("INSERT OR IGNORE INTO har_runs_v1 VALUES (?, ?, ?)", rows)

    def stamps(self) -> dict[Path, str]:
        """Each run folder's stamp from when MLflow last had all of it, or else RUNNING or ''."""
        with transaction(self._path) as connection:
            query = "SELECT folder, stamp FROM har_folders_v1 WHERE store = ?"
            rows = connection.execute(query, [self._store]).fetchall()
        return {self._workspace / folder: stamp for folder, stamp in rows}

    def set_stamp(self, folder: Path, stamp: str) -> None:
        """Note a folder's stamp.

        A folder in the workspace is stored by its relative path, which survives a move.
        """
        if folder.is_relative_to(self._workspace):
            folder = folder.relative_to(self._workspace)
        with transaction(self._path) as connection:
            row = self._store, str(folder), stamp
            connection.execute("REPLACE INTO har_folders_v1 VALUES (?, ?, ?)", row)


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
    if folder.is_relative_to(workspace.root):
        folder = folder.relative_to(workspace.root)
    for path in filter(Path.exists, (workspace.mlflow_db, workspace.root / SERVERS)):
        with transaction(path) as connection:
            connection.executescript(TABLES)
            connection.execute("DELETE FROM har_folders_v1 WHERE folder = ?", [str(folder)])
