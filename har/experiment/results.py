"""Writing scores, tables and pictures into a record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from har import files
from har.evaluation import outcome, plots
from har.evaluation.outcome import Outcome
from har.experiment.plan import Plan
from har.recording import UNLABELLED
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
        fields["intervals"] = {f"test/{k}": v for k, v in outcome.subject_intervals(group).items()}
        predictions = pd.concat([o.predictions for o in group])
        files.write_bytes(
            record.folder / "predictions.parquet", predictions.to_parquet(index=False)
        )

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
    # Drawn for its variety of classes, never for how well it went.
    shown, labels = max(
        first.timelines, key=lambda pair: len({*np.unique(pair[0].labels)} - {UNLABELLED})
    )
    title = f"{part} subject {shown.subject}, {shown.name}: labelled with no bounds given"
    plots.plot_timeline(record.folder / "timeline.png", shown, labels, classes, title)
    if part == "Test":
        _draw_worst(record, [o for o in group if o.repeat == first.repeat], classes)


def _draw_worst(record: Record, group: Sequence[Outcome], classes: Sequence[str]) -> None:
    accuracy = {s: scores["timeline_accuracy"] for s, scores in outcome.by_subject(group).items()}
    worst = min(accuracy, key=accuracy.__getitem__)
    own, labels = zip(
        *(p for o in group for p in o.timelines if p[0].subject == worst), strict=True
    )
    joined = replace(
        own[0],
        signal=np.concatenate([r.signal[:, :3] for r in own]),
        channels=own[0].channels[:3],
        labels=np.concatenate([r.labels for r in own]),
    )
    title = (
        f"Test subject {worst}, all recordings end to end: {accuracy[worst]:.1%} of samples right"
    )
    path = record.folder / "worst_subject.png"
    plots.plot_timeline(path, joined, np.concatenate(labels), classes, title)
