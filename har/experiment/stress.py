"""Scores under two changes that real life brings, and a lab's recordings do not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from har.evaluation.metrics import Confusion, confusion_matrix
from har.inference.classifier import Classifier
from har.inference.timeline import at_source_rate, timeline_probabilities
from har.recording import UNLABELLED, Recording, attitude_channels, find_triads
from har.signals.splice import splice_person, sustained_classes

SEED = 0  # never the run's, so that every model sits the same exam


def turned(recordings: Sequence[Recording]) -> list[Recording]:
    """Each as if its devices had been put on in a random orientation."""
    rng = np.random.default_rng(SEED)
    return [_turn(recording, rng) for recording in recordings]


def _turn(recording: Recording, rng: np.random.Generator) -> Recording:
    channels, signal = recording.channels, recording.signal.copy()
    for placement in dict.fromkeys(channel.placement for channel in channels):
        matrix = Rotation.from_quat(rng.normal(size=4)).as_matrix().astype(np.float32)
        groups = [t for t in find_triads(channels) if channels[t[0]].placement == placement]
        # Each row of an attitude is a vector in the device's axes too.
        attitude = [channels.index(c) for c in attitude_channels(placement) if c in channels]
        for columns in [*groups, *np.reshape(attitude, (-1, 3))]:
            signal[:, columns] = signal[:, columns] @ matrix.T
    return replace(recording, signal=signal)


def spliced_confusions(
    classifier: Classifier,
    in_place: Mapping[Recording, NDArray[np.int16]],
) -> dict[str, dict[str, Confusion]]:
    """By subject, over the same samples: `spliced`, and `unspliced` from the labels `in_place`."""
    recordings = list(in_place)
    n_classes, classes = len(classifier.blueprint.classes), sustained_classes(recordings)
    found: dict[str, dict[str, Confusion]] = {"spliced": {}, "unspliced": {}}
    for subject in dict.fromkeys(recording.subject for recording in recordings):
        own = [recording for recording in recordings if recording.subject == subject]
        spliced = splice_person(own, classes, np.random.default_rng(SEED))
        if spliced is None:
            continue
        joined = spliced.recording
        scored = joined.labels != UNLABELLED
        timeline = timeline_probabilities(classifier, classifier.cropper([joined]))
        labels = at_source_rate(timeline.argmax(axis=1), classifier.blueprint.rate_hz, joined)
        which, sample = spliced.source[scored].T
        before = np.zeros(len(which), np.int64)
        for index in np.unique(which):
            before[which == index] = in_place[own[index]][sample[which == index]]
        for name, predicted in (("spliced", labels[scored]), ("unspliced", before)):
            found[name][subject] = confusion_matrix(joined.labels[scored], predicted, n_classes)
    return found
