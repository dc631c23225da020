"""What a record is, in a few words: its settings, data, score, warnings and command."""

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from har.config.compose import Config, load_config
from har.config.overrides import command_line
from har.runs.record import CONFIG, Record
from har.runs.result import HEADLINE, Result

BEST, TRIALS = "best.yaml", "trials.csv"
CAVEATS = {
    "leaky": "tested on people seen in training",
    "same_people": "tested on other sessions of the people seen in training",
    "simulated": "simulated data, which says nothing about real people",
    "transductive": "scaled by each test person's own signal",
}


def stored_config(path: Path) -> Config:
    """The configuration at `path`, or an empty one if its record was killed as it began."""
    return _cached(load_config, path, path.stat().st_mtime_ns) if path.exists() else {}


@lru_cache(64)
def _cached(read: Callable[[Path], dict[Any, Any]], path: Path, modified: int) -> dict[Any, Any]:
    """A file is read once for all of a search's rows. They share the result: do not change it."""
    return read(path)


def settings(record: Record) -> Config:
    """A record's configuration. A fit has its run's, and a finished search has its winner's."""
    result, own = record.result, stored_config(record.folder / CONFIG)
    if result.kind == "fit" and record.parent:
        return settings(record.parent)
    if result.winner and (best := stored_config(record.folder / BEST)):
        return best | {key: own[key] for key in ("split", "sweep") if key in own}
    return own


def study_name(dataset: Mapping[str, Any]) -> str:
    """A published dataset's name, or that of the user's folder or zip."""
    if dataset["name"] != "csv":
        return str(dataset["name"])
    return Path(dataset["path"]).name if dataset.get("path") else "data in memory"


def data_name(config: Mapping[str, Any]) -> str:
    return " to ".join(study_name(config[k]) for k in ("dataset", "test_dataset") if config.get(k))


def caveats(result: Result) -> dict[str, str]:
    """Why a result's score may not hold on new people: a word for each reason, and its meaning."""
    found = {tag: meaning for tag, meaning in CAVEATS.items() if tag in result.tags}
    if (times := result.times_tested) > 1:
        found["retested"] = f"its search has used the test subjects {times} times"
    return found


def retraining_command(record: Record) -> str:
    result = record.result
    if result.kind == "fit" and record.parent:
        return retraining_command(record.parent)
    own = command_line("train", ["--config-path", str(record.folder)])
    return result.command or result.search_command or own


def trial_settings(search: Record) -> dict[int, dict[str, str]]:
    """By trial number, the values of the settings that the search varies."""
    path = search.folder / TRIALS
    return _cached(_read_trials, path, path.stat().st_mtime_ns) if path.exists() else {}


def _read_trials(path: Path) -> dict[int, dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file)
        columns = list(rows.fieldnames or ())
        if not {"number", "value", "repeats_trial"} <= set(columns):
            return {}
        keys = columns[columns.index("value") + 1 : columns.index("repeats_trial")]
        return {int(row["number"]): {key: row[key] for key in keys if row[key]} for row in rows}


def varied_settings(search: Record) -> list[str]:
    """The settings that have more than one value among a search's trials."""
    values = defaultdict(set)
    for own in trial_settings(search).values():
        for key, value in own.items():
            values[key].add(value)
    return [key for key in values if len(values[key]) > 1]


def searched_settings(record: Record) -> dict[str, str]:
    """The varied settings' values in a trial. A search and its winner have the winning trial's."""
    result = record.result
    if result.kind == "search":
        won = result.winner
        return trial_settings(record).get(won.trial, {}) if won and not won.members else {}
    is_ensemble = "members" in settings(record).get("model", {})
    if result.kind == "fit" or record.parent is None or is_ensemble:
        return {}
    return trial_settings(record.parent).get(int(result.tags.get("trial", -1)), {})


def changes(record: Record) -> str | None:
    """How a record's searched settings differ from the defaults. All do if no trial had those."""
    if not (own := searched_settings(record)):
        return None
    search = record if record.result.kind == "search" else record.parent or record
    default = search.result.default_trial
    usual = {} if default is None else trial_settings(search).get(default, {})
    return " ".join(f"{k}={v}" for k, v in own.items() if usual.get(k) != v) or "defaults"


def score(record: Record) -> tuple[float, str] | None:
    """One number to rank by, from 0 to 1, and the people that it was measured on.

    A single fold or seed has none, so that it cannot outrank a whole run.
    """
    result = record.result
    if record.is_trial and record.parent and HEADLINE not in result.metrics:
        return _trial_score(record, record.parent)
    is_whole = result.kind != "fit" and not record.is_of_an_outer_fold
    value = result.metrics.get(HEADLINE) if is_whole else None
    return None if value is None else (value, "test")


def _trial_score(trial: Record, search: Record) -> tuple[float, str]:
    """A trial that has not finished has met only some people, perhaps the easiest, so it has 0.

    It cannot have none, which MLflow's parallel coordinates would draw on top.
    """
    sweep = stored_config(search.folder / CONFIG).get("sweep", {})
    objective, result = sweep.get("objective", "val/macro_f1"), trial.result
    value = result.val_loss if objective == "val/loss" else result.metrics.get(objective)
    if value is None or result.status != "finished":
        return 0.0, "nobody"
    return (math.exp(-value) if objective == "val/loss" else value), "validation"


def why_stopped(status: str, error: str | None) -> str:
    """A sentence on why a run or trial has not finished. Empty if it has, or still runs."""
    cause = " ".join((error or "").split()).removesuffix(".")
    if status == "pruned":
        return f"Stopped early: {cause or 'its score was behind that of other trials'}."
    return f"{status.capitalize()}: {cause}." if status in ("failed", "killed") and cause else ""
