"""Scores from confusion matrices.

Matrices add up over subjects and folds, so hours of per-sample labels need not be kept.
Rows are the truth. Averages cover the classes present in the truth.
"""

import numpy as np
from numpy.typing import NDArray

from har.evaluation import events

Confusion = NDArray[np.int64]

SCORES = ("accuracy", "balanced_accuracy", "macro_f1")  # the headline ones
SMALLEST_PROBABILITY = 1e-12


def confusion_matrix(
    true: NDArray[np.integer], predicted: NDArray[np.integer], n_classes: int
) -> Confusion:
    cells = true.astype(np.int64) * n_classes + predicted
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def class_scores(confusion: Confusion) -> dict[str, NDArray[np.float64]]:
    """Each class's precision, recall, F1 and specificity; 0 where a score is undefined."""
    hits, true, predicted = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
    others = confusion.sum() - true
    return {
        "precision": hits / np.maximum(predicted, 1),
        "recall": hits / np.maximum(true, 1),
        "f1": 2 * hits / np.maximum(true + predicted, 1),
        "specificity": (others - (predicted - hits)) / np.maximum(others, 1),
    }


def scores(confusion: Confusion) -> dict[str, float]:
    support, by_class = confusion.sum(axis=1), class_scores(confusion)
    averages = {
        f"{kind}_{name}": float(np.average(values, weights=weights))
        for kind, weights in (("macro", support > 0), ("weighted", support))
        for name, values in by_class.items()
    }
    accuracy = float(confusion.trace() / confusion.sum())
    return {"accuracy": accuracy, "balanced_accuracy": averages["macro_recall"], **averages}


def headline(confusion: Confusion, score: str) -> float:
    """Compute one of `SCORES` alone, for a caller that needs thousands.

    For one of `events.F1_SCORES`, pass `Events` in place of the confusion matrix.
    """
    if score in events.F1_SCORES:
        return events.macro_f1(confusion, score)
    if score == "accuracy":
        return float(confusion.trace() / confusion.sum())
    by_class = class_scores(confusion)["f1" if score == "macro_f1" else "recall"]
    return float(by_class[confusion.any(axis=1)].mean())


def cross_entropy(true: NDArray[np.integer], probabilities: NDArray[np.floating]) -> float:
    """The validation loss: unweighted and unsmoothed, whatever loss trains the model."""
    of_truth = probabilities[np.arange(len(true)), true]
    return float(-np.log(np.maximum(of_truth, SMALLEST_PROBABILITY)).mean(dtype=np.float64))
