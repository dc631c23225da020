"""A label for every sample of a recording, with no bounds given."""

import numpy as np
from numpy.typing import NDArray

from har.inference.classifier import Classifier
from har.recording import UNLABELLED, Recording
from har.signals.crops import Cropper
from har.signals.framing import Examples

OVERLAP = 4  # crops that cover each sample


def timeline_probabilities(classifier: Classifier, recording: Recording) -> NDArray[np.float64]:
    """(time, classes). Crops slide over the signal, and count most at their centre."""
    framing = classifier.blueprint.framing
    length = min(framing.length, len(recording))
    last_start = len(recording) - length
    starts = np.r_[np.arange(0, last_start, max(1, length // OVERLAP)), last_start]
    crops = Examples(
        np.zeros_like(starts), starts, starts + length, np.full_like(starts, UNLABELLED)
    )
    cropper = Cropper([recording], framing, classifier.device)
    votes = classifier.probabilities(cropper, crops)

    weight = np.hanning(length + 2)[1:-1, None]  # without the zeros at its ends
    totals = np.zeros((len(recording), votes.shape[1]))
    for start, vote in zip(starts, votes, strict=True):
        totals[start : start + length] += weight * vote
    return totals / totals.sum(axis=1, keepdims=True)
