"""A stored run or search as a typed object, and the one function that opens it."""

import html
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from har.config.compose import Config, load_config
from har.errors import InputError
from har.evaluation.metrics import SCORES
from har.evaluation.outcome import Unscored
from har.evaluation.splits import Fold
from har.runs.lookup import find_bundle, find_folder
from har.runs.record import BUNDLE, CONFIG, RESULT, Record
from har.runs.workspace import Workspace
from har.tracking.facts import HEADLINE, data_name, settings

if TYPE_CHECKING:
    from har.api.model import Model
    from har.models import Network

Scores = dict[str, float]
LISTED = ("name", "kind", "status", "model", "dataset", "split", "tags", "started", "folder")


class Winner(BaseModel):
    trial: int
    value: float | None
    settings: dict[str, Any]
    members: dict[int, float] = Field(default_factory=dict)  # an ensemble's weights, by trial

    def is_same_model(self, other: "Winner") -> bool:
        return (self.settings, self.members) == (other.settings, other.members)


class FoldWinner(BaseModel):
    """The winner of one fold of a nested search, with its validation and test `score`."""

    fold: int
    trial: int
    score: str
    val: float
    test: float


class FinalFit(BaseModel):
    subjects: list[str]
    epochs: int | None  # an ensemble's members each have their own


class Result(BaseModel):
    """A `result.json`. What a release or an unfinished run did not write has its default here."""

    model_config = ConfigDict(frozen=True)

    kind: Literal["run", "fit", "search"]
    name: str
    status: str
    started: str
    tags: dict[str, str]
    metrics: Scores
    folds: list[Fold] = Field(default_factory=list)
    context_s: float | None = None
    final: FinalFit | None = None
    metrics_std: Scores = Field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = Field(default_factory=dict)
    per_class: dict[str, dict[str, Scores]] = Field(default_factory=dict)
    per_subject: dict[str, dict[str, Scores]] = Field(default_factory=dict)
    events: dict[str, Scores] = Field(default_factory=dict)  # by class, of the test subjects
    least_s: dict[str, float] | None = None  # with `decode`; empty if it did not help
    suspects: int | None = None  # rows of suspect_labels.csv
    data_fingerprint: str = ""
    labels_fingerprint: str = ""
    command: str = ""  # that retrains a search's winner, or repeats an evaluation
    search_command: str = ""
    objective: str = ""
    times_tested: int = 1
    winner: Winner | None = None
    warnings: list[str] = Field(default_factory=list)
    classes: list[str] = Field(default_factory=list)
    unscored: Unscored | None = None
    worst_subject: str | None = None  # whom worst_subject.png shows
    registered: str = ""  # such as models:/NAME/1
    verdict: list[str] = Field(default_factory=list)
    fold_winners: list[FoldWinner] | None = None
    test_signal: dict[str, str] = Field(default_factory=dict)  # a hash, by test subject
    train_seconds: float = 0.0  # these three are a fit's
    score_seconds: float | None = None  # None where its release kept no outcomes
    self_fitting: bool = False


def read_result(record: Record) -> Result:
    if not record.exists():
        raise InputError(f"{record.folder / RESULT} is missing. Restore it.")
    try:
        return Result.model_validate(record.read())
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{record.folder / RESULT} has a damaged {field}. Restore it.") from error


class Run:
    """A stored run or search, as `har.fit` and `har.tune` return it. A search shows its winner.

    Users may rely on `metrics`, `predictions`, `model`, `folder` and `trials`.
    """

    def __init__(self, record: Record, network: "Network | None" = None) -> None:
        self.record, self.folder, self._network = record, record.folder, network
        self.result = read_result(record)

    @property
    def metrics(self) -> Scores:
        return dict(self.result.metrics)

    @cached_property
    def config(self) -> Config:
        path = self.folder / CONFIG  # a run that was killed as it began has none
        return load_config(path) if path.exists() else {}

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
        path = self.folder / "trials.csv"
        return pd.read_csv(path) if path.exists() else pd.DataFrame()

    def __repr__(self) -> str:
        table = self._headline_table()
        return self._title() + ("" if table.empty else f"\n{table.to_string()}")

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._title())}</pre>{self._headline_table().to_html()}"

    def _title(self) -> str:
        result = self.result
        warned = [tag for tag, value in result.tags.items() if value == "true"]
        title = f"{result.name} ({', '.join([result.status, *warned])}), in {self.folder}"
        return "\n".join([title, *result.verdict])

    def _headline_table(self) -> pd.DataFrame:
        views = {"timeline": "timeline_", "examples": ""}
        rows = {
            f"{part}: {view}": [f"{100 * self.metrics[f'{part}/{prefix}{s}']:.1f}" for s in SCORES]
            for part in ("test", "val")
            for view, prefix in views.items()
            if f"{part}/{prefix}accuracy" in self.metrics
        }
        return pd.DataFrame.from_dict(rows, "index", columns=[f"{score} %" for score in SCORES])


def open_run(run: str | os.PathLike[str], network: "Network | None" = None) -> Run:
    """Open a stored run or search by its folder, its name in the workspace or its MLflow run id."""
    folder = find_folder(run).resolve()
    record = Record(folder.parent if folder.name == BUNDLE else folder)
    if not record.exists():
        raise InputError(f"{folder} holds no scores. Give the folder of its run or search.")
    return Run(record, network)


def list_runs(workspace: Workspace) -> tuple[pd.DataFrame, list[str]]:
    """A row for each run and search, oldest first, and why any could not be read."""
    rows, faults = [], []
    for path in (
        p for place in (workspace.runs, workspace.searches) for p in place.glob(f"*/{RESULT}")
    ):
        try:
            rows.append(_row(Run(Record(path.parent))))
        except InputError as error:
            faults.append(str(error))
    scores = [
        f"{part}/{view}{s}"
        for part in ("test", "val")
        for view in ("timeline_", "")
        for s in SCORES
    ]
    table = pd.DataFrame(
        rows, columns=[*LISTED[:-2], HEADLINE, *LISTED[-2:], *(s for s in scores if s != HEADLINE)]
    )
    return table.sort_values("started", ignore_index=True), faults


def _row(run: Run) -> dict[str, Any]:
    """One run's row in `list_runs`. A search shows its winner's model."""
    result = run.result
    config = settings(run.record)
    chosen = {group: (config.get(group) or {}).get("name") for group in ("model", "split")}
    return {
        "name": run.folder.name,
        "kind": result.kind,
        "status": result.status,
        **chosen,
        "dataset": data_name(config),
        "tags": ", ".join(tag for tag, value in result.tags.items() if value == "true"),
        "started": pd.Timestamp(result.started),
        "folder": Path(run.folder),
        **result.metrics,
    }
