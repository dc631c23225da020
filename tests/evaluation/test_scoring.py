"""`evaluate` needs only a predictor."""

import numpy as np
import pytest

from har.evaluation.scoring import evaluate
from har.inference.timeline import Timeline
from har.signals.framing import Framing
from tests.support import recording


class Threshold:
    """Says "b" from sample 150 on, in parts of a given length."""

    classes, rate_hz, scored_framing = ("a", "b"), 50.0, Framing("window", 100, 50)

    def __init__(self, part_samples):
        self._part_samples = part_samples

    def read(self, recordings):
        self._recordings = recordings
        return self

    def timelines(self, index):
        is_late = self._recordings[index].signal[:, 0] >= 150
        whole = np.where(is_late[:, None], [0.1, 0.9], [0.8, 0.2]).astype(np.float32)
        parts = np.split(whole, range(self._part_samples, len(whole), self._part_samples))
        return [Timeline(part, self.rate_hz) for part in parts]

    def of_examples(self, examples):
        return None


@pytest.mark.parametrize("part_samples", [1000, 100, 37])
def test_an_outcome_worked_by_hand_whatever_the_parts(part_samples):
    outcome = evaluate(Threshold(part_samples), [recording([0] * 100 + [-1] * 20 + [1] * 180)])
    assert outcome.on_timeline["1"].tolist() == [[100, 0], [30, 150]]
    assert list(outcome.predictions.true) == list("aabbb")
    assert outcome.probabilities[:, 1] == pytest.approx([0.2, 0.2, 0.55, 0.9, 0.9])
    assert outcome.sample.true.tolist() == [0] * 9 + [1] * 15  # every twelfth sample
    assert outcome.sample.probabilities[:, 1] == pytest.approx([0.2] * 12 + [0.9] * 12)


@pytest.mark.parametrize(("b_samples", "is_spliced"), [(100, False), (1000, True)])
def test_splicing_needs_two_sustained_classes(b_samples, is_spliced):
    person = recording([0] * 2000 + [1] * b_samples)
    assert ("spliced" in evaluate(Threshold(1000), [person], with_stress=True).stress) == is_spliced
