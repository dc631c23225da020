"""Runs on several datasets, as a table of models by datasets."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean

from scipy.stats import rankdata

from har.config.compose import leaves
from har.config.overrides import key_of
from har.config.stored import with_defaults
from har.experiment.resuming import FREE_KEYS
from har.reporting.entries import Entry
from har.reporting.page import TextTable
from har.reporting.ranking import percent
from har.search.stored import read_search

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
    if entry.search and entry.search.read().get("winner"):
        typed = {key_of(a): a.partition("=")[2] for a in read_search(entry.search).arguments}
        own = {key: value for key, value in typed.items() if key != "sweep.name"}
        return {"name": f"sweep={own.pop('sweep', 'default')}", **leaves(own, PROTOCOL_KEYS)}
    settings = leaves(with_defaults(entry.config), PROTOCOL_KEYS)
    return {"name": entry.config["model"]["name"], **settings}
