"""A classifier as the predictor that `evaluate` scores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har.inference.classifier import Classifier
from har.inference.timeline import timeline_parts
from har.recording import Recording
from har.signals.crops import Cropper
from har.signals.framing import Examples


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


class SinglePredictor:
    def __init__(self, classifier: Classifier) -> None:
        blueprint, self._classifier = classifier.blueprint, classifier
        self.classes, self.rate_hz = blueprint.classes, blueprint.rate_hz
        self.scored_framing = blueprint.framing.scored(blueprint.rate_hz)

    def read(self, recordings: Sequence[Recording]) -> ClassifierReadout:
        return ClassifierReadout(self._classifier, self._classifier.cropper(recordings))
