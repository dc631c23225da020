"""A label for every sample of a recording, with no bounds given."""

import numpy as np
from numpy.typing import NDArray

from har.inference.classifier import Classifier, crop_batches
from har.recording import UNLABELLED, Recording
from har.signals.crops import Cropper
from har.signals.framing import Examples
from har.signals.resample import nearest_samples

OVERLAP = 4  # crops that cover each sample


def timeline_probabilities(
    classifier: Classifier, cropper: Cropper, index: int = 0
) -> NDArray[np.float64]:
    """(time, classes) for one of the cropper's recordings, at the classifier's rate.

    Crops slide over the signal, and count most at their centre.
    """
    n_samples = len(cropper.recordings[index])
    length = min(cropper.framing.length, n_samples)
    last_start = n_samples - length
    starts = np.r_[np.arange(0, last_start, timeline_step(classifier)), last_start]
    examples = Examples(
        np.full_like(starts, index), starts, starts + length, np.full_like(starts, UNLABELLED)
    )

    weight = crop_weights(length)
    totals = np.zeros((n_samples, len(classifier.blueprint.classes)))
    for rows, crops in crop_batches(cropper, examples):
        for start, vote in zip(starts[rows], classifier.votes(crops), strict=True):
            totals[start : start + length] += weight * np.atleast_2d(vote.T)[:length]
    return totals / totals.sum(axis=1, keepdims=True)


def timeline_step(classifier: Classifier) -> int:
    return max(1, classifier.blueprint.framing.length // OVERLAP)


def crop_weights(length: int) -> NDArray[np.float64]:
    return np.hanning(length + 2)[1:-1, None]  # without the zeros at its ends


def at_source_rate(
    timeline: NDArray[np.int64], rate_hz: float, source: Recording
) -> NDArray[np.int64]:
    """One row for each sample of the raw recording."""
    return timeline[nearest_samples(len(timeline), rate_hz, source.rate_hz, len(source))]
