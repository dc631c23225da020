"""The runs that a report is about, and whether they were tested alike."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from har.config.compose import load_config
from har.config.overrides import command_line
from har.errors import InputError
from har.evaluation import outcome, statistics
from har.evaluation.outcome import Counts
from har.evaluation.statistics import Scored
from har.plugins import is_from_script
from har.runs.lookup import find_folder
from har.runs.outcomes import load_counts
from har.runs.record import BUNDLE, CONFIG, Record
from har.runs.result import Result
from har.tracking.facts import data_name

MAX_RUNS = 200


@dataclass(frozen=True)
class Entry:
    name: str
    label: str  # short enough to head a column
    record: Record  # which holds the scores
    bundle: Path
    command: str
    search: Record | None = None  # that chose it, or of which it is a cell
    # If only some of its test subjects count: each one's name here, and in the report.
    shared: tuple[tuple[str, str], ...] = ()

    @cached_property
    def result(self) -> Result:
        stored = self.record.result
        if not self.shared:
            return stored
        fields = outcome.score_fields({"test": self.counts}, self.classes)
        worst = dict(self.shared).get(stored.worst_subject or "")
        return stored.model_copy(update=fields | {"worst_subject": worst})

    @property
    def is_from_script(self) -> bool:
        """Whether its model is an object of the user's, which no command can build."""
        return is_from_script(str(self.config["model"].get("architecture")))

    @cached_property
    def classes(self) -> list[str]:
        return self.record.result.classes or self.record.child("best").result.classes

    @cached_property
    def counts(self) -> list[Counts]:
        """Of its fits, on their test subjects. Raises if they are lost, or were never kept."""
        record, stored, found = self.record, self.record.result, []
        for repeat, fold in product(range(self.config["repeats"]), range(len(stored.folds))):
            fit = record if "evaluation" in stored.tags else record.fit(repeat, fold)
            if stored.fold_winners is not None:
                fit = record.child("folds", f"{fold:02}", "best").fit(repeat, 0)
            found.append(replace(load_counts(fit.folder, "test"), repeat=repeat, fold=fold))
        return [own.renamed(dict(self.shared)) for own in found] if self.shared else found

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
        searched = self.search.result.warnings if self.search else []
        unscored = [self.result.unscored.in_words()] if self.result.unscored else []
        return list(dict.fromkeys([*self.result.warnings, *searched, *unscored]))

    def score(self, metric: str) -> float:
        return float(self.result.metrics[f"test/{metric}"])

    def scored(self, metric: str, subjects: Sequence[str]) -> Scored | None:
        """None if it has no counts."""
        prefix = "timeline_" if metric.startswith("timeline_") else ""
        try:
            confusions = outcome.stacked(self.counts, prefix, subjects)
        except InputError:
            return None
        n_folds = outcome.n_folds(self.counts)
        return statistics.scored(confusions, metric.removeprefix(prefix), n_folds)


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
    is_same_source = _source(one) is not None and _source(one) == _source(other)
    in_both = {*one.result.test_signal.values()} & {*other.result.test_signal.values()}
    return is_same_source or bool(in_both) or _have_same_data(one, other)


def _have_same_data(one: Entry, other: Entry) -> bool:
    """The cells of one comparison may leave sensors out, but not people, labels or samples."""
    if one.search is not None and one.search == other.search:
        return one.result.labels_fingerprint == other.result.labels_fingerprint
    return one.result.data_fingerprint == other.result.data_fingerprint


def _source(entry: Entry) -> list[object] | None:
    """Where an entry's data came from. None for data in memory, known only by its fingerprint."""
    datasets = [own for key in ("dataset", "test_dataset") if (own := entry.config[key])]
    places = [own.get("path") if own["name"] == "csv" else own["name"] for own in datasets]
    return None if None in places else [*places, datasets[0].get("placements")]


def _of_folder(folder: Path) -> list[Entry]:
    record = Record(folder.parent if folder.name == BUNDLE else folder)
    if not record.exists():
        raise InputError(f"{folder} holds no scores. Give the folder of its run or search.")
    result = record.result
    if result.status != "finished":
        raise InputError(f"{folder} is {result.status}, not finished. Run it to its end.")
    if result.kind == "fit":
        raise InputError(f"{folder} is one fit of a run. Give {folder.parents[1]}.")
    if result.kind == "run":
        given = result.tracking.name
        return [_of_run(record, given or result.name, given or record.folder.name)]
    if result.winner is None:
        cells = [child for child in record.children() if child.is_trial and child.is_finished()]
        names = (cell.result.name.removesuffix(f", {result.tags['search']}") for cell in cells)
        return [_of_run(c, name, name, record) for c, name in zip(cells, names, strict=True)]
    best = record.child("best")
    if result.fold_winners is None:
        return [_of_run(best, f"winner of {record.folder.name}", record.folder.name, record)]
    name = f"nested search {record.folder.name}"
    return [Entry(name, record.folder.name, record, best.bundle, result.search_command, record)]


def _of_run(record: Record, name: str, label: str, search: Record | None = None) -> Entry:
    retrain = command_line("train", ["--config-path", _shown(record.folder)])
    command = record.result.command or retrain  # an evaluation has its own
    entry = Entry(name, label, record, record.bundle, command, search)
    if entry.is_from_script:  # a search knows the call that trains its winner
        return replace(entry, command=search.result.command if search else "")
    return entry


def _shown(folder: Path) -> str:
    return os.path.relpath(folder) if folder.is_relative_to(Path.cwd().resolve()) else str(folder)


def on_shared_subjects(entries: Sequence[Entry], metric: str) -> list[Entry]:
    """The entries as scored on the test subjects that all have. Refuses what cannot be ranked."""
    first, *others = entries
    is_leaky = "leaky" in first.result.tags
    # A subject is known by signal and labels. Names serve where a release kept no hash of those,
    # and among the cells of a comparison, which may differ in their sensors.
    is_one_search = first.search is not None and all(e.search == first.search for e in others)
    by_name = is_one_search or not all(entry.result.test_signal for entry in entries)
    known = [{s if by_name else e.result.test_signal[s]: s for s in e.subjects} for e in entries]
    shared = list(known[0])
    for other, theirs in zip(others, known[1:], strict=True):
        pair = f"{first.name} and {other.name} cannot be ranked"
        if is_leaky != ("leaky" in other.result.tags):
            raise InputError(f"{pair}: only one was tested on unseen people. Report them apart.")
        shared = [key for key in shared if key in theirs]
        if (is_leaky or by_name or not shared) and not _have_same_data(first, other):
            raise InputError(
                f"{pair}: their data differs, in its test recordings, classes or channels. Report "
                "them apart, or train them on the same."
            )
        if not shared:
            raise InputError(f"{pair}: nobody was tested in every run. Give them one split.")

    def narrowed(entry: Entry, own: Mapping[str, str]) -> Entry:
        names = {own[key]: known[0][key] for key in shared}
        is_whole = names == {subject: subject for subject in entry.subjects}
        return entry if is_whole else replace(entry, shared=tuple(names.items()))

    first, *others = alike = list(map(narrowed, entries, known))
    for other in others:
        if not metric.startswith("timeline_") and _examples(first) != _examples(other):
            raise InputError(
                f"{first.name} and {other.name} cannot be ranked by {metric}: their examples "
                f"differ. Use --metric timeline_{metric}."
            )
    return alike


def _examples(entry: Entry) -> object:
    classes = entry.result.per_class["test"]
    return {name: scores["examples"] for name, scores in classes.items()}
