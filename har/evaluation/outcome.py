"""What one fit predicted for a group of subjects, and the scores of many fits together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean, stdev

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.evaluation import statistics
from har.evaluation.calibration import TimelineSample
from har.evaluation.events import Events, event_scores, event_table
from har.evaluation.metrics import SCORES, Confusion, class_scores, scores
from har.recording import Recording, natural_order


@dataclass(frozen=True)
class Outcome:
    predictions: pd.DataFrame  # a row per example
    probabilities: NDArray[np.float64]  # (example, class), before calibration
    on_examples: Mapping[str, Confusion]  # by subject
    on_timeline: Mapping[str, Confusion]  # by subject, over the labelled samples
    timelines: Sequence[tuple[Recording, NDArray[np.int16]]]  # with the predicted labels
    sample: TimelineSample
    events: Mapping[str, Events]  # by subject; none under a leaky split
    of_spans: NDArray[np.float64]  # mean probabilities in each labelled span of the timelines
    stress: Mapping[str, Mapping[str, Confusion]] = field(default_factory=dict)  # kind, subject
    repeat: int = 0  # of the run's fit that it belongs to
    fold: int = 0


def predictions_of(outcomes: Iterable[Outcome]) -> pd.DataFrame:
    tables = [own.predictions.assign(repeat=own.repeat, fold=own.fold) for own in outcomes]
    return pd.concat(tables, ignore_index=True)[["repeat", "fold", *tables[0].columns[:-2]]]


def pooled(outcomes: Iterable[Outcome]) -> Confusion:
    return _total(outcome.on_examples for outcome in outcomes)


def overall(outcomes: Sequence[Outcome]) -> tuple[dict[str, float], dict[str, float]]:
    """Each score's mean over repeats, and its standard deviation if there are several."""
    repeats = [_scores(group) for group in _repeats(outcomes)]
    spread = {name: stdev(r[name] for r in repeats) for name in repeats[0] if len(repeats) > 1}
    return _mean(repeats), spread


def subject_intervals(outcomes: Sequence[Outcome]) -> dict[str, tuple[float, float]]:
    """Confidence intervals of `overall`'s scores, but not of bouts. Empty if too few people."""
    by_repeat = [_views(group) for group in _repeats(outcomes)]
    found: dict[str, tuple[float, float]] = {}
    for prefix, subjects in by_repeat[0].items():
        confusions = np.array([[views[prefix][s] for s in subjects] for views in by_repeat])
        found |= statistics.intervals(confusions, partial(_prefixed, prefix))
    return found


def by_subject(outcomes: Sequence[Outcome]) -> dict[str, dict[str, float]]:
    subjects = sorted({s for outcome in outcomes for s in outcome.on_examples}, key=natural_order)
    names = [prefix + name for prefix in ("", "timeline_") for name in SCORES]
    table = {}
    for subject in subjects:
        theirs = [outcome for outcome in outcomes if subject in outcome.on_examples]
        means = _mean(
            [_named_scores(o.on_examples[subject], o.on_timeline[subject]) for o in theirs]
        )
        table[subject] = {name: means[name] for name in names}
    return table


def by_class(outcomes: Sequence[Outcome], classes: Sequence[str]) -> dict[str, dict[str, float]]:
    repeats = [pooled(group) for group in _repeats(outcomes)]
    timelines = [_total(o.on_timeline for o in group) for group in _repeats(outcomes)]
    tables = [
        class_scores(confusion) | {"timeline_f1": class_scores(timeline)["f1"]}
        for confusion, timeline in zip(repeats, timelines, strict=True)
    ]
    support = repeats[0].sum(axis=1)
    return {
        name: _mean([{score: values[index] for score, values in t.items()} for t in tables])
        | {"examples": int(support[index])}
        for index, name in enumerate(classes)
        if support[index]
    }


def events_by_class(
    outcomes: Sequence[Outcome], classes: Sequence[str]
) -> dict[str, dict[str, float]]:
    """Each class's bout counts and scores, averaged over the repeats."""
    tables = [event_table(own, classes) for group in _repeats(outcomes) if (own := _events(group))]
    means = {name: _mean([table[name] for table in tables]) for name in classes if tables}
    return {name: row for name, row in means.items() if row["bouts"] or row["predicted_minutes"]}


def _repeats(outcomes: Sequence[Outcome]) -> list[list[Outcome]]:
    numbers = sorted({outcome.repeat for outcome in outcomes})
    return [[outcome for outcome in outcomes if outcome.repeat == number] for number in numbers]


def _views(outcomes: Sequence[Outcome]) -> dict[str, dict[str, Confusion]]:
    """One repeat's confusions: by the prefix of its scores, then by subject."""
    views: dict[str, dict[str, Confusion]] = defaultdict(dict)
    for outcome in outcomes:
        own = {"": outcome.on_examples, "timeline_": outcome.on_timeline}
        for prefix, confusions in (own | {f"{k}_": v for k, v in outcome.stress.items()}).items():
            for subject, confusion in confusions.items():
                views[prefix][subject] = views[prefix].get(subject, 0) + confusion
    return views


def _scores(outcomes: Sequence[Outcome]) -> dict[str, float]:
    views = _views(outcomes).items()
    found = {k: v for p, own in views for k, v in _prefixed(p, _total([own])).items()}
    return found | (event_scores(people) if (people := _events(outcomes)) else {})


def _events(outcomes: Sequence[Outcome]) -> list[Events]:
    return [own for outcome in outcomes for own in outcome.events.values()]


def _prefixed(prefix: str, confusion: Confusion) -> dict[str, float]:
    """A confusion matrix's scores with prefixed names. Stress tests get only the headline ones."""
    is_plain = prefix in ("", "timeline_")
    return {prefix + k: v for k, v in scores(confusion).items() if is_plain or k in SCORES}


def _named_scores(on_examples: Confusion, on_timeline: Confusion) -> dict[str, float]:
    return _prefixed("", on_examples) | _prefixed("timeline_", on_timeline)


def _total(groups: Iterable[Mapping[str, Confusion]]) -> Confusion:
    return np.sum([confusion for group in groups for confusion in group.values()], axis=0)


def _mean(tables: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {name: fmean(table[name] for table in tables) for name in tables[0]}
