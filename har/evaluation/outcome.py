"""What one fit predicted for a group of subjects, and the scores of many fits together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.evaluation.calibration import Moments
from har.evaluation.metrics import SCORES, Confusion, class_scores, scores
from har.recording import Recording, natural_order


@dataclass(frozen=True)
class Outcome:
    repeat: int
    predictions: pd.DataFrame  # a row per example
    on_examples: Mapping[str, Confusion]  # by subject
    on_timeline: Mapping[str, Confusion]  # by subject, over the labelled samples
    shown: Recording  # the recording to draw, and its predicted label per sample
    shown_labels: NDArray[np.int64]
    moments: Moments


def pooled(outcomes: Iterable[Outcome]) -> Confusion:
    return _total(outcome.on_examples for outcome in outcomes)


def overall(outcomes: Sequence[Outcome]) -> tuple[dict[str, float], dict[str, float]]:
    """Each score's mean over repeats, and its standard deviation if there are several."""
    repeats = [_scores(group) for group in _repeats(outcomes)]
    spread = {name: stdev(r[name] for r in repeats) for name in repeats[0] if len(repeats) > 1}
    return _mean(repeats), spread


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
    tables = [class_scores(confusion) for confusion in repeats]
    support = repeats[0].sum(axis=1)
    return {
        name: _mean([{score: values[index] for score, values in t.items()} for t in tables])
        | {"examples": int(support[index])}
        for index, name in enumerate(classes)
        if support[index]
    }


def _repeats(outcomes: Sequence[Outcome]) -> list[list[Outcome]]:
    numbers = sorted({outcome.repeat for outcome in outcomes})
    return [[outcome for outcome in outcomes if outcome.repeat == number] for number in numbers]


def _scores(outcomes: Sequence[Outcome]) -> dict[str, float]:
    return _named_scores(pooled(outcomes), _total(outcome.on_timeline for outcome in outcomes))


def _named_scores(on_examples: Confusion, on_timeline: Confusion) -> dict[str, float]:
    return scores(on_examples) | {f"timeline_{k}": v for k, v in scores(on_timeline).items()}


def _total(groups: Iterable[Mapping[str, Confusion]]) -> Confusion:
    return np.sum([confusion for group in groups for confusion in group.values()], axis=0)


def _mean(tables: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {name: fmean(table[name] for table in tables) for name in tables[0]}
