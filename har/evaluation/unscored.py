"""The test signal that has no label, and so is in no score."""

from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import BaseModel

from har.evaluation.outcome import Outcome
from har.paging import read_slices
from har.recording import UNLABELLED, Recording, label_runs

NAMED_CLASSES = 3


class Unscored(BaseModel):
    share: float  # of the test subjects' time
    # What the model called it, as shares. Recordings with no label at all are not run.
    called: dict[str, float]

    def in_words(self) -> str:
        share = _percent(self.share).capitalize()
        line = f"{share} of the test signal has no label, and is in no score."
        if commonest := list(self.called.items())[:NAMED_CLASSES]:
            listed = ", ".join(f"{name} ({_percent(share)})" for name, share in commonest)
            line += f" The model called it: {listed}."
        return f"{line} If that time is rest, learn and score it with dataset.unlabelled=rest."


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def find_unscored(
    tested: Sequence[Recording], outcomes: Iterable[Outcome], classes: Sequence[str]
) -> Unscored | None:
    """Measure the unlabelled test time, and what the model called it. None if there is none."""
    unlabelled_s = sum(
        np.count_nonzero(part == UNLABELLED) / r.rate_hz
        for r in tested
        for part in read_slices(r.labels)
    )
    if not unlabelled_s:
        return None
    seconds = np.zeros(len(classes))
    for recording, predicted in (pair for outcome in outcomes for pair in outcome.timelines):
        for start, stop, label in label_runs(recording.labels):
            if label == UNLABELLED:
                counts = np.bincount(predicted[start:stop], minlength=len(classes))
                seconds += counts / recording.rate_hz
    order = np.argsort(-seconds, kind="stable")[: np.count_nonzero(seconds)]
    return Unscored(
        share=unlabelled_s / sum(len(r) / r.rate_hz for r in tested),
        called={classes[index]: seconds[index] / seconds.sum() for index in order},
    )
