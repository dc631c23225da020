"""Each subject's classes and each framing's examples, cached: a search plans many runs on them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from weakref import WeakKeyDictionary

from har.evaluation.coverage import lone_classes
from har.recording import UNLABELLED, Dataset
from har.signals.framing import Examples, Framing, frame_labels, sliced_label_runs
from har.signals.preprocess import labels_at

MOST_FRAMINGS = 16

_KNOWN: "WeakKeyDictionary[Dataset, LabelFacts]" = WeakKeyDictionary()


class LabelFacts:
    def __init__(self, dataset: Dataset) -> None:
        self._recordings, self.lone_classes = dataset.recordings, list(lone_classes(dataset))
        self._examples: dict[tuple[Framing, float], Examples] = {}
        self._classes: dict[str, set[int]] = defaultdict(set)
        for recording in dataset.recordings:
            self._classes[recording.subject] |= {
                *sliced_label_runs(recording.labels)[:, 2].tolist()
            }

    def classes_of(self, people: Iterable[str]) -> set[int]:
        return {label for person in people for label in self._classes[person]} - {UNLABELLED}

    def examples(self, framing: Framing, rate_hz: float) -> Examples:
        key = replace(framing, smoothing=0), rate_hz
        if key not in self._examples:
            if len(self._examples) == MOST_FRAMINGS:
                self._examples.clear()
            labels = (labels_at(recording, rate_hz) for recording in self._recordings)
            self._examples[key] = frame_labels(labels, framing)
        return self._examples[key]


def label_facts(dataset: Dataset) -> LabelFacts:
    if dataset not in _KNOWN:
        _KNOWN[dataset] = LabelFacts(dataset)
    return _KNOWN[dataset]
