"""A search's part of the report: its verdict, its ensemble, its trials and its pictures."""

from dataclasses import dataclass

import pandas as pd

from har.experiment.stored import Result, Run
from har.reporting.page import TextTable, embedded_file
from har.tracking import facts
from har.tracking.record import CONFIG, Record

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
    run, settings = Run(record), facts.trial_settings(record)
    objective = facts.stored_config(record.folder / CONFIG).get("sweep", {}).get("objective")
    scale, digits = (1, 3) if objective == "val/loss" else (100, 1)
    rows = run.trials.to_dict("records")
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
    weights = run.result.winner.members if run.result.winner else {}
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
        run.result,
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
