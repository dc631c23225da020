"""Scores from confusion matrices.

Matrices add up over subjects and folds, so hours of per-sample labels need not be kept.
Rows are the truth. Averages cover the classes present in the truth.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.evaluation import events
from har.inference.timeline import SMALLEST_PROBABILITY

Confusion = NDArray[np.int64]

SCORES = ("accuracy", "balanced_accuracy", "macro_f1")  # the headline ones
SYNONYMS = {"accuracy": "weighted_recall", "balanced_accuracy": "macro_recall"}
ALL_SCORES = (
    *SYNONYMS,
    *(
        f"{kind}_{name}"
        for kind in ("macro", "weighted")
        for name in ("precision", "recall", "f1", "specificity")
    ),
)


def confusion_matrix(
    true: NDArray[np.integer], predicted: NDArray[np.integer], n_classes: int
) -> Confusion:
    cells = true.astype(np.int64) * n_classes + predicted
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def class_scores(confusion: Confusion) -> dict[str, NDArray[np.float64]]:
    """Each class's precision, recall, F1 and specificity; 0 where a score is undefined.

    Any leading axes are kept.
    """
    hits = np.diagonal(confusion, axis1=-2, axis2=-1)
    true, predicted = confusion.sum(axis=-1), confusion.sum(axis=-2)
    others = true.sum(axis=-1, keepdims=True) - true
    return {
        "precision": hits / np.maximum(predicted, 1),
        "recall": hits / np.maximum(true, 1),
        "f1": 2 * hits / np.maximum(true + predicted, 1),
        "specificity": (others - (predicted - hits)) / np.maximum(others, 1),
    }


class ClassTerms(NamedTuple):
    """A score as an average over classes, which are the last axis."""

    values: NDArray[np.float64]
    support: NDArray[np.int64]
    is_macro: bool

    @property
    def weights(self) -> NDArray[np.int64]:
        return np.minimum(self.support, 1) if self.is_macro else self.support

    def average(self) -> NDArray[np.float64]:
        weights = self.weights
        return np.asarray(
            (self.values * weights).sum(axis=-1) / np.maximum(weights.sum(axis=-1), 1)
        )


def class_terms(counts: NDArray[np.int64], score: str) -> ClassTerms:
    """`counts` are confusion matrices, or `Events` for one of `events.F1_SCORES`."""
    if score in events.F1_SCORES:
        return ClassTerms(events.f1_by_class(counts, score), counts[..., events.BOUTS, :], True)
    kind, _, name = SYNONYMS.get(score, score).partition("_")
    return ClassTerms(class_scores(counts)[name], counts.sum(axis=-1), kind == "macro")


def headline(counts: NDArray[np.int64], score: str) -> float:
    if score == "accuracy":  # exactly, so that equal counts tie
        return float(counts.trace() / counts.sum())
    return float(class_terms(counts, score).average())


def cross_entropy(true: NDArray[np.integer], probabilities: NDArray[np.floating]) -> float:
    """The validation loss: unweighted and unsmoothed, whatever loss trains the model."""
    of_truth = probabilities[np.arange(len(true)), true]
    return float(-np.log(np.maximum(of_truth, SMALLEST_PROBABILITY)).mean(dtype=np.float64))
