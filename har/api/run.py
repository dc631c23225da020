"""`Run`, a stored run or search as users get it, and the table of all in a workspace."""

import html
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from har.errors import InputError
from har.evaluation.metrics import SCORES
from har.runs.lookup import find_bundle
from har.runs.record import Record
from har.runs.result import HEADLINE, Scores
from har.runs.workspace import Workspace
from har.tracking.facts import TRIALS, data_name, settings

if TYPE_CHECKING:
    from har.api.model import Model
    from har.models import Network

LISTED = (
    "name",
    "kind",
    "status",
    "model",
    "dataset",
    "split",
    "tags",
    HEADLINE,
    "started",
    "folder",
)


class Run:
    """A stored run or search, as `har.fit` and `har.tune` return it. A search shows its winner.

    Users may rely on `metrics`, `predictions`, `model`, `folder` and `trials`.
    """

    def __init__(self, record: Record, network: "Network | None" = None) -> None:
        self.record, self.folder, self._network = record, record.folder, network
        self.result = record.result

    @property
    def metrics(self) -> Scores:
        return dict(self.result.metrics)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each test example."""
        for folder in (self.folder, self.folder / "best"):
            if (path := folder / "predictions.parquet").exists():
                return pd.read_parquet(path)
        raise InputError(f"{self.folder} tested nobody, so it has no predictions.")

    @cached_property
    def model(self) -> "Model":
        from har.api.model import Model

        return Model(find_bundle(self.folder), self._network)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each trial of a search. A plain run has none."""
        path = self.folder / TRIALS
        return pd.read_csv(path) if path.exists() else pd.DataFrame()

    def __repr__(self) -> str:
        table = self._headline_table()
        return self._title() + ("" if table.empty else f"\n{table.to_string()}")

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._title())}</pre>{self._headline_table().to_html()}"

    def _title(self) -> str:
        result = self.result
        title = f"{result.name} ({', '.join([result.status, *result.marks])}), in {self.folder}"
        lines = [title, result.headline] if HEADLINE in result.metrics else [title]
        if name := result.auto_unlabelled:
            lines.append(
                f"Unlabelled time is the class '{name}'. dataset.unlabelled=null ignores it."
            )
        elif result.unscored:
            lines.append(result.unscored.in_words())
        return "\n".join([*lines, *result.verdict])

    def _headline_table(self) -> pd.DataFrame:
        views = {"timeline": "timeline_", "examples": ""}
        rows = {
            f"{part}: {view}": [f"{100 * self.metrics[f'{part}/{prefix}{s}']:.1f}" for s in SCORES]
            for part in ("test", "val")
            for view, prefix in views.items()
            if f"{part}/{prefix}accuracy" in self.metrics
        }
        return pd.DataFrame.from_dict(rows, "index", columns=[f"{score} %" for score in SCORES])


def list_runs(workspace: Workspace) -> tuple[pd.DataFrame, list[str]]:
    """A row for each run and search, oldest first, and why any could not be read."""
    rows, faults = [], []
    for record in filter(Record.exists, map(Record, workspace.folders())):
        try:
            rows.append(_row(record))
        except InputError as error:
            faults.append(str(error))
    views = [f"{part}/{view}" for part in ("test", "val") for view in ("timeline_", "")]
    scores = [view + score for view in views for score in SCORES]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*LISTED, *scores])))
    return table.sort_values("started", ignore_index=True), faults


def _row(record: Record) -> dict[str, Any]:
    """One run's row in `list_runs`. A search shows its winner's model."""
    result, config = record.result, settings(record)
    chosen = {group: (config.get(group) or {}).get("name") for group in ("model", "split")}
    return {
        "name": record.folder.name,
        "kind": result.kind,
        "status": result.status,
        **chosen,
        "dataset": data_name(config),
        "tags": ", ".join(result.marks),
        "started": pd.Timestamp(result.started),
        "folder": record.folder,
        **result.metrics,
    }
