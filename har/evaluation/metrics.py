"""Scores from confusion matrices.

Matrices add up over subjects and folds, so hours of per-sample labels need not be kept.
Rows are the truth. Averages cover the classes present in the truth.
"""

import numpy as np
from numpy.typing import NDArray

Confusion = NDArray[np.int64]

SCORES = ("accuracy", "balanced_accuracy", "macro_f1")
SMALLEST_PROBABILITY = 1e-12


def confusion_matrix(
    true: NDArray[np.integer], predicted: NDArray[np.integer], n_classes: int
) -> Confusion:
    cells = true.astype(np.int64) * n_classes + predicted
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def class_scores(confusion: Confusion) -> dict[str, NDArray[np.float64]]:
    """One value per class; 0 where it is undefined."""
    hits, true, predicted = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
    return {
        "precision": hits / np.maximum(predicted, 1),
        "recall": hits / np.maximum(true, 1),
        "f1": 2 * hits / np.maximum(true + predicted, 1),
    }


def scores(confusion: Confusion) -> dict[str, float]:
    present = confusion.sum(axis=1) > 0
    by_class = class_scores(confusion)
    return {
        "accuracy": float(confusion.trace() / confusion.sum()),
        "balanced_accuracy": float(by_class["recall"][present].mean()),
        "macro_f1": float(by_class["f1"][present].mean()),
    }


def cross_entropy(true: NDArray[np.integer], probabilities: NDArray[np.float64]) -> float:
    """The validation loss: unweighted and unsmoothed, whatever loss trains the model."""
    of_truth = probabilities[np.arange(len(true)), true]
    return float(-np.log(np.maximum(of_truth, SMALLEST_PROBABILITY)).mean())
