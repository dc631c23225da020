"""A label for every sample of a recording, with no bounds given."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from har.inference.classifier import Classifier, crop_batches
from har.recording import UNLABELLED
from har.signals.crops import Cropper
from har.signals.framing import Examples

SPAN_SAMPLES = 2**16  # longer ones fall out of the CPU's cache


def timeline_probabilities(
    classifier: Classifier, cropper: Cropper, index: int = 0
) -> NDArray[np.float32]:
    """(time, classes) for one of the cropper's recordings, at the classifier's rate."""
    read = _sliding if classifier.whole is None else _in_spans
    return smoothed(read(classifier, cropper, index), cropper.framing.smoothing)


def smoothed(timeline: NDArray[np.float32], reach: int) -> NDArray[np.float32]:
    if not reach:
        return timeline
    return uniform_filter1d(timeline, 2 * reach + 1, axis=0, mode="nearest").clip(0)


def _sliding(classifier: Classifier, cropper: Cropper, index: int) -> NDArray[np.float32]:
    """Crops slide over the signal, and count most at their centre."""
    n_samples = len(cropper.recordings[index])
    length = min(cropper.framing.length, n_samples)
    last_start = n_samples - length
    starts = np.r_[np.arange(0, last_start, classifier.step), last_start]
    examples = Examples(
        np.full_like(starts, index), starts, starts + length, np.full_like(starts, UNLABELLED)
    )

    weight = crop_weights(length)
    totals = np.zeros((n_samples, len(classifier.blueprint.classes)))
    for rows, crops in crop_batches(cropper, examples):
        for start, vote in zip(starts[rows], classifier.votes(crops), strict=True):
            totals[start : start + length] += weight * np.atleast_2d(vote.T)[:length]
    return (totals / totals.sum(axis=1, keepdims=True)).astype(np.float32)


def _in_spans(classifier: Classifier, cropper: Cropper, index: int) -> NDArray[np.float32]:
    """Equal to one pass over the whole recording."""
    network, n_samples = classifier.whole, len(cropper.recordings[index])
    assert network is not None
    margin = classifier.whole_steps(network.reach)
    # Class by class in memory, where numpy sums and compares across the classes fastest.
    timeline = np.empty((n_samples, len(classifier.blueprint.classes)), np.float32, order="F")
    for start in range(0, n_samples, SPAN_SAMPLES):
        first, stop = max(start - margin, 0), min(start + SPAN_SAMPLES, n_samples)
        votes = classifier.votes(cropper.span(index, first, min(stop + margin, n_samples)))
        timeline[start:stop] = votes[0].T[start - first : stop - first]
    return timeline


def crop_weights(length: int) -> NDArray[np.float64]:
    return np.hanning(length + 2)[1:-1, None]  # without the zeros at its ends
