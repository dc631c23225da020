"""Finding or making the one MLflow run of each record, and catching up on a workspace."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from har.errors import InputError
from har.runs.record import Record
from har.runs.result import HEADLINE
from har.runs.workspace import Workspace
from har.tracking import facts, models, row, view
from har.tracking.ledger import RUNNING
from har.tracking.store import DENIED, EXPERIMENT, MISSING, Store, open_store, unless, user_name

if TYPE_CHECKING:
    from mlflow.entities import Run

logger = logging.getLogger(__name__)


class Mirror:
    def __init__(self, workspace: Workspace, store: Store | None = None) -> None:
        self.workspace, self._store = workspace, store
        self._running: set[Path] = set()
        self._offered: set[tuple[str, tuple[str, ...]]] = set()

    @property
    def store(self) -> Store:
        if self._store is None:
            self._store = open_store(self.workspace)
        return self._store

    def latest_experiment(self) -> str:
        """The id of the experiment that this workspace last added a run to."""
        run = self._readable_run(self.store.ledger.latest_run_id())
        if run and not _is_deleted(run):
            return str(run.info.experiment_id)
        return self.store.experiment(EXPERIMENT)

    def abandoned(self) -> list[Record]:
        """The runs that MLflow shows as running although their command died. Marks them killed."""
        stamps = self.store.ledger.stamps()
        return _not_in_use(folder for folder, stamp in stamps.items() if stamp == RUNNING)

    def catch_up(self) -> None:
        """Bring in whatever MLflow lacks. An unchanged folder costs one look at its date."""
        ledger, problems = self.store.ledger, dict[type | str, InputError]()
        stamps = ledger.stamps()
        if stamps.get(self.workspace.mlflow_db) != view.VERSION:
            self._adopt_older_runs()
            ledger.set_stamp(self.workspace.mlflow_db, view.VERSION)
            stamps = ledger.stamps()
        folders = dict.fromkeys([*self.workspace.folders(), *stamps])
        for root in _not_in_use(f for f in folders if _stamp(f) not in (None, stamps.get(f))):
            try:
                self.settle(root)
            except InputError as error:
                problems[row.kind_of(error)] = error
        for problem in problems.values():
            logger.warning(str(problem))

    def _adopt_older_runs(self) -> None:
        """Add the runs of release 0.1.0, which kept no ledger, to the ledger.

        They may lie anywhere. One that has lost its folder only gains its `score`.
        """
        from mlflow.entities import Metric

        client, ledger, now = self.store.client, self.store.ledger, round(time.time() * 1000)
        experiment = unless(lambda: client.get_experiment_by_name(EXPERIMENT), DENIED)
        for run in self._search(experiment.experiment_id, "") if experiment else ():
            tags, metrics = run.data.tags, run.data.metrics
            if "har.folder" not in tags or "mlflow.parentRunId" in tags or row.WRITTEN in tags:
                continue
            if Record(folder := Path(tags["har.folder"])).exists():
                ledger.set_stamp(folder, "")
            elif HEADLINE in metrics and "score" not in metrics and not _is_deleted(run):
                score = [Metric(n, metrics[HEADLINE], now, 0) for n in ("score", "test_score")]
                unless(lambda: client.log_batch(run.info.run_id, score), DENIED)  # noqa: B023

    def settle(self, root: Record) -> None:
        """Sync all of a run or search that is outdated, and note that nothing is left."""
        failure = None
        for record in self.outdated(root):
            try:
                self.sync(record)
            except InputError as error:
                failure = error
        if failure:
            self.store.ledger.set_stamp(root.folder, "")
            raise failure
        if root.result.status != "running":
            self.store.ledger.set_stamp(root.folder, _stamp(root.folder) or "")

    def outdated(self, root: Record) -> list[Record]:
        """The records of a run or search that MLflow lacks, or shows otherwise than they are."""
        found, outdated, ids = defaultdict(list), [], {}
        for run in self.runs_of(root):
            found[run.data.tags.get("har.id")].append(run)
        for record in root.family():
            if not record.is_shown_in_parent():
                shown = self._only(found[own := record.result.id], record)
                if shown:
                    ids[own] = shown.info.run_id
                if not shown or shown.data.tags.get(row.ARRIVED) != view.state(record):
                    outdated.append(record)
        self.store.ledger.add_runs(ids)
        return outdated

    def runs_of(self, root: Record) -> list["Run"]:
        """All that MLflow has of a run or search."""
        only = f"tags.`har.root` = '{root.result.id}'"
        if run := self._by_id(root):
            return self._search(run.info.experiment_id, only)
        name = root.result.tracking.experiment or EXPERIMENT
        experiment = unless(lambda: self.store.client.get_experiment_by_name(name), DENIED)
        return self._search(experiment.experiment_id, only) if experiment else []

    def sync(self, record: Record) -> None:
        if record.parent and record.is_shown_in_parent():
            record = record.parent
        run = self._run_of(record)
        if run is None or _is_deleted(run):
            return
        if (result := record.result).mlflow_run_id != run.info.run_id:
            record.update(mlflow_run_id=run.info.run_id)
        if result.status == "running" and record.root.folder not in self._running:
            self.store.ledger.set_stamp(record.root.folder, RUNNING)
            self._running.add(record.root.folder)
        if record.parent is None:
            self._offer_columns(record, run)
        if result.winner and (best := record.child("best")).is_finished():
            self._show_winners_model(best, run)
        row.update_row(self.store, record, run)

    def _offer_columns(self, root: Record, run: "Run") -> None:
        searched = [*facts.settings(root).get("sweep", {}).get("space", {})]
        names = view.safe_names(dict.fromkeys(facts.varied_settings(root) or searched))
        offer = run.info.experiment_id, tuple(names.values())
        if offer not in self._offered:
            row.offer_columns(self.store, *offer)
            self._offered.add(offer)

    def _show_winners_model(self, best: Record, search: "Run") -> None:
        run = self._run_of(best)
        if run and models.MODEL_ID not in run.data.tags and best.model.is_dir():
            try:
                self.sync(best)
            except InputError:  # its own sync meets the fault again, and reports it
                return
            run = self._run_of(best)
        if run and (model_id := run.data.tags.get(models.MODEL_ID)):
            models.show_as_output(self.store, search, model_id)

    def _run_of(self, record: Record) -> "Run | None":
        """A record's MLflow run, made if need be. None if MLflow had it and removed it for good.

        It is found by the record's own id, so that a kill at any moment cannot double a run.
        """
        run, noted = self._by_id(record), self.store.ledger.run_id(own := record.result.id)
        if run is None and noted:
            return None
        if run is None:
            tags = row.first_tags(self.store, record)
            if record.parent is None:
                run = self._in_its_experiment(record, tags)
            elif (parent := self._run_of(record.parent)) is None:
                return None
            else:
                tags["mlflow.parentRunId"] = parent.info.run_id
                run = self._found_or_made(record, parent.info.experiment_id, tags)
        if noted != run.info.run_id:
            self.store.ledger.add_runs({own: run.info.run_id})
        return run

    def _known_id(self, record: Record) -> str | None:
        result = record.result
        return self.store.ledger.run_id(result.id) or result.mlflow_run_id

    def _by_id(self, record: Record) -> "Run | None":
        run = self._readable_run(self._known_id(record))
        return run if run and run.data.tags.get("har.id") == record.result.id else None

    def _readable_run(self, run_id: str | None) -> "Run | None":
        if not run_id:
            return None
        return unless(lambda: self.store.client.get_run(run_id), MISSING, DENIED)

    def _in_its_experiment(self, root: Record, tags: dict[str, str]) -> "Run":
        """Find or make the MLflow run of a whole run or search, in its experiment.

        Where the default experiment is another user's, each user gets one of their own.
        """

        def made_in(name: str) -> "Run":
            return self._found_or_made(root, self.store.experiment(name), tags)

        if (chosen := root.result.tracking.experiment) or not user_name():
            return made_in(chosen or EXPERIMENT)
        return unless(lambda: made_in(EXPERIMENT), DENIED) or made_in(f"{EXPERIMENT}-{user_name()}")

    def _found_or_made(self, record: Record, experiment_id: str, tags: dict[str, str]) -> "Run":
        found = self._search(experiment_id, f"tags.`har.id` = '{record.result.id}'")
        started = row.milliseconds(record.result.started)
        tags = tags | ({"mlflow.user": user} if (user := user_name()) else {})
        return self._only(found, record) or self.store.client.create_run(
            experiment_id, started, tags
        )

    def _only(self, runs: Sequence["Run"], record: Record) -> "Run | None":
        """The one of a record's `runs` to keep. Its twins are deleted.

        A server that hung may still act on a request that was given up, and so make a twin.
        """
        if len(runs) < 2:
            return runs[0] if runs else None
        known = self._known_id(record)
        kept, *twins = sorted(runs, key=lambda run: (run.info.run_id != known, _is_deleted(run)))
        for twin in twins:
            if not _is_deleted(twin):
                self.store.client.delete_run(twin.info.run_id)
        return kept

    def _search(self, experiment_id: str, only: str) -> list["Run"]:
        """The runs that match the filter `only`. Deleted ones too, so they are not brought back."""
        from mlflow.entities import ViewType

        runs: list[Run] = []
        token = None
        while True:
            page = self.store.client.search_runs(
                [experiment_id], only, ViewType.ALL, page_token=token
            )
            runs += page
            if not (token := page.token):
                return runs


def _stamp(folder: Path) -> str | None:
    return (own := Record(folder).stamp()) and f"{view.VERSION} {own}"


def _not_in_use(folders: Iterable[Path]) -> list[Record]:
    records = []
    for record in map(Record, folders):
        try:
            if record.exists() and record.mark_if_abandoned():
                records.append(record)
        except InputError as error:
            logger.warning(str(error))
    return records


def _is_deleted(run: "Run") -> bool:
    return bool(run.info.lifecycle_stage == "deleted")
