"""Each run's and each search's own part of the report."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from har.errors import InputError
from har.evaluation.metrics import Confusion
from har.evaluation.outcome import stacked
from har.reporting.page import TextTable, embedded, embedded_file
from har.reporting.plots import plot_confusion
from har.reporting.report.entries import Entry
from har.reporting.report.ranking import percent
from har.runs.record import CONFIG, Record
from har.runs.result import Result
from har.tracking import facts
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


PICTURES = {
    "participants.png": "Score by number of people",
    "f1_by_class.png": "F1 by class and cell",
    "history.png": "The best score over time",
    "importance.png": "Importance of the settings",
    "settings.png": "Score against each setting",
    "pareto.png": "Pareto front",
}


@dataclass(frozen=True)
class SearchSection:
    result: Result
    members: TextTable
    trials: TextTable
    pictures: dict[str, str]  # by title


def search_section(record: Record) -> SearchSection:
    run, settings = record.result, facts.trial_settings(record)
    objective = facts.stored_config(record.folder / CONFIG).get("sweep", {}).get("objective")
    scale, digits = (1, 3) if objective == "val/loss" else (100, 1)
    path = record.folder / facts.TRIALS
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    values = {row["number"]: _number(scale * row["value"], digits) for row in rows}
    keys = list(dict.fromkeys(key for own in settings.values() for key in own))
    trials = [
        [
            str(row["number"]),
            values[row["number"]],
            row["state"].lower(),
            row["stage"],
            _number(row["seconds"], 0),
            *(settings[row["number"]].get(key, "") for key in keys),
        ]
        for row in rows
    ]
    weights = run.winner.members if run.winner else {}
    members = [
        [
            " ".join(f"{key}={value}" for key, value in settings.get(number, {}).items()),
            str(number),
            f"{weight:.2f}",
            values.get(number, ""),
        ]
        for number, weight in weights.items()
    ]
    return SearchSection(
        run,
        TextTable(["settings", "trial", "weight", f"{objective} alone"], members),
        TextTable(["trial", str(objective), "state", "stage", "seconds", *keys], trials, 0),
        {
            title: embedded_file(path)
            for name, title in PICTURES.items()
            if (path := record.folder / name).is_file()
        },
    )


def _number(value: float, digits: int) -> str:
    return "" if pd.isna(value) else f"{value:.{digits}f}"
