"""Temperature scaling: one number that makes confidence match how often a label is right."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from har.evaluation.metrics import SMALLEST_PROBABILITY

TEMPERATURES = 0.25, 8.0
MOMENTS_PER_S = 1  # of a timeline that are kept to fit on


@dataclass(frozen=True)
class Moments:
    """Samples of a timeline, a second apart."""

    true: NDArray[np.int16]
    probabilities: NDArray[np.float64]


def calibrated(probabilities: NDArray[np.floating], temperature: float) -> NDArray[np.floating]:
    """Along the last axis. The order of the classes stays."""
    if temperature == 1:
        return probabilities
    powers = np.maximum(probabilities, SMALLEST_PROBABILITY) ** (1 / temperature)
    return powers / powers.sum(axis=-1, keepdims=True)


def fit_temperature(moments: Moments) -> float:
    """As Platt does, the targets allow for one unseen error: a flawless few prove no certainty."""
    n_moments, n_classes = moments.probabilities.shape
    if not n_moments:
        return 1.0
    logits = np.log(np.maximum(moments.probabilities, SMALLEST_PROBABILITY))
    doubt = 1 / (n_moments + 2)
    targets = (1 - doubt) * np.eye(n_classes)[moments.true] + doubt / n_classes

    def loss(log_temperature: float) -> float:
        return -float((targets * log_softmax(logits / np.exp(log_temperature), axis=1)).sum())

    best = minimize_scalar(loss, bounds=np.log(TEMPERATURES), method="bounded")
    return round(float(np.exp(best.x)), 4)
