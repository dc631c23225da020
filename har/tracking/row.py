"""Bringing one MLflow run up to date with its record, without undoing what a user did to it.

The columns in which the UI shows these rows are kept as a shared view on the experiment.
"""

import json
import time
import zlib
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING

from har.errors import InputError
from har.runs.record import Record
from har.tracking import facts, ledger, models, view
from har.tracking.nameless import shown_to
from har.tracking.store import DENIED, Store, unless

if TYPE_CHECKING:
    from mlflow.entities import Metric, Run

# The UI hides tags that start with `mlflow.`.
ARRIVED, WRITTEN = "mlflow.har.arrived", "mlflow.har.written"
TABLES = "mlflow.loggedArtifacts"
MISSING_FILES, OLD_PARAMETERS = "missing_files", "old_parameters"
STATUSES = {
    "running": "RUNNING",
    "finished": "FINISHED",
    "failed": "FAILED",
    "killed": "KILLED",
    "pruned": "KILLED",  # with the tag pruned=true
}
VIEW = "scores"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"  # ui_columns.js reads it too
FIRST_COLUMNS = {  # with their widths
    "attributes.`Run Name`": 280,
    "metrics.`test_score`": 110,
    "metrics.`score`": 90,
    "tags.`model`": 100,
    "tags.`dataset`": 110,
    "tags.`split`": 85,
    "tags.`warnings`": 170,
    "tags.`changed`": 220,
    "tags.`pruned`": 80,  # or else pruned trials would look like crashes
    "attributes.`Models`": 160,
}
MAX_SEARCHED = 12


class UploadError(InputError):
    """All of a run has arrived but some of its files."""


def kind_of(error: InputError) -> type | str:
    """A key shared by faults that get one warning. An upload fault tends to strike every run."""
    return UploadError if isinstance(error, UploadError) else str(error)


def update_row(store: Store, record: Record, run: "Run") -> None:
    from mlflow.entities import RunTag

    state = view.state(record)
    with shown_to(store, record, with_files=True) as shown:
        if (ended := _update_fields(store, shown, run)) is None:
            return
        failures = _upload_files(store, shown, run)
        if shown.is_finished() and shown.model.is_dir() and shown.bundle.is_dir():
            failures |= models.log_model(store, shown, run, record)
    if failures:
        missing = ", ".join(failures)[: view.MAX_TAG_CHARACTERS]
        store.client.set_tag(run.info.run_id, MISSING_FILES, missing)
        name, cause = next(iter(failures.items()))
        others = f" and {len(failures) - 1} more" if len(failures) > 1 else ""
        raise UploadError(
            f"MLflow did not take the file {name}{others} of {record.folder}: {cause}\nThe scores "
            "have arrived, and the files are safe on disk. `python -m har.ui` tries them again."
        )
    # Last, since they say that all has arrived.
    store.client.log_batch(
        run.info.run_id, tags=[RunTag("har.ended", ended), RunTag(ARRIVED, state)]
    )


def _update_fields(store: Store, record: Record, run: "Run") -> str | None:
    """Send all but the files. Returns when the record ended, or None while it runs."""
    from mlflow.entities import Param, RunTag

    client, run_id, result = store.client, run.info.run_id, record.result
    parameters, are_old = _new_parameters(store, record, run)
    tags = view.tags(record) | _untouched(view.editable_tags(record), run.data.tags)
    if are_old:
        tags[OLD_PARAMETERS] = f"The winner's settings are in {facts.BEST}."
    client.log_batch(
        run_id,
        _new_metrics(record, run),
        [Param(*item) for item in parameters.items()],
        [RunTag(key, value) for key, value in tags.items() if run.data.tags.get(key) != value],
    )
    for outdated in ("error", "har.ended", ARRIVED, MISSING_FILES, OLD_PARAMETERS):
        if outdated in run.data.tags and outdated not in tags:
            client.delete_tag(run_id, outdated)
    if not (run.inputs and run.inputs.dataset_inputs) and (inputs := view.inputs(record)):
        client.log_inputs(run_id, inputs)
    if result.status == "running" or result.ended is None:
        if run.info.status != "RUNNING":
            client.update_run(run_id, "RUNNING")
        return None
    client.set_terminated(run_id, STATUSES[result.status], milliseconds(result.ended))
    return result.ended


def _new_metrics(record: Record, run: "Run") -> list["Metric"]:
    from mlflow.entities import Metric

    now, shown = round(time.time() * 1000), run.data.metrics
    metrics = [
        Metric(name, value, now, int(row["epoch"]))
        for row in view.curves(record)
        for name, value in row.items()
        if row["epoch"] > shown.get("epoch", 0) or name not in shown
    ]
    result = record.result
    final = {} if result.status == "running" else view.final_metrics(result)
    if found := facts.score(record):
        final["score"] = found[0]
        if found[1] == "test":  # sorted by this one, no trial's validation score comes first
            final["test_score"] = found[0]
    return metrics + [Metric(k, v, now, 0) for k, v in final.items() if shown.get(k) != v]


def _new_parameters(store: Store, record: Record, run: "Run") -> tuple[dict[str, str], bool]:
    """The parameters to log, and whether old ones must stay: a server can change none."""
    wanted, shown = view.parameters(record), dict(run.data.params)
    result = record.result
    if result.kind == "search" and result.status == "finished":
        own = set(facts.settings(record)).union(*facts.trial_settings(record).values()) - {"sweep"}
        wrong = [k for k in shown if k.partition(".")[0] in own and wanted.get(k) != shown[k]]
        if wrong and not store.is_the_workspaces:
            return {}, True
        if wrong:
            ledger.remove_parameters(store.workspace, run.info.run_id, wrong)
            shown = {key: value for key, value in shown.items() if key not in wrong}
    return {key: value for key, value in wanted.items() if key not in shown}, False


def _untouched(wanted: Mapping[str, str], shown: Mapping[str, str]) -> dict[str, str]:
    """The tags that the user has not set, edited or removed since we last wrote them."""
    written = json.loads(shown.get(WRITTEN, "{}"))
    free = {k: v for k, v in wanted.items() if _checksum(shown.get(k)) == written.get(k)}
    written |= {key: _checksum(value) for key, value in free.items()}
    return free | {WRITTEN: json.dumps(written)}


def first_tags(store: Store, record: Record) -> dict[str, str]:
    with shown_to(store, record) as shown:
        return view.tags(shown) | _untouched(view.editable_tags(shown), {})


def _checksum(text: str | None) -> int | None:
    return None if text is None else zlib.crc32(text.encode())


def _upload_files(store: Store, record: Record, run: "Run") -> dict[str, str]:
    """Returns the causes of the failures, by file."""
    client, run_id, tables = store.client, run.info.run_id, view.tables(record.result)
    contents = {p.relative_to(record.folder).as_posix(): p for p in view.artifacts(record)}
    send = partial(client.log_artifact, run_id)
    failures = store.upload(run_id, run.info.artifact_uri, {**contents, **tables}, send)
    listed = json.loads(run.data.tags.get(TABLES, "[]"))
    entries = ({"path": name, "type": "table"} for name in tables if name not in failures)
    if added := [entry for entry in entries if entry not in listed]:
        client.set_tag(run_id, TABLES, json.dumps(listed + added))
    return failures


def milliseconds(moment: str) -> int:
    return round(datetime.fromisoformat(moment).timestamp() * 1000)


def offer_columns(store: Store, experiment_id: str, searched: Iterable[str] = ()) -> None:
    """Store the experiment's view of columns, with one for each `searched` parameter.

    These join the parameters of the latest earlier searches.
    """
    stored = store.client.get_experiment(experiment_id).tags.get(VIEW_TAG, "{}")
    earlier = json.loads(stored).get("selectedColumns", []) if stored.startswith("{") else []
    parameters = [f"params.`{key}`" for key in searched if key != "model"]
    parameters += [column for column in earlier if column.startswith("params.")]
    columns = [*FIRST_COLUMNS, *list(dict.fromkeys(parameters))[:MAX_SEARCHED]]
    widths = dict.fromkeys(columns, 140) | FIRST_COLUMNS
    view = json.dumps(
        {"selectedColumns": columns[1:], "columnOrder": columns, "columnWidths": widths}
    )
    if view != stored:
        unless(lambda: store.client.set_experiment_tag(experiment_id, VIEW_TAG, view), DENIED)
