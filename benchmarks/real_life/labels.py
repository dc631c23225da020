"""How many of the most suspect spans are those that were given a wrong label on purpose."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import har
from benchmarks.real_life.fitting import trained
from benchmarks.real_life.rows import Figures, Job
from har.data.recording import Dataset, labelled_spans
from har.evaluation.scoring import evaluate
from har.evaluation.splits import kfold
from har.evaluation.suspects import LEAST_SUSPICION, ranked_spans

WRONG_SHARE, N_FOLDS = 0.05, 3
DATASETS = {
    "sbhar": lambda: har.read("sbhar"),
    "weda_fall": lambda: har.read("weda_fall"),
    "wisdm_watch": lambda: har.read("wisdm2019", placements=["watch"]),
}


def jobs() -> Iterator[Job]:
    for name in DATASETS:
        yield Job(name, "model=streamnet", partial(_found, name))


def _found(name: str, seed: int) -> Figures:
    original = DATASETS[name]()
    spoilt, n_wrong = _spoilt(original, np.random.default_rng(seed))
    truth = dict(zip(spoilt.recordings, original.recordings, strict=True))
    outcomes = []
    for fold in kfold(spoilt.subjects, N_FOLDS):
        predictor = trained(spoilt, fold, "model=streamnet", f"seed={seed}")
        outcomes.append(evaluate(predictor, spoilt.only(fold.test).recordings))
    spans = ranked_spans(outcomes, spoilt.classes)
    is_wrong = np.array(
        [(s.recording.labels != truth[s.recording].labels)[s.start : s.stop].any() for s in spans]
    )
    is_listed = np.array([span.suspicion >= LEAST_SUSPICION for span in spans])
    return {
        "relabelled among the top": 100 * is_wrong[:n_wrong].mean(),
        "among all listed": 100 * is_wrong[is_listed].mean(),
        "relabelled that are listed": 100 * is_listed[is_wrong].mean(),
    }


def _spoilt(dataset: Dataset, rng: np.random.Generator) -> tuple[Dataset, int]:
    """The dataset with some spans relabelled at random, and their number."""
    recordings = [replace(r, labels=r.labels.copy()) for r in dataset.recordings]
    spans = [(r, *span) for r in recordings for span in labelled_spans(r.labels)]
    chosen = rng.choice(len(spans), round(WRONG_SHARE * len(spans)), replace=False)
    for recording, start, stop, label in (spans[index] for index in chosen):
        other = label + rng.integers(1, len(dataset.classes))
        recording.labels[start:stop] = other % len(dataset.classes)
    return replace(dataset, recordings=tuple(recordings)), len(chosen)
