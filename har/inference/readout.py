"""A classifier as the predictor that `evaluate` scores."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.inference.classifier import Classifier
from har.inference.timeline import timeline_parts
from har.recording import Recording
from har.signals.crops import Cropper
from har.signals.framing import Examples, Framing


@dataclass(frozen=True)
class ClassifierReadout:
    classifier: Classifier
    cropper: Cropper

    def timeline(self, index: int) -> Iterator[NDArray[np.float32]]:
        return timeline_parts(self.classifier, self.cropper, index)

    def of_examples(self, examples: Examples) -> NDArray[np.float64] | None:
        if self.cropper.framing.scores_from_timeline:
            return None
        return self.classifier.probabilities(self.cropper, examples)


class _WindowsOrWhole(Framing):
    """A stream needs no whole window, so a shorter recording is scored as one."""

    def spans(self, labels: NDArray[np.int16]) -> NDArray[np.int64]:
        return Framing.spans(replace(self, length=min(self.length, len(labels))), labels)


class SinglePredictor:
    def __init__(self, classifier: Classifier) -> None:
        blueprint, self._classifier = classifier.blueprint, classifier
        self.classes, self.rate_hz = blueprint.classes, blueprint.rate_hz
        self.scored_framing = blueprint.framing.scored(blueprint.rate_hz)
        if blueprint.framing.labels_each_sample:
            self.scored_framing = _WindowsOrWhole(**asdict(self.scored_framing))

    def read(self, recordings: Sequence[Recording]) -> ClassifierReadout:
        return ClassifierReadout(self._classifier, self._classifier.cropper(recordings))
