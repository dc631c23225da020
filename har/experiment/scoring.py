"""Running a trained classifier over held-out people."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from har.evaluation.metrics import Confusion, confusion_matrix
from har.evaluation.outcome import Outcome
from har.inference.classifier import Classifier
from har.inference.timeline import timeline_probabilities
from har.recording import UNLABELLED, Recording
from har.signals.crops import Cropper
from har.signals.framing import frame


def score(
    classifier: Classifier, recordings: Sequence[Recording], *, repeat: int, fold: int
) -> Outcome:
    blueprint = classifier.blueprint
    names, n_classes = np.array(blueprint.classes), len(blueprint.classes)
    on_examples: dict[str, Confusion] = defaultdict(lambda: np.zeros((n_classes,) * 2, np.int64))
    on_timeline: dict[str, Confusion] = defaultdict(lambda: np.zeros((n_classes,) * 2, np.int64))
    tables = []
    # Drawn for its variety of classes, never for how well it went.
    shown = max(
        recordings, key=lambda recording: len(set(recording.labels.tolist()) - {UNLABELLED})
    )

    for recording in recordings:
        labelled = recording.labels != UNLABELLED
        if not labelled.any():
            continue
        timeline = timeline_probabilities(classifier, recording).argmax(axis=1)
        on_timeline[recording.subject] += confusion_matrix(
            recording.labels[labelled], timeline[labelled], n_classes
        )
        if recording is shown:
            shown_labels = timeline

        examples = frame([recording], blueprint.framing)
        if not len(examples):
            continue
        cropper = Cropper([recording], blueprint.framing, classifier.device)
        probabilities = classifier.probabilities(cropper, examples)
        predicted = probabilities.argmax(axis=1)
        on_examples[recording.subject] += confusion_matrix(examples.label, predicted, n_classes)
        columns = {
            "repeat": repeat,
            "fold": fold,
            "subject": recording.subject,
            "recording": recording.name,
            "start_s": examples.start / recording.rate_hz,
            "end_s": examples.stop / recording.rate_hz,
            "true": names[examples.label],
            "predicted": names[predicted],
            "confidence": probabilities.max(axis=1),
        }
        tables.append(pd.DataFrame(columns))

    predictions = pd.concat(tables, ignore_index=True)
    return Outcome(
        repeat, fold, predictions, dict(on_examples), dict(on_timeline), shown, shown_labels
    )
