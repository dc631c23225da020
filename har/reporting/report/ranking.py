"""Runs in the order of their score, with what can be said of their differences.

A `Ranking` is of one dataset, and a `Grid` sets models against several.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import fmean

from scipy.stats import rankdata

from har.config.compose import leaves
from har.config.overrides import key_of
from har.config.stored import with_defaults
from har.errors import InputError
from har.evaluation import statistics
from har.evaluation.statistics import Difference
from har.export.costs import measure_costs
from har.reporting.page import TextTable
from har.reporting.report.entries import Entry
from har.runs.resume import FREE_KEYS
from har.search.finding import read_search
from har.tracking.facts import caveats

NO_DIFFERENCE = "no detectable difference"
STRESS = {
    "as worn": "timeline_",
    "turned": "turned_timeline_",
    "unspliced": "unspliced_",
    "spliced": "spliced_",
}
# They say what a model was tried on, and not what it is.
PROTOCOL_KEYS = (
    *FREE_KEYS,
    "dataset",
    "test_dataset",
    "split",
    "seed",
    "repeats",
    "final",
    "evaluated",
)
NAMED_DIFFERENCES = 3


def percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.1f}"


class Ranking:
    def __init__(self, entries: Sequence[Entry], metric: str) -> None:
        self.metric = metric
        self.entries = sorted(entries, key=lambda entry: -entry.score(metric))
        self.subjects = list(self.entries[0].subjects)
        self._scored = {entry: entry.scored(metric, self.subjects) for entry in self.entries}
        self.pairs = statistics.compare(list(self._scored.values()))

    @cached_property
    def costs(self) -> list[dict[str, float]]:
        """Each entry's size and latency: as its run stored them, or else measured now."""
        return list(map(_costs, self.entries))

    def interval(self, entry: Entry) -> Sequence[float] | None:
        """Made anew where it can be, since earlier releases stored too narrow ones over folds."""
        if scored := self._scored[entry]:
            return statistics.interval(scored)
        is_one_fold = len(entry.result.folds) == 1
        return entry.result.intervals.get(f"test/{self.metric}") if is_one_fold else None

    def cautions(self) -> list[str]:
        lines, entries = [], self.entries
        if any(entry.shared for entry in entries):
            lines.append(
                f"These runs were not tested alike, so all scores here are on the "
                f"{len(self.subjects)} test subjects whose signal they share."
            )
        if len(self.subjects) < statistics.FEWEST_SUBJECTS:
            lines.append(
                f"With {len(self.subjects)} test subjects there is no interval, and no test of a "
                "difference. Read each one's score, and use split=loso to test everyone."
            )
        if self.pairs and any(entry.config["repeats"] == 1 for entry in entries):
            lines.append(
                "For a run of one seed, the test allows for the usual luck of a seed. With "
                "repeats=3 it measures that, and finds smaller differences."
            )
        if len(entries) > 1 and (bare := [e.label for e in entries if not self._scored[e]]):
            lines.append(
                f"{', '.join(bare)}: not tested against the others, for lack of a fit's "
                "outcomes.npz. Restore it, or train again."
            )
        if len(entries) > 2:
            lines.append("The best of many test scores is optimistic. Choose with har.sweep.")
        return lines + self.caveats()

    def caveats(self) -> list[str]:
        """Which runs' scores may not hold on new people, and why."""
        marked = defaultdict(list)
        for entry in self.entries:
            stored = (entry.search or entry.record).result.model_copy(
                update={"tags": entry.result.tags}
            )
            for meaning in caveats(stored).values():
                marked[meaning].append(entry.label)
        return [f"{', '.join(labels)}: {meaning}." for meaning, labels in marked.items()]

    def run_warnings(self) -> list[str]:
        return [f"{entry.label}: {line}" for entry in self.entries for line in entry.warnings]

    def for_a_page(self) -> TextTable:
        """The ranking without commands, and with the score next, so that a phone shows it."""
        full = self._ranking()
        order = [0, 1, 3, 4, 5, 2, *range(6, len(full.header) - 1)]
        header, *rows = ([row[column] for column in order] for row in (full.header, *full.rows))
        header[2] = "score"
        return TextTable(header, rows, 2)

    def tables(self) -> dict[str, TextTable]:
        tables = {"ranking": self._ranking(), "differences": self._differences()}
        tables |= {"stress": self._stress(), "classes": self._classes(), "subjects": self._people()}
        return {name: table for name, table in tables.items() if table.rows}

    def _ranking(self) -> TextTable:
        header = ["#", "run", "against #1", self.metric, "95% from", "to", "seeds", "seed sd"]
        header += ["context (s)", "size (kB)", "ms a minute", "command"]
        rows = []
        for index, (entry, costs) in enumerate(zip(self.entries, self.costs, strict=True)):
            untested = "not tested" if index else ""
            verdict = (
                _verdict(self.pairs[0, index], 0, index) if (0, index) in self.pairs else untested
            )
            context_s = entry.result.context_s
            rows.append(
                [
                    str(index + 1),
                    entry.name,
                    verdict,
                    percent(entry.score(self.metric)),
                    *map(percent, self.interval(entry) or (None, None)),
                    str(entry.config["repeats"]),
                    percent(entry.result.metrics_std.get(f"test/{self.metric}")),
                    "" if context_s is None else f"{context_s:.1f}",
                    f"{costs['cost/size_kb']:.0f}" if costs else "",
                    f"{costs['cost/latency_ms']:.1f}" if costs else "",
                    entry.command,
                ]
            )
        return TextTable(header, rows, 3)

    def _differences(self) -> TextTable:
        rows = [
            [
                f"#{i + 1} {self.entries[i].label} minus #{j + 1} {self.entries[j].label}",
                _verdict(found, i, j),
                *map(percent, (found.mean, found.low, found.high)),
                f"{found.p_value:#.2g}",
            ]
            for (i, j), found in self.pairs.items()
        ]
        return TextTable(
            ["pair", "verdict", "mean difference", "95% from", "to", "corrected p"], rows, 2
        )

    def _stress(self) -> TextTable:
        names = [f"test/{view}{self.metric.removeprefix('timeline_')}" for view in STRESS.values()]
        rows = [
            [str(rank), entry.name, *(percent(entry.result.metrics.get(n)) for n in names)]
            for rank, entry in enumerate(self.entries, 1)
        ]
        return TextTable(["#", "run", *STRESS], rows, 2)

    def _classes(self) -> TextTable:
        view = "timeline_f1" if self.metric.startswith("timeline_") else "f1"
        tables = [entry.result.per_class["test"] for entry in self.entries]
        names = dict.fromkeys(name for table in tables for name in table)
        rows = [[name, *(percent(t.get(name, {}).get(view)) for t in tables)] for name in names]
        return TextTable(["class", *self._labels()], rows)

    def _people(self) -> TextTable:
        rows = [
            [subject, *(percent(entry.subjects[subject][self.metric]) for entry in self.entries)]
            for subject in self.subjects
        ]
        return TextTable(["subject", *self._labels()], rows)

    def _labels(self) -> list[str]:
        """The runs' column headings. None may be the same as the first column's."""
        labels = (entry.label for entry in self.entries)
        return [f"run {label}" if label in ("class", "subject") else label for label in labels]


def _costs(entry: Entry) -> dict[str, float]:
    if entry.result.costs:
        return entry.result.costs
    try:
        return measure_costs(entry.bundle)
    except InputError:
        if not entry.is_from_script:
            raise
        return {}  # it holds a script's code, so only its run could measure it


def _verdict(found: Difference, first: int, second: int) -> str:
    if not found.is_detected:
        return NO_DIFFERENCE
    return f"#{(first if found.mean > 0 else second) + 1} is better"


class Grid:
    """Scores of models by datasets. Runs of one model on one dataset are averaged."""

    def __init__(self, datasets: Mapping[str, Sequence[Entry]], metric: str) -> None:
        self.datasets = list(datasets)
        names = _model_names([entry for own in datasets.values() for entry in own])
        scores: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for dataset, entries in datasets.items():
            for entry in entries:
                scores[names[entry]][dataset].append(entry.score(metric))
        self._scores = {m: {d: fmean(s) for d, s in own.items()} for m, own in scores.items()}
        # A rank among fewer rivals would flatter, so only these datasets count.
        self.complete = [d for d in datasets if all(d in own for own in self._scores.values())]

    def table(self) -> TextTable:
        ranks = [rankdata([-own[d] for own in self._scores.values()]) for d in self.complete]
        means = [fmean(own) for own in zip(*ranks, strict=True)] or [0.0] * len(self._scores)
        rows = [
            [model, f"{mean:.2f}" if ranks else "", *(percent(own.get(d)) for d in self.datasets)]
            for mean, (model, own) in sorted(
                zip(means, self._scores.items(), strict=True), key=lambda pair: pair[0]
            )
        ]
        return TextTable(["model", "mean rank", *self.datasets], rows)

    def cautions(self) -> list[str]:
        if not self.complete:
            return ["No dataset has a run of every model, so there are no mean ranks."]
        if len(self.complete) < len(self.datasets):
            counted = ", ".join(self.complete)
            return [f"The mean ranks count only the datasets that have every model: {counted}."]
        return []


def _model_names(entries: Sequence[Entry]) -> dict[Entry, str]:
    """A model's name, with the settings that tell it from its namesakes."""
    recipes = {entry: _recipe(entry) for entry in entries}
    distinct = {json.dumps(own, sort_keys=True): own for own in recipes.values()}
    names, used = {}, Counter[str]()
    for identity, own in distinct.items():
        namesakes = [other for other in distinct.values() if other["name"] == own["name"]]
        differing = [k for k in own if any(other.get(k) != own[k] for other in namesakes)]
        options = [key.removesuffix(".name") for key in differing if key.endswith(".name")]
        told = [f"{group}={own[f'{group}.name']}" for group in options]
        told += [f"{k}={own[k]}" for k in differing if k.partition(".")[0] not in options]
        name = " ".join([str(own["name"]), *told[:NAMED_DIFFERENCES]])
        used[name] += 1
        names[identity] = name if used[name] == 1 else f"{name} ({used[name]})"
    return {entry: names[json.dumps(own, sort_keys=True)] for entry, own in recipes.items()}


def _recipe(entry: Entry) -> dict[str, object]:
    """The settings that identify an entry's model across datasets.

    Winners differ between datasets, so a search is known by how it searched.
    """
    if entry.search and entry.search.result.winner:
        typed = {key_of(a): a.partition("=")[2] for a in read_search(entry.search).arguments}
        own = {key: value for key, value in typed.items() if key != "sweep.name"}
        return {"name": f"sweep={own.pop('sweep', 'default')}", **leaves(own, PROTOCOL_KEYS)}
    settings = leaves(with_defaults(entry.config), PROTOCOL_KEYS)
    return {"name": entry.config["model"]["name"], **settings}
