"""What `dataset.unlabelled=rest` does to rest, and what it costs the activities."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import har
from benchmarks.real_life.fitting import confusion_of, of_a_run
from benchmarks.real_life.rows import Figures, Job
from har.data.recording import Dataset
from har.data.selecting import choose_classes, label_the_rest
from har.data.sessions import by_session
from har.evaluation.metrics import Confusion, headline
from har.evaluation.splits import Fold, holdout, kfold

N_FOLDS = 3


def jobs(method: str) -> Iterator[Job]:
    yield Job("swimming", method, partial(_swimming, method, in_folds=False))
    yield Job("swimming, everyone", method, partial(_swimming, method, in_folds=True))
    yield Job("actrectut", method, partial(_gestures, method))


def _swimming(method: str, seed: int, *, in_folds: bool) -> Figures:
    """It has a label for rest, which is hidden in training and is the truth in the test."""
    whole = har.read("swimming")
    people, activities = whole.subjects, choose_classes(whole, whole.classes[:-1], {})
    folds = kfold(people, N_FOLDS) if in_folds else holdout(people, whole.official_test_subjects)
    found = [_confusions(activities, fold, whole.only(fold.test), method, seed) for fold in folds]
    return _figures(*map(sum, zip(*found, strict=True)))


def _gestures(method: str, seed: int) -> Figures:
    """It has two people: one is learnt from, by sessions, and the other is tested."""
    whole = har.read("actrectut")
    learner, tested = by_session(whole.only(["1"])), label_the_rest(whole.only(["2"]), "rest")
    fold = Fold(learner.subjects[:-1], learner.subjects[-1:], [])
    return _figures(*_confusions(learner, fold, tested, method, seed))


def _confusions(
    activities: Dataset, fold: Fold, tested: Dataset, method: str, seed: int
) -> tuple[Confusion, Confusion]:
    """Confusions of a model without rest on the activities, and of one with it on all samples."""
    overrides, rest = (*method.split(), f"seed={seed}"), len(activities.classes)
    plain = of_a_run(activities, fold, *overrides)
    knowing = of_a_run(label_the_rest(activities, "rest"), fold, *overrides)
    only_activities = [
        replace(r, labels=np.where(r.labels == rest, -1, r.labels)) for r in tested.recordings
    ]
    return confusion_of(plain, only_activities), confusion_of(knowing, tested.recordings)


def _figures(plain: Confusion, knowing: Confusion) -> Figures:
    called_activity = 1 - knowing[-1, -1] / knowing[-1].sum()
    knowing[-1] = 0  # the same samples as the plain model's; one that is called rest is a miss
    before, after = headline(plain, "macro_f1"), headline(knowing, "macro_f1")
    return {
        "rest called an activity": 100 * called_activity,
        "macro-F1 without rest": 100 * before,
        "with rest": 100 * after,
        "cost": 100 * (before - after),
    }
