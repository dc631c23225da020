"""What is fitted on validation people: a model's temperature, and its decoder."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from har.data.recording import UNLABELLED, Recording, labelled_spans
from har.evaluation import events, metrics
from har.inference.timeline import SMALLEST_PROBABILITY, Decoder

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


LIMITS_S = 0.5, 1.0, 2.0, 4.0, 8.0  # that are tried for the least duration of any class
# No class's least duration is over this share of its short true bouts' duration.
SHORT_QUANTILE, SHARE_OF_SHORT = 0.05, 0.5
SMALLEST_GAIN = 0.01  # of segment F1
MOST_LOST = 0.1  # of the bouts that any one class had found


def tune_least_durations(
    timelines: Sequence[tuple[Recording, NDArray[np.int16]]],
    trained_on: Sequence[Recording],
    n_classes: int,
) -> list[float]:
    """Choose each class's least bout duration, in seconds, on the validation `timelines`.

    The list is empty if no choice raises segment F1 enough without harming other scores.
    """
    ceilings = SHARE_OF_SHORT * _short_bouts_s([*trained_on, *(r for r, _ in timelines)], n_classes)

    def scored(least_s: Sequence[float]) -> tuple[events.Events, float]:
        counts, confusions = [], []
        for recording, predicted in timelines:
            true, said = recording.labels, Decoder(least_s).labels(predicted, recording.rate_hz)
            counts.append(events.count_events(true, said, recording.rate_hz, n_classes))
            known = true != UNLABELLED
            confusions.append(metrics.confusion_matrix(true[known], said[known], n_classes))
        return np.sum(counts, axis=0), metrics.headline(np.sum(confusions, axis=0), "macro_f1")

    plain, plain_f1 = scored([])
    best, to_beat = list[float](), events.macro_f1(plain, "segment_f1") + SMALLEST_GAIN
    for limit_s in LIMITS_S:
        least_s = np.minimum(ceilings, limit_s).round(2).tolist()
        counts, sample_f1 = scored(least_s)
        # A bout that was only touched by a flicker is no loss, unless its class is a short one.
        kept = np.where(ceilings < limit_s, counts[events.FOUND], plain[events.FOUND])
        erases = (kept < (1 - MOST_LOST) * plain[events.FOUND]).any()
        score = events.macro_f1(counts, "segment_f1")
        if score > to_beat and sample_f1 >= plain_f1 and not erases:
            best, to_beat = least_s, score
    return best


def _short_bouts_s(recordings: Sequence[Recording], n_classes: int) -> NDArray[np.float64]:
    seconds: list[list[float]] = [[] for _ in range(n_classes)]
    for recording in recordings:
        for start, stop, label in labelled_spans(recording.labels).tolist():
            seconds[label].append((stop - start) / recording.rate_hz)
    return np.array([np.quantile(own, SHORT_QUANTILE) if own else 0.0 for own in seconds])
