"""Copies records into MLflow. It can be repeated at any time, and a failure never stops a run."""

import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from urllib.request import url2pathname

from har import files, terminal
from har.errors import InputError
from har.interrupts import uninterrupted
from har.tracking import view
from har.tracking.record import RESULT, Record
from har.tracking.store import Store, brief, open_store
from har.tracking.workspace import Workspace

if TYPE_CHECKING:
    from mlflow.entities import Run

RETRY_AFTER_S = 60
STATUSES = {
    "running": "RUNNING",
    "finished": "FINISHED",
    "failed": "FAILED",
    "killed": "KILLED",
    "pruned": "KILLED",  # with the tag pruned=true
}


class Mirror:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._store: Store | None = None
        self._run_ids: dict[str, str] = {}
        self._failed_at: float | None = None

    @property
    def store(self) -> Store:
        if self._store is None:
            self._store = open_store(self._workspace)
        return self._store

    def sync(self, record: Record) -> None:
        self._attempt(lambda: self._sync(record))

    def sync_family(self, record: Record) -> None:
        for member in record.family():
            self.sync(member)

    def close_abandoned(self) -> None:
        """Correct the runs that MLflow shows as running although their command has died."""
        self._attempt(lambda: self._catch_up([], "attributes.status = 'RUNNING'"))

    def catch_up(self) -> None:
        """Also bring in whatever was recorded while the store could not be reached."""
        places = self._workspace.runs, self._workspace.searches
        folders = [path.parent for place in places for path in sorted(place.glob(f"*/{RESULT}"))]
        self._attempt(lambda: self._catch_up(folders, ""))

    def _attempt(self, action: Callable[[], object]) -> None:
        if self._failed_at is not None and time.monotonic() < self._failed_at + RETRY_AFTER_S:
            return
        try:
            with uninterrupted():
                action()
        except Exception as error:
            if self._failed_at is None:
                terminal.warn(
                    f"MLflow could not be updated: {brief(error)}\nResults are still saved on "
                    "disk, and `python -m har.ui` adds them to MLflow once it works."
                )
            self._failed_at = time.monotonic()

    def _catch_up(self, folders: list[Path], only: str) -> None:
        runs = {run.data.tags.get("har.id"): run for run in self._search(only)}
        roots = (r.data.tags for r in runs.values() if "mlflow.parentRunId" not in r.data.tags)
        folders = folders + [Path(tags["har.folder"]) for tags in roots if "har.folder" in tags]
        for root in map(Record, dict.fromkeys(folders)):
            try:
                if not root.exists() or not root.mark_if_abandoned():
                    continue
                for record in root.family():
                    result = record.read()
                    run = runs.get(result["id"])
                    if run is None or run.data.tags.get("har.ended") != result["ended"]:
                        self._sync(record)
            except InputError as error:
                terminal.warn(str(error))

    def _search(self, only: str) -> list["Run"]:
        """Deleted runs too, so that they are not brought back."""
        from mlflow.entities import ViewType

        runs: list[Run] = []
        token = None
        while True:
            page = self.store.client.search_runs(
                [self.store.experiment_id], only, ViewType.ALL, page_token=token
            )
            runs += page
            if not (token := page.token):
                return runs

    def _sync(self, record: Record) -> None:
        from mlflow.entities import Metric, Param, RunTag

        if record.parent and view.is_only_fit(record):
            record = record.parent
        client, run = self.store.client, self._run_of(record)
        if run.info.lifecycle_stage == "deleted":
            return
        run_id, result = run.info.run_id, record.read()
        is_running = result["status"] == "running"
        if result["mlflow_run_id"] != run_id:
            record.update(mlflow_run_id=run_id)

        now = round(time.time() * 1000)
        metrics = [
            Metric(name, value, now, int(row["epoch"]))
            for row in view.curves(record)
            if row["epoch"] > run.data.metrics.get("epoch", 0)
            for name, value in row.items()
        ]
        final = {} if is_running else view.final_metrics(result)
        metrics += [Metric(k, v, now, 0) for k, v in final.items() if run.data.metrics.get(k) != v]
        parameters = {} if run.data.params else view.parameters(record)
        tags = view.tags(record)
        client.log_batch(
            run_id,
            metrics,
            [Param(*item) for item in parameters.items()],
            [RunTag(key, value) for key, value in tags.items() if run.data.tags.get(key) != value],
        )
        for outdated in ("error", "har.ended"):
            if outdated in run.data.tags and outdated not in tags:
                client.delete_tag(run_id, outdated)
        if is_running:
            if run.info.status != "RUNNING":
                client.update_run(run_id, "RUNNING")
            return
        self._copy_artifacts(record, run)
        client.set_terminated(run_id, STATUSES[result["status"]], _milliseconds(result["ended"]))
        client.set_tag(run_id, "har.ended", result["ended"])  # last: it says that all has arrived

    def _run_of(self, record: Record) -> "Run":
        """Found by the record's own id, so that a kill at any moment cannot double a run."""
        result = record.read()
        if result["id"] in self._run_ids:
            return self.store.client.get_run(self._run_ids[result["id"]])
        if not result["id"].isalnum():
            raise InputError(f"{record.folder / RESULT} has a damaged id. Restore the file.")
        if found := self._search(f"tags.`har.id` = '{result['id']}'"):
            run = found[0]
        else:
            tags = view.tags(record)
            if record.parent:
                tags["mlflow.parentRunId"] = self._run_of(record.parent).info.run_id
            started = _milliseconds(result["started"])
            run = self.store.client.create_run(
                self.store.experiment_id, started, tags, result["name"]
            )
        self._run_ids[result["id"]] = run.info.run_id
        return run

    def _copy_artifacts(self, record: Record, run: "Run") -> None:
        address = urlsplit(run.info.artifact_uri)
        for path in view.artifacts(record):
            relative = path.relative_to(record.folder)
            if address.scheme == "file":
                with files.replacing(Path(url2pathname(address.path)) / relative) as scratch:
                    files.link_or_copy(path, scratch)
            else:
                folder = relative.parent.as_posix() if relative.parent.name else None
                self.store.client.log_artifact(run.info.run_id, str(path), folder)


def _milliseconds(moment: str) -> int:
    return round(datetime.fromisoformat(moment).timestamp() * 1000)
