"""Copies records into MLflow. It sends only what differs, so it can be repeated at any time."""

import logging
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from har import files
from har.errors import InputError
from har.tracking import view
from har.tracking.record import RESULT, Record
from har.tracking.store import Store, open_store
from har.tracking.workspace import Workspace

if TYPE_CHECKING:
    from mlflow.entities import Run

logger = logging.getLogger(__name__)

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

    @property
    def store(self) -> Store:
        if self._store is None:
            self._store = open_store(self._workspace)
        return self._store

    def abandoned(self) -> list[Record]:
        """Those that MLflow shows as running although their command has died, now so marked."""
        running = (run.data.tags for run in self._search("attributes.status = 'RUNNING'"))
        roots = (tags for tags in running if "mlflow.parentRunId" not in tags)
        return _not_in_use(Path(tags["har.folder"]) for tags in roots if "har.folder" in tags)

    def catch_up(self) -> None:
        """Bring in whatever was recorded while the store could not be reached."""
        places = self._workspace.runs, self._workspace.searches
        folders = [path.parent for place in places for path in sorted(place.glob(f"*/{RESULT}"))]
        for root in dict.fromkeys([*_not_in_use(folders), *self.abandoned()]):
            try:
                for record in self.outdated(root):
                    self.sync(record)
            except InputError as error:
                logger.warning(str(error))

    def outdated(self, root: Record) -> list[Record]:
        """Those of a family that MLflow lacks, or shows otherwise than they are."""
        found = defaultdict(list)
        for run in self._search(f"tags.`har.root` = '{_id_of(root)}'"):
            found[run.data.tags.get("har.id")].append(run)
        outdated = []
        for record in root.family():
            if not record.is_shown_in_parent():
                result = record.read()
                shown = self._only(found[result["id"]], result)
                if not shown or shown.data.tags.get("har.ended", "") != result["ended"]:
                    outdated.append(record)
        return outdated

    def _only(self, runs: Sequence["Run"], result: Mapping[str, Any]) -> "Run | None":
        """A server that hung may still act on a request that was given up, and so make a twin."""
        known = self._run_ids.get(result["id"], result["mlflow_run_id"])
        ordered = sorted(runs, key=lambda run: (run.info.run_id != known, _is_deleted(run)))
        for twin in ordered[1:]:
            if not _is_deleted(twin):
                self.store.client.delete_run(twin.info.run_id)
        return ordered[0] if ordered else None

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

    def sync(self, record: Record) -> None:
        from mlflow.entities import Metric, Param, RunTag

        if record.parent and record.is_shown_in_parent():
            record = record.parent
        client, run = self.store.client, self._run_of(record)
        if _is_deleted(run):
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
        run = self._only(self._search(f"tags.`har.id` = '{_id_of(record)}'"), result)
        if run is None:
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
                # From a copy: on Windows, the file could not be replaced during a slow upload.
                with tempfile.TemporaryDirectory() as copies:
                    copy = Path(copies, path.name)
                    files.when_unlocked(partial(shutil.copyfile, path, copy))
                    self.store.client.log_artifact(run.info.run_id, str(copy), folder)


def _not_in_use(folders: Iterable[Path]) -> list[Record]:
    records = []
    for record in map(Record, folders):
        try:
            if record.exists() and record.mark_if_abandoned():
                records.append(record)
        except InputError as error:
            logger.warning(str(error))
    return records


def _id_of(record: Record) -> str:
    """Safe to put in a query."""
    if not (own := str(record.read()["id"])).isalnum():
        raise InputError(f"{record.folder / RESULT} has a damaged id. Restore the file.")
    return own


def _is_deleted(run: "Run") -> bool:
    return bool(run.info.lifecycle_stage == "deleted")


def _milliseconds(moment: str) -> int:
    return round(datetime.fromisoformat(moment).timestamp() * 1000)
