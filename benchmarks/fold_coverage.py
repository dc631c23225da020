"""How often an interval over cross-validation folds covers, on studies drawn from real people.

Folds share training people, which the interval ignores. A study is ten of a dataset's untested
people in five folds, with ridge regression on window features. The truth is the mean over studies.
"""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.figures import Figure
from benchmarks.parts import plan_of
from har.evaluation import metrics, statistics
from har.inference.classifier import Classifier, crop_batches
from har.signals.framing import frame

DATASETS = "wisdm2019", "swimming", "sbhar"
STUDIES, PEOPLE, FOLDS = 300, 10, 5
MOST_WINDOWS = 200  # of a person

Person = tuple[NDArray[np.float32], NDArray[np.int64]]


def measure() -> Iterator[Figure]:
    for name in DATASETS:
        people, n_classes = _people(name)
        rng = np.random.default_rng(0)
        draws = (rng.choice(len(people), PEOPLE, replace=False) for _ in range(STUDIES))
        found = np.array([_study([people[i] for i in draw], n_classes) for draw in draws])
        scores, low, high = found.T
        # Draws from a small pool vary less than draws from all people would, so they are spread.
        shift = (scores - scores.mean()) * ((1 - PEOPLE / len(people)) ** -0.5 - 1)
        covers = (low + shift <= scores.mean()) & (scores.mean() <= high + shift)
        what = f"{name}, {len(people)} people: 95% intervals of macro-F1 that cover"
        yield Figure(what, 100 * covers.mean(), "%")


def _people(name: str) -> tuple[list[Person], int]:
    plan = plan_of(["model=ridge", f"dataset={name}"])
    (fold,), model, people = plan.folds, Classifier(plan.blueprint), []
    for subject in (*fold.train, *fold.val):
        cropper = model.cropper(plan.dataset.only([subject]).recordings)
        examples = frame(cropper.recordings, cropper.framing)
        examples = examples[:: len(examples) // MOST_WINDOWS + 1]
        features = [model.network.features(crops) for _, crops in crop_batches(cropper, examples)]
        people.append((torch.cat(features).numpy(), examples.label))
    return people, len(plan.dataset.classes)


def _study(people: list[Person], n_classes: int) -> tuple[float, float, float]:
    confusions = []
    for fold in range(FOLDS):
        others = [person for index, person in enumerate(people) if index % FOLDS != fold]
        model = make_pipeline(StandardScaler(), RidgeClassifier(alpha=30))
        model.fit(*map(np.concatenate, zip(*others, strict=True)))
        for features, true in people[fold::FOLDS]:
            confusions.append(metrics.confusion_matrix(true, model.predict(features), n_classes))
    low, high = statistics.intervals(np.array([confusions]), metrics.scores)["macro_f1"]
    return metrics.headline(np.sum(confusions, axis=0), "macro_f1"), low, high
