"""How much less probability a class needs to be said, where it is rare or faintly seen.

Searching for the weights that score best would fit a few people's quirks. So two rules compute
them, each from one count for each class, and they meet in the middle.
"""

import numpy as np
from numpy.typing import NDArray

from har.evaluation import metrics

MOST_WEIGHT = 8.0
LEAST_F1 = 0.15  # a lower one is mostly luck
F1_ROUNDS, TIME_ROUNDS = 3, 12
DAMPING, FEW_STEPS = 0.7, 5  # keep a round from overshooting

Weights = NDArray[np.float64]


def class_weights(
    probabilities: NDArray[np.float32], true: NDArray[np.int16], seconds: NDArray[np.float64]
) -> Weights:
    """The decoder's weight for each class, from calibrated probabilities of unseen people.

    `seconds` are the classes' totals. No weight is under 1, and a class that `true` lacks has 1.
    """
    rarity = np.average(seconds, weights=seconds) / seconds
    return np.sqrt(_for_f1(probabilities, true, rarity) * _for_time(probabilities, true, rarity))


def _for_f1(
    probabilities: NDArray[np.float32], true: NDArray[np.int16], rarity: Weights
) -> Weights:
    """Saying a class raises macro-F1 by (2 x its probability - its F1) / its size.

    So against a much larger class, a probability of half its F1 is enough.
    """
    weights, is_seen = np.ones(len(rarity)), np.isin(np.arange(len(rarity)), true)
    for _ in range(F1_ROUNDS):
        said = (probabilities * weights).argmax(axis=1)
        scores = metrics.class_scores(metrics.confusion_matrix(true, said, len(rarity)))
        f1 = np.where(is_seen, scores["f1"], 1).clip(LEAST_F1)
        enough = (f1 * rarity + 2 - np.average(f1, weights=1 / rarity)) / (2 * rarity + 2)
        weights = np.where(is_seen, (1 - enough) / enough, 1).clip(1, MOST_WEIGHT)
    return weights


def _for_time(
    probabilities: NDArray[np.float32], true: NDArray[np.int16], rarity: Weights
) -> Weights:
    """The weights at which each rare class is said for as long as it lasts."""
    weights, lasts = np.ones(len(rarity)), np.bincount(true, minlength=len(rarity))
    for _ in range(TIME_ROUNDS):
        said = np.bincount((probabilities * weights).argmax(axis=1), minlength=len(rarity))
        shortfall = (lasts + FEW_STEPS) / (said + FEW_STEPS)
        weights = (weights * shortfall**DAMPING).clip(1, rarity.clip(1, MOST_WEIGHT))
    return weights
