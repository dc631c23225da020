"""What `dataset.unlabelled=rest` does to rest, and what it costs the activities."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import har
from benchmarks.real_life.fitting import confusion_of, trained
from benchmarks.real_life.rows import Figures, Job
from har.datasets.classes import choose_classes, label_the_rest
from har.datasets.sessions import by_session
from har.evaluation.metrics import headline
from har.evaluation.splits import Fold, holdout
from har.recording import Dataset

# The default, then what the validation people's confusions suggested.
SWIMMING = "model=streamnet", "model=streamnet augment.mirror.share=0.5"
GESTURES = "model=streamnet", "model=streamnet loss.weight_power=0"


def jobs() -> Iterator[Job]:
    yield from (Job("swimming", method, partial(_swimming, method)) for method in SWIMMING)
    yield from (Job("actrectut", method, partial(_gestures, method)) for method in GESTURES)


def _swimming(method: str, seed: int) -> Figures:
    """It has a label for rest, which is hidden in training and is the truth in the test."""
    whole = har.read("swimming")
    (fold,) = holdout(whole.subjects, whole.official_test_subjects)
    activities = choose_classes(whole, whole.classes[:-1], {})
    return _compared(activities, fold, whole.only(fold.test), method, seed)


def _gestures(method: str, seed: int) -> Figures:
    """It has two people: one is learnt from, by sessions, and the other is tested."""
    whole = har.read("actrectut")
    learner = by_session(whole.only(["1"]))
    fold = Fold(learner.subjects[:-1], learner.subjects[-1:], [])
    return _compared(learner, fold, label_the_rest(whole.only(["2"]), "rest"), method, seed)


def _compared(activities: Dataset, fold: Fold, tested: Dataset, method: str, seed: int) -> Figures:
    overrides, rest = (*method.split(), f"seed={seed}"), len(activities.classes)
    plain = trained(activities, fold, *overrides)
    knowing = trained(label_the_rest(activities, "rest"), fold, *overrides)
    only_activities = [
        replace(r, labels=np.where(r.labels == rest, -1, r.labels)) for r in tested.recordings
    ]
    before = headline(confusion_of(plain, only_activities), "macro_f1")
    confusion = confusion_of(knowing, tested.recordings)
    called_activity = 1 - confusion[rest, rest] / confusion[rest].sum()
    confusion[rest] = 0  # the same samples as before; one that is called rest is a miss
    after = headline(confusion, "macro_f1")
    return {
        "rest called an activity": 100 * called_activity,
        "macro-F1 without rest": 100 * before,
        "with rest": 100 * after,
        "cost": 100 * (before - after),
    }
