"""A model's temperature, which is fitted on validation people."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from har.inference.timeline import SMALLEST_PROBABILITY

TEMPERATURES = 0.25, 8.0
SAMPLED_PER_S = 4  # of a timeline that are kept, to calibrate and to choose ensembles


class TimelineSample(NamedTuple):
    """Some of a timeline's labelled samples: the same ones, whatever the model and its rate."""

    true: NDArray[np.int16]
    probabilities: NDArray[np.float32]
    subject: NDArray[np.str_]


def joined(samples: Iterable[tuple[NDArray[Any], ...]]) -> TimelineSample:
    return TimelineSample(*map(np.concatenate, zip(*samples, strict=True)))


def fit_temperature(sample: TimelineSample) -> float:
    """Find the temperature that minimises the cross-entropy of the sampled probabilities.

    As in Platt scaling, the targets allow for one unseen error: a few flawless samples do not prove
    certainty.
    """
    n_samples, n_classes = sample.probabilities.shape
    if not n_samples:
        return 1.0
    logits = np.log(np.maximum(sample.probabilities, SMALLEST_PROBABILITY), dtype=np.float64)
    doubt = 1 / (n_samples / SAMPLED_PER_S + 2)  # samples within a second count as one
    targets = (1 - doubt) * np.eye(n_classes)[sample.true] + doubt / n_classes

    def loss(log_temperature: float) -> float:
        return -float((targets * log_softmax(logits / np.exp(log_temperature), axis=1)).sum())

    best = minimize_scalar(loss, bounds=np.log(TEMPERATURES), method="bounded")
    return round(float(np.exp(best.x)), 4)
