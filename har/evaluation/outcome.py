"""What one fit predicted for a group of subjects, and the scores of many fits together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, stdev
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel

from har.data.paging import read_slices
from har.data.recording import UNLABELLED, Recording, label_runs, natural_order
from har.evaluation import statistics
from har.evaluation.calibration import TimelineSample
from har.evaluation.events import Events, event_scores, event_table
from har.evaluation.metrics import ALL_SCORES, SCORES, Confusion, class_scores, headline


@dataclass(frozen=True, kw_only=True)
class Counts:
    """What one fit got right and wrong, by subject. All scores are made from these."""

    on_examples: Mapping[str, Confusion]
    on_timeline: Mapping[str, Confusion]  # over the labelled samples
    events: Mapping[str, Events]  # none under a leaky split
    stress: Mapping[str, Mapping[str, Confusion]] = field(default_factory=dict)  # kind, subject
    repeat: int = 0  # of the run's fit that it belongs to
    fold: int = 0

    def renamed(self, names: Mapping[str, str]) -> "Counts":
        """The counts of the subjects in `names` alone, under their new names."""

        def kept(view: Mapping[str, Confusion]) -> dict[str, Confusion]:
            return {names[subject]: own for subject, own in view.items() if subject in names}

        return replace(
            self,
            on_examples=kept(self.on_examples),
            on_timeline=kept(self.on_timeline),
            events=kept(self.events),
            stress={kind: kept(view) for kind, view in self.stress.items()},
        )


@dataclass(frozen=True, kw_only=True)
class Outcome(Counts):
    predictions: pd.DataFrame  # a row per example
    probabilities: NDArray[np.float64]  # (example, class), before calibration
    timelines: Sequence[tuple[Recording, NDArray[np.int16]]]  # with the predicted labels
    sample: TimelineSample
    of_spans: NDArray[np.float64]  # mean probabilities in each labelled span of the timelines


def predictions_of(outcomes: Iterable[Outcome]) -> pd.DataFrame:
    tables = [own.predictions.assign(repeat=own.repeat, fold=own.fold) for own in outcomes]
    return pd.concat(tables, ignore_index=True)[["repeat", "fold", *tables[0].columns[:-2]]]


def score_fields(parts: Mapping[str, Sequence[Counts]], classes: Sequence[str]) -> dict[str, Any]:
    """A run's scores and tables, from its fits' counts by part. Tables are of "test", or "val"."""
    fields: dict[str, Any] = {"metrics": {}, "metrics_std": {}}
    for part, group in parts.items():
        for name, values in zip(fields, overall(group), strict=True):
            fields[name] |= {f"{part}/{score}": value for score, value in values.items()}
    part = "test" if "test" in parts else "val"
    fields["per_class"] = {part: by_class(parts[part], classes)}
    fields["per_subject"] = {part: by_subject(parts[part])}
    if part == "test":
        fields["events"] = events_by_class(parts[part], classes)
        fields["intervals"] = {f"test/{k}": v for k, v in subject_intervals(parts[part]).items()}
    return fields


def pooled(outcomes: Iterable[Counts]) -> Confusion:
    return _total(outcome.on_examples for outcome in outcomes)


def overall(outcomes: Sequence[Counts]) -> tuple[dict[str, float], dict[str, float]]:
    """Each score's mean over repeats, and its standard deviation if there are several."""
    repeats = [_scores(group) for group in _repeats(outcomes)]
    spread = {name: stdev(r[name] for r in repeats) for name in repeats[0] if len(repeats) > 1}
    return _mean(repeats), spread


def subject_intervals(outcomes: Sequence[Counts]) -> dict[str, tuple[float, float]]:
    """Confidence intervals of `overall`'s scores, but not of bouts. Empty if too few people."""
    found = {}
    for prefix, subjects in _views(outcomes).items():
        confusions = stacked(outcomes, prefix, list(subjects))
        for score in _scores_of_view(prefix):
            if ends := statistics.interval(statistics.scored(confusions, score, n_folds(outcomes))):
                found[prefix + score] = ends
    return found


def stacked(outcomes: Sequence[Counts], prefix: str, subjects: Sequence[str]) -> NDArray[np.int64]:
    """(seeds, subjects, true, predicted), in the view whose scores start with `prefix`."""
    views = [_views(group)[prefix] for group in _repeats(outcomes)]
    blank = np.zeros_like(next(iter(views[0].values())))
    return np.array([[view.get(subject, blank) for subject in subjects] for view in views])


def n_folds(outcomes: Sequence[Counts]) -> int:
    return len({own.fold for own in outcomes})


def by_subject(outcomes: Sequence[Counts]) -> dict[str, dict[str, float]]:
    subjects = sorted({s for outcome in outcomes for s in outcome.on_examples}, key=natural_order)
    return {
        subject: _mean([_of_subject(o, subject) for o in outcomes if subject in o.on_examples])
        for subject in subjects
    }


def _of_subject(outcome: Counts, subject: str) -> dict[str, float]:
    views = {"": outcome.on_examples[subject], "timeline_": outcome.on_timeline[subject]}
    return {prefix + name: headline(own, name) for prefix, own in views.items() for name in SCORES}


def by_class(outcomes: Sequence[Counts], classes: Sequence[str]) -> dict[str, dict[str, float]]:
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
    outcomes: Sequence[Counts], classes: Sequence[str]
) -> dict[str, dict[str, float]]:
    """Each activity's bout counts and scores, averaged over the repeats."""
    tables = [event_table(own, classes) for group in _repeats(outcomes) if (own := _events(group))]
    means = {name: _mean([table[name] for table in tables]) for name in classes if tables}
    return {
        name: own for name, own in means.items() if own["bouts"] or own["false_alarms_per_hour"]
    }


def _repeats(outcomes: Sequence[Counts]) -> list[list[Counts]]:
    numbers = sorted({outcome.repeat for outcome in outcomes})
    return [[outcome for outcome in outcomes if outcome.repeat == number] for number in numbers]


def _views(outcomes: Sequence[Counts]) -> dict[str, dict[str, Confusion]]:
    """One repeat's confusions: by the prefix of its scores, then by subject."""
    views: dict[str, dict[str, Confusion]] = defaultdict(dict)
    for outcome in outcomes:
        own = {"": outcome.on_examples, "timeline_": outcome.on_timeline}
        for prefix, confusions in (own | {f"{k}_": v for k, v in outcome.stress.items()}).items():
            for subject, confusion in confusions.items():
                views[prefix][subject] = views[prefix].get(subject, 0) + confusion
    return views


def _scores(outcomes: Sequence[Counts]) -> dict[str, float]:
    views = _views(outcomes).items()
    found = {k: v for p, own in views for k, v in _prefixed(p, _total([own])).items()}
    return found | (event_scores(people) if (people := _events(outcomes)) else {})


def _events(outcomes: Sequence[Counts]) -> list[Events]:
    return [own for outcome in outcomes for own in outcome.events.values()]


def _scores_of_view(prefix: str) -> Sequence[str]:
    """Stress tests get only the headline scores."""
    return ALL_SCORES if prefix in ("", "timeline_") else SCORES


def _prefixed(prefix: str, confusion: Confusion) -> dict[str, float]:
    return {prefix + score: headline(confusion, score) for score in _scores_of_view(prefix)}


def _total(groups: Iterable[Mapping[str, Confusion]]) -> Confusion:
    return np.sum([confusion for group in groups for confusion in group.values()], axis=0)


def _mean(tables: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {name: fmean(table[name] for table in tables) for name in tables[0]}


class Unscored(BaseModel):
    share: float  # of the test subjects' time
    # What the model called it, as shares. Recordings with no label at all are not run.
    called: dict[str, float]


def find_unscored(
    tested: Sequence[Recording], outcomes: Iterable[Outcome], classes: Sequence[str]
) -> Unscored | None:
    """Measure the unlabelled test time, and what the model called it. None if there is none."""
    unlabelled_s = sum(
        np.count_nonzero(part == UNLABELLED) / r.rate_hz
        for r in tested
        for part in read_slices(r.labels)
    )
    if not unlabelled_s:
        return None
    seconds = np.zeros(len(classes))
    for recording, predicted in (pair for outcome in outcomes for pair in outcome.timelines):
        for start, stop, label in label_runs(recording.labels):
            if label == UNLABELLED:
                counts = np.bincount(predicted[start:stop], minlength=len(classes))
                seconds += counts / recording.rate_hz
    order = np.argsort(-seconds, kind="stable")[: np.count_nonzero(seconds)]
    return Unscored(
        share=unlabelled_s / sum(len(r) / r.rate_hz for r in tested),
        called={classes[index]: seconds[index] / seconds.sum() for index in order},
    )
