"""Running a trained classifier over held-out people."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.evaluation import metrics
from har.evaluation.calibration import MOMENTS_PER_S, Moments
from har.evaluation.metrics import Confusion, confusion_matrix
from har.evaluation.outcome import Outcome
from har.experiment import stress
from har.inference.classifier import Classifier
from har.inference.timeline import at_source_rate, timeline_probabilities
from har.recording import UNLABELLED, Recording
from har.signals.crops import Cropper
from har.signals.framing import Examples, frame

# Picks a part's examples from those of its people: all of them, unless the split is leaky.
Choose = Callable[[Examples], Examples]


def score(
    classifier: Classifier,
    recordings: Sequence[Recording],
    choose: Choose,
    *,
    repeat: int,
    fold: int,
    with_stress: bool = False,
) -> Outcome:
    blueprint, cropper = classifier.blueprint, classifier.cropper(recordings)
    names, rate_hz = np.array(blueprint.classes), blueprint.rate_hz
    n_classes = len(names)
    everything = frame(cropper.recordings, blueprint.framing.scored(rate_hz))
    chosen = choose(everything)
    on_examples: dict[str, Confusion] = defaultdict(lambda: np.zeros((n_classes,) * 2, np.int64))
    on_timeline: dict[str, Confusion] = defaultdict(lambda: np.zeros((n_classes,) * 2, np.int64))
    tables, moments = [], []
    timelines: dict[Recording, NDArray[np.int16]] = {}

    for index, recording in enumerate(recordings):
        scored = recording.labels != UNLABELLED
        if not scored.any():
            continue
        examples = chosen[np.flatnonzero(chosen.recording == index)]
        timeline = timeline_probabilities(classifier, cropper, index)
        if len(chosen) < len(everything):
            scored &= at_source_rate(_coverage(examples, len(timeline)), rate_hz, recording) > 0
        labels = at_source_rate(timeline.argmax(axis=1), rate_hz, recording)
        timelines[recording] = labels.astype(np.int16)
        on_timeline[recording.subject] += confusion_matrix(
            recording.labels[scored], labels[scored], n_classes
        )
        own_labels, every = cropper.recordings[index].labels, max(1, round(rate_hz / MOMENTS_PER_S))
        kept = np.flatnonzero(own_labels != UNLABELLED)[::every]
        moments.append((own_labels[kept], timeline[kept]))

        if not len(examples):
            continue
        if blueprint.framing.scores_from_timeline:
            probabilities = _window_means(timeline, examples)
        else:
            probabilities = classifier.probabilities(cropper, examples)
        predicted = probabilities.argmax(axis=1)
        on_examples[recording.subject] += confusion_matrix(examples.label, predicted, n_classes)
        columns = {
            "repeat": repeat,
            "fold": fold,
            "subject": recording.subject,
            "recording": recording.name,
            "start_s": examples.start / rate_hz,
            "end_s": examples.stop / rate_hz,
            "true": names[examples.label],
            "predicted": names[predicted],
            "confidence": probabilities.max(axis=1),
        }
        tables.append(pd.DataFrame(columns))

    predictions = pd.concat(tables, ignore_index=True)
    sampled = Moments(*map(np.concatenate, zip(*moments, strict=True)))
    stressed: dict[str, Mapping[str, Confusion]] = {}
    if with_stress:
        worn_otherwise = score(classifier, stress.turned(recordings), choose, repeat=0, fold=0)
        stressed["turned"] = worn_otherwise.on_examples
        stressed["turned_timeline"] = worn_otherwise.on_timeline
        stressed |= stress.spliced_confusions(classifier, timelines)
    return Outcome(
        repeat,
        predictions,
        dict(on_examples),
        dict(on_timeline),
        list(timelines.items()),
        sampled,
        stressed,
    )


def epoch_scores(classifier: Classifier, cropper: Cropper, examples: Examples) -> dict[str, float]:
    """Validation between epochs: over the examples, or over a stream's labelled samples."""
    if cropper.framing.labels_each_sample:
        labels = np.concatenate([recording.labels for recording in cropper.recordings])
        indices = range(len(cropper.recordings))
        timeline = np.concatenate([timeline_probabilities(classifier, cropper, i) for i in indices])
        true, probabilities = labels[labels != UNLABELLED], timeline[labels != UNLABELLED]
    else:
        true, probabilities = examples.label, classifier.probabilities(cropper, examples)
    scores = metrics.scores(confusion_matrix(true, probabilities.argmax(1), probabilities.shape[1]))
    return {"val/loss": metrics.cross_entropy(true, probabilities)} | {
        f"val/epoch_{name}": scores[name] for name in (*metrics.SCORES, "macro_precision")
    }


def _window_means(timeline: NDArray[np.float32], windows: Examples) -> NDArray[np.float64]:
    running = np.pad(timeline.cumsum(axis=0, dtype=np.float64), ((1, 0), (0, 0)))
    sums = running[windows.stop] - running[windows.start]
    return sums / sums.sum(axis=1, keepdims=True)


def _coverage(examples: Examples, n_samples: int) -> NDArray[np.int64]:
    """How many of the examples hold each sample."""
    starts, stops = (
        np.bincount(b, minlength=n_samples + 1) for b in (examples.start, examples.stop)
    )
    return (starts - stops).cumsum()[:-1]
