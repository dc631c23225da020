"""The runs that a report is about, and whether they were tested alike."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from har.config.compose import load_config
from har.config.overrides import command_line
from har.errors import InputError
from har.evaluation.statistics import Scored
from har.experiment.stored import Result, read_result
from har.tracking.facts import data_name
from har.tracking.lookup import find_folder
from har.tracking.record import BUNDLE, CONFIG, Record

MAX_RUNS = 200


@dataclass(frozen=True)
class Entry:
    name: str
    label: str  # short enough to head a column
    record: Record  # which holds the scores
    bundle: Path
    command: str
    search: Record | None = None  # that chose it, or of which it is a cell

    @cached_property
    def result(self) -> Result:
        return read_result(self.record)

    @cached_property
    def config(self) -> Mapping[str, Any]:
        config = load_config(path := self.record.folder / CONFIG)
        if not config.keys() >= {"repeats", "dataset", "test_dataset"}:  # what a report shows
            raise InputError(f"{path} is damaged. Restore it, or train again.")
        return config

    @property
    def subjects(self) -> Mapping[str, Mapping[str, float]]:
        return dict(self.result.per_subject["test"])

    @property
    def warnings(self) -> list[str]:
        """The warnings of the run and of its search, and how much signal was not scored."""
        searched = read_result(self.search).warnings if self.search else []
        unscored = [self.result.unscored.in_words()] if self.result.unscored else []
        return list(dict.fromkeys([*self.result.warnings, *searched, *unscored]))

    def score(self, metric: str) -> float:
        return float(self.result.metrics[f"test/{metric}"])

    def scored(self, metric: str, subjects: Sequence[str]) -> Scored:
        by_subject = np.array([self.subjects[subject][metric] for subject in subjects])
        spread = self.result.metrics_std.get(f"test/{metric}", 0.0)
        return Scored(by_subject, spread, self.config["repeats"])


def find_entries(runs: Sequence[str]) -> list[Entry]:
    folders = dict.fromkeys(find_folder(run).resolve() for run in runs)
    entries = [entry for folder in folders for entry in _of_folder(folder)]
    if len(entries) > MAX_RUNS:
        raise InputError(f"These are {len(entries)} runs, and the limit is {MAX_RUNS}. Give fewer.")
    for entry in entries:
        if "test" not in entry.result.per_subject:
            raise InputError(
                f"{entry.record.folder} has no test subjects, and validation scores are "
                "optimistic. Train it with a split that tests someone."
            )
    names, labels = Counter(e.name for e in entries), Counter(e.label for e in entries)
    return [
        replace(
            entry,
            name=entry.name if names[entry.name] == 1 else _shown(entry.record.folder),
            label=entry.label if labels[entry.label] == 1 else _shown(entry.record.folder),
        )
        for entry in entries
    ]


def by_dataset(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Entries grouped by a name for their dataset.

    Runs on one study with other classes or sensors stay together.
    """
    groups: list[list[Entry]] = []
    for entry in entries:
        if same := next((own for own in groups if any(_share_data(entry, e) for e in own)), None):
            same.append(entry)
        else:
            groups.append([entry])
    names = [data_name(first.config) for first, *_ in groups]
    named = {}
    for number, (name, group) in enumerate(zip(names, groups, strict=True), 1):
        placements = group[0].config["dataset"].get("placements") if names.count(name) > 1 else None
        shown = " ".join([name, *(placements or ())])
        named[f"{shown} ({number})" if shown in named else shown] = group
    return named


def _share_data(one: Entry, other: Entry) -> bool:
    if one.result.data_fingerprint == other.result.data_fingerprint:
        return True
    is_one_study = one.search is not None and one.search == other.search
    if is_one_study and one.result.labels_fingerprint == other.result.labels_fingerprint:
        return True
    return _source(one) is not None and _source(one) == _source(other)


def _source(entry: Entry) -> list[object] | None:
    """Where an entry's data came from. None for data in memory, known only by its fingerprint."""
    datasets = [own for key in ("dataset", "test_dataset") if (own := entry.config[key])]
    places = [own.get("path") if own["name"] == "csv" else own["name"] for own in datasets]
    return None if None in places else [*places, datasets[0].get("placements")]


def _of_folder(folder: Path) -> list[Entry]:
    record = Record(folder.parent if folder.name == BUNDLE else folder)
    if not record.exists():
        raise InputError(f"{folder} holds no scores. Give the folder of its run or search.")
    result = read_result(record)
    if result.status != "finished":
        raise InputError(f"{folder} is {result.status}, not finished. Run it to its end.")
    if result.kind == "fit":
        raise InputError(f"{folder} is one fit of a run. Give {folder.parents[1]}.")
    if result.kind == "run":
        given = record.tracking().get("name")
        return [_of_run(record, given or result.name, given or record.folder.name)]
    if result.winner is None:
        cells = [child for child in record.children() if child.is_trial and child.is_finished()]
        names = (
            read_result(cell).name.removesuffix(f", {result.tags['search']}") for cell in cells
        )
        return [_of_run(c, name, name, record) for c, name in zip(cells, names, strict=True)]
    best = record.child("best")
    if result.fold_winners is None:
        return [_of_run(best, f"winner of {record.folder.name}", record.folder.name, record)]
    name = f"nested search {record.folder.name}"
    return [Entry(name, record.folder.name, record, best.bundle, result.search_command, record)]


def _of_run(record: Record, name: str, label: str, search: Record | None = None) -> Entry:
    retrain = command_line("train", ["--config-path", _shown(record.folder)])
    command = read_result(record).command or retrain  # an evaluation has its own
    return Entry(name, label, record, record.bundle, command, search)


def _shown(folder: Path) -> str:
    return os.path.relpath(folder) if folder.is_relative_to(Path.cwd().resolve()) else str(folder)


def check_comparable(entries: Sequence[Entry], metric: str) -> None:
    first, *others = entries
    for other in others:
        pair = f"{first.name} and {other.name} cannot be ranked"
        # The cells of one comparison may leave sensors out, but not people, labels or samples.
        is_one_study = first.search is not None and first.search == other.search
        key = "labels_fingerprint" if is_one_study else "data_fingerprint"
        if getattr(first.result, key) != getattr(other.result, key):
            raise InputError(
                f"{pair}: their data differs, in its recordings, classes or channels. Report "
                "them apart, or train them on the same."
            )
        if ("leaky" in first.result.tags) != ("leaky" in other.result.tags):
            raise InputError(f"{pair}: only one was tested on unseen people. Report them apart.")
        if unshared := sorted(first.subjects.keys() ^ other.subjects.keys()):
            raise InputError(
                f"{pair}: only one was tested on {', '.join(unshared[:8])}. Give them one split."
            )
        if not metric.startswith("timeline_") and _examples(first) != _examples(other):
            raise InputError(
                f"{pair} by {metric}: their examples differ. Use --metric timeline_{metric}."
            )


def _examples(entry: Entry) -> object:
    classes = entry.result.per_class["test"]
    return {name: scores["examples"] for name, scores in classes.items()}
