"""Writing scores, tables and pictures into a record."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from har import files
from har.evaluation import outcome, plots
from har.evaluation.outcome import Outcome
from har.experiment.plan import Plan
from har.tracking.record import Record

# "val" and "test", each with one outcome per fit. A search's trial has no "test".
Outcomes = Mapping[str, Sequence[Outcome]]


def write_results(
    record: Record, plan: Plan, outcomes: Outcomes, fits: Mapping[str, Record]
) -> None:
    classes = plan.dataset.classes
    fields: dict[str, Any] = {"metrics": {}, "metrics_std": {}}
    for part, group in outcomes.items():
        for field, values in zip(fields, outcome.overall(group), strict=True):
            fields[field] |= {f"{part}/{name}": value for name, value in values.items()}
    fields["val_loss"] = sum(fit.read()["val_loss"] for fit in fits.values()) / len(fits)

    part = "test" if "test" in outcomes else "val"
    group = outcomes[part]
    tables = {"class": outcome.by_class(group, classes), "subject": outcome.by_subject(group)}
    for column, table in tables.items():
        fields[f"per_{column}"] = {part: table}
        rows = ({column: name} | scores for name, scores in table.items())
        files.write_csv(record.folder / f"per_{column}.csv", rows)
    if part == "test":
        with files.replacing(record.folder / "predictions.parquet") as scratch:
            table_bytes = pd.concat([o.predictions for o in group]).to_parquet(index=False)
            scratch.write_bytes(table_bytes)

    _draw(record, plan, group, "Test" if part == "test" else "Validation")
    histories = {name: fit.history() for name, fit in fits.items()}
    kept = {name: fit.read()["best_epoch"] for name, fit in fits.items()}
    plots.plot_curves(record.folder / "curves.png", histories, kept)
    record.update(**fields)


def _draw(record: Record, plan: Plan, group: Sequence[Outcome], part: str) -> None:
    classes, first = plan.dataset.classes, group[0]
    n_repeats = len({outcome.repeat for outcome in group})
    examples = plan.blueprint.framing.scored(plan.blueprint.rate_hz).name
    title = f"{part} subjects' {examples}s"
    if "leaky" in plan.tags:
        title = f"{part} {examples}s of people seen in training (leaky)"
    if n_repeats > 1:
        title += f", summed over {n_repeats} seeds"
    plots.plot_confusion(record.folder / "confusion.png", outcome.pooled(group), classes, title)
    title = (
        f"{part} subject {first.shown.subject}, {first.shown.name}: labelled with no bounds given"
    )
    plots.plot_timeline(
        record.folder / "timeline.png", first.shown, first.shown_labels, classes, title
    )
