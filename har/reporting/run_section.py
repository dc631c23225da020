"""One run's part of the report. Its pictures count the same examples as the ranked metric."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from har.errors import InputError
from har.evaluation.metrics import Confusion
from har.evaluation.outcome import stacked
from har.evaluation.plots import plot_confusion
from har.reporting.entries import Entry
from har.reporting.page import TextTable, embedded, embedded_file
from har.reporting.ranking import percent
from har.tracking.facts import HEADLINE


@dataclass(frozen=True)
class RunSection:
    entry: Entry
    worst: str  # a sentence
    pictures: dict[str, str]  # by title
    note: str = ""

    @property
    def bouts(self) -> TextTable:
        """The table of bouts by class. It has no rows for a leaky run, or one of release 0.1.0."""
        header = ["class", "bouts", "found", "false alarms an hour", "segment F1", "minutes"]
        rows = [
            [
                name,
                *(f"{own[count]:.0f}" for count in ("bouts", "found")),
                f"{own['false_alarms_per_hour']:.1f}",
                percent(own["segment_f1"]),
                *(f"{own[minutes]:.1f}" for minutes in ("minutes", "minutes_error")),
            ]
            for name, own in self.entry.result.events.items()
        ]
        return TextTable([*header, "minutes wrong"], rows)


def run_section(entry: Entry, metric: str, *, with_pictures: bool) -> RunSection:
    worst = min(entry.subjects, key=lambda subject: entry.subjects[subject][metric])
    score = percent(entry.subjects[worst][metric])
    line = f"The worst subject is {worst}, with a {metric} of {score}."
    if not with_pictures:
        return RunSection(entry, line, {})
    on_timeline = metric.startswith("timeline_")
    try:
        classes, confusions = _confusions(entry, "timeline_" if on_timeline else "")
    except InputError:
        note = "This run kept no counts by sample. For its confusion matrix, add --metric macro_f1."
        return RunSection(entry, line, {}, note if on_timeline else "Its predictions are missing.")

    counted = "samples" if on_timeline else "examples"
    if (n_seeds := entry.config["repeats"]) > 1:
        counted += f", summed over {n_seeds} seeds"

    def matrix(confusion: Confusion, whose: str) -> str:
        title = f"{whose} {counted}"
        return embedded(partial(plot_confusion, confusion=confusion, classes=classes, title=title))

    pictures = {
        "Confusion matrix": matrix(np.sum([*confusions.values()], axis=0), "Test subjects'")
    }
    timeline = entry.record.folder / "worst_subject.png"
    if f"test/{metric}" == HEADLINE and entry.result.worst_subject == worst and timeline.exists():
        pictures[f"The worst subject, {worst}"] = embedded_file(timeline)
    else:
        pictures[f"The worst subject, {worst}"] = matrix(confusions[worst], f"Subject {worst}'s")
    return RunSection(entry, line, pictures)


def _confusions(entry: Entry, prefix: str) -> tuple[list[str], dict[str, Confusion]]:
    """The classes, and each subject's confusions over all seeds."""
    try:
        totals = stacked(entry.counts, prefix, list(entry.subjects)).sum(axis=0)
    except InputError:  # release 0.1.0 kept only its predictions
        if prefix or not (path := entry.record.folder / "predictions.parquet").exists():
            raise
    else:
        return entry.classes, dict(zip(entry.subjects, totals, strict=True))
    table, classes = pd.read_parquet(path), list(entry.classes)
    classes += sorted({*table["true"], *table["predicted"]} - set(classes))
    return classes, {
        str(subject): pd.crosstab(rows["true"], rows["predicted"])
        .reindex(index=classes, columns=classes, fill_value=0)
        .to_numpy()
        for subject, rows in table.groupby("subject")
    }
