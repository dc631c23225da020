"""The columns of MLflow's table of runs, kept as a shared view on the experiment."""

import json
from collections.abc import Iterable
from urllib.parse import urlencode

from har.tracking.store import DENIED, Store, unless

VIEW = "scores"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"  # ui_columns.js reads it too
FIRST_COLUMNS = {  # with their widths
    "attributes.`Run Name`": 280,
    "metrics.`test_score`": 110,
    "metrics.`score`": 90,
    "tags.`model`": 100,
    "tags.`dataset`": 110,
    "tags.`split`": 85,
    "tags.`warnings`": 100,
    "tags.`changed`": 220,
    "tags.`pruned`": 80,  # or else pruned trials would look like crashes
    "attributes.`Models`": 160,
}
MAX_SEARCHED = 12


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


def runs_page(address: str, experiment_id: str, token: str | None) -> str:
    """The link to the table of runs, since MLflow's front page opens a view without runs.

    Only our own server has a `token`.
    """
    query = {"workflowType": "machine_learning"}
    if not token:  # ours puts the columns into the browser, where they last
        query["viewStateShareKey"] = VIEW
    page = f"{address.rstrip('/')}/" + (f"?token={token}" if token else "")
    return f"{page}#/experiments/{experiment_id}/runs?{urlencode(query)}"
