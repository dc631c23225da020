"""The validation scores after each epoch, by which one of them is kept."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from har.evaluation import metrics
from har.inference.classifier import Classifier
from har.inference.timeline import timeline_parts
from har.recording import UNLABELLED
from har.signals.crops import Cropper
from har.signals.framing import Examples

SAMPLES_AT_ONCE = 2**22

Batch = tuple[NDArray[np.integer], NDArray[np.floating]]  # true labels, and probabilities


def epoch_scores(classifier: Classifier, cropper: Cropper, examples: Examples) -> dict[str, float]:
    """Validation loss and scores, over the examples or over a stream's labelled samples."""
    batches: Iterator[Batch] = _labelled_samples(classifier, cropper)
    if not cropper.framing.labels_each_sample:
        batches = iter([(examples.label, classifier.probabilities(cropper, examples))])
    confusions, losses = [], []
    for true, probabilities in batches:
        predicted, n_classes = probabilities.argmax(1), probabilities.shape[1]
        confusions.append(metrics.confusion_matrix(true, predicted, n_classes))
        losses.append(metrics.cross_entropy(true, probabilities))
    counts, scores = np.sum(confusions, axis=(1, 2)), metrics.scores(np.sum(confusions, axis=0))
    return {"val/loss": float(np.dot(losses, counts / counts.sum()))} | {
        f"val/epoch_{name}": scores[name] for name in (*metrics.SCORES, "macro_precision")
    }


def _labelled_samples(classifier: Classifier, cropper: Cropper) -> Iterator[Batch]:
    held: list[Batch] = []
    n_held = 0
    for index, recording in enumerate(cropper.recordings):
        start = 0
        for part in timeline_parts(classifier, cropper, index):
            labels, start = recording.labels[start : start + len(part)], start + len(part)
            if (is_labelled := labels != UNLABELLED).any():
                held.append((labels[is_labelled], part[is_labelled]))
                n_held += len(held[-1][0])
            if n_held >= SAMPLES_AT_ONCE:
                yield _joined(held)
                held, n_held = [], 0
    if held:
        yield _joined(held)


def _joined(batches: list[Batch]) -> Batch:
    true, probabilities = map(np.concatenate, zip(*batches, strict=True))
    return true, probabilities
