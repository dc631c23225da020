"""A label for every sample of a recording, with no bounds given."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from har.inference.classifier import Classifier, crop_batches
from har.paging import slices
from har.recording import UNLABELLED
from har.signals.crops import Cropper
from har.signals.framing import Examples

SPAN_SAMPLES = 2**16  # longer ones fall out of the CPU's cache


def timeline_probabilities(
    classifier: Classifier, cropper: Cropper, index: int = 0
) -> NDArray[np.float32]:
    """Probabilities of one of the cropper's recordings: (time, classes) at the model's rate."""
    return _timeline_of(classifier, cropper, index, slice(0, len(cropper.recordings[index])))


def timeline_parts(
    classifier: Classifier, cropper: Cropper, index: int = 0
) -> Iterator[NDArray[np.float32]]:
    """`timeline_probabilities` in consecutive parts, one for each of `paging.slices`."""
    for rows in slices(len(cropper.recordings[index])):
        yield _timeline_of(classifier, cropper, index, rows)


def _timeline_of(
    classifier: Classifier, cropper: Cropper, index: int, rows: slice
) -> NDArray[np.float32]:
    read, reach = _sliding if classifier.whole is None else _in_spans, cropper.framing.smoothing
    first, stop = max(rows.start - reach, 0), min(rows.stop + reach, len(cropper.recordings[index]))
    timeline = smoothed(read(classifier, cropper, index, first, stop), reach)
    return timeline[rows.start - first : rows.stop - first]


def smoothed(timeline: NDArray[np.float32], reach: int) -> NDArray[np.float32]:
    if not reach:
        return timeline
    return uniform_filter1d(timeline, 2 * reach + 1, axis=0, mode="nearest").clip(0)


def _sliding(
    classifier: Classifier, cropper: Cropper, index: int, first: int, stop: int
) -> NDArray[np.float32]:
    """Average the votes of sliding crops into a timeline. A crop counts most at its centre."""
    n_samples, step = len(cropper.recordings[index]), classifier.step
    length = min(cropper.framing.length, n_samples)
    last_start = n_samples - length
    starts = np.arange(max(first - length, 0) // step * step, min(stop, last_start), step)
    if last_start < stop:
        starts = np.r_[starts, last_start]
    examples = Examples(
        np.full_like(starts, index), starts, starts + length, np.full_like(starts, UNLABELLED)
    )

    weight, offsets = crop_weights(length), starts - starts[0]
    totals = np.zeros((offsets[-1] + length, len(classifier.blueprint.classes)))
    for rows, crops in crop_batches(cropper, examples):
        for offset, vote in zip(offsets[rows], classifier.votes(crops), strict=True):
            totals[offset : offset + length] += weight * np.atleast_2d(vote.T)[:length]
    totals = totals[first - starts[0] : stop - starts[0]]
    return (totals / totals.sum(axis=1, keepdims=True)).astype(np.float32)


def _in_spans(
    classifier: Classifier, cropper: Cropper, index: int, first: int, stop: int
) -> NDArray[np.float32]:
    """Run a convolutional network span by span, with the same result as in one whole pass."""
    network, n_samples = classifier.whole, len(cropper.recordings[index])
    assert network is not None
    margin, span = classifier.whole_steps(network.reach), classifier.whole_steps(SPAN_SAMPLES)
    origin = first // classifier.step * classifier.step
    # Class by class in memory, where numpy sums and compares across the classes fastest.
    timeline = np.empty((stop - origin, len(classifier.blueprint.classes)), np.float32, order="F")
    for start in range(origin, stop, span):
        lead, end = max(start - margin, 0), min(start + span, stop)
        votes = classifier.votes(cropper.span(index, lead, min(end + margin, n_samples)))
        timeline[start - origin : end - origin] = votes[0].T[start - lead : end - lead]
    return timeline[first - origin :]


def crop_weights(length: int) -> NDArray[np.float64]:
    return np.hanning(length + 2)[1:-1, None]  # without the zeros at its ends
