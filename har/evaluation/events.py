"""Scores of a timeline by its bouts: stretches of one class without a break.

A true bout is found if a predicted bout of its class touches it, and a predicted bout that touches
no true one of its class is a false alarm. Segment F1 is stricter: the two must share more than
`OVERLAP` of the time that they cover together. Unlabelled time counts for nothing. Rest has no
bouts, but its time is counted.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, label_runs, sliced_label_runs

# (count, class), for one person. Like confusion matrices, they add up over recordings.
Events = NDArray[np.int64]
BOUTS, FOUND, PREDICTED, FALSE_ALARMS, MATCHED, TRUE_MS, PREDICTED_MS = range(7)

OVERLAP = 0.5
F1_SCORES = ("segment_f1", "bout_f1")  # which a search can maximise
MS_PER_HOUR, MS_PER_MINUTE = 3_600_000, 60_000


def count_events(
    true: NDArray[np.int16],
    predicted: NDArray[np.int16],
    rate_hz: float,
    n_classes: int,
    rest: Sequence[int] = (),
) -> Events:
    """Count one recording's bouts, hits and false alarms by class, from its labels per sample.

    `rest` is `Dataset.rest`. Those classes get no bouts, so every score leaves them out.
    """
    true_runs, predicted_runs = sliced_label_runs(true), label_runs(predicted)
    # Cut time wherever either label changes. A piece lies in one bout of each kind.
    starts = np.union1d(true_runs[:, 0], predicted_runs[:, 0])
    lengths = np.diff(starts, append=len(true))
    in_true = true_runs[:, 0].searchsorted(starts, "right") - 1
    said = predicted_runs[predicted_runs[:, 0].searchsorted(starts, "right") - 1, 2]
    labels = true_runs[in_true, 2]
    said[labels == UNLABELLED] = UNLABELLED
    in_said = np.cumsum(np.diff(said, prepend=said[:1]) != 0)
    said_runs = label_runs(said)
    said_lengths = np.bincount(in_said, lengths)
    true_lengths = true_runs[:, 1] - true_runs[:, 0]

    agrees = (said == labels) & (labels != UNLABELLED)
    together = true_lengths[in_true] + said_lengths[in_said] - lengths

    def by_class(
        classes: NDArray[np.int64], weights: NDArray[np.int64] | None = None
    ) -> np.ndarray:
        return np.bincount(classes + 1, weights, n_classes + 1)[1:]  # without UNLABELLED

    counts = (
        by_class(true_runs[:, 2]),
        by_class(true_runs[np.unique(in_true[agrees]), 2]),
        by_class(said_runs[:, 2]),
        by_class(np.delete(said_runs[:, 2], in_said[agrees])),
        by_class(labels[agrees & (lengths > OVERLAP * together)]),
        by_class(labels, lengths) * 1000 / rate_hz,
        by_class(said, lengths) * 1000 / rate_hz,
    )
    events = np.rint(counts).astype(np.int64)
    events[:TRUE_MS, list(rest)] = 0
    return events


def f1_by_class(events: Events, score: str) -> NDArray[np.float64]:
    """Each class's segment F1 or bout F1. `score` is one of `F1_SCORES`."""
    events = np.moveaxis(events, -2, 0)  # any leading axes are kept
    if score == "segment_f1":
        return 2 * events[MATCHED] / np.maximum(events[BOUTS] + events[PREDICTED], 1)
    return 2 * events[FOUND] / np.maximum(events[BOUTS] + events[FOUND] + events[FALSE_ALARMS], 1)


def macro_f1(events: Events, score: str) -> float:
    return _mean_where_bouts(f1_by_class(events, score), events)


def _mean_where_bouts(values: NDArray[np.float64], events: Events) -> float:
    """The mean over the classes that have bouts, or 0 for people who only rest."""
    return float(values[events[BOUTS] > 0].mean()) if events[BOUTS].any() else 0.0


def event_scores(people: Sequence[Events]) -> dict[str, float]:
    total = np.sum(people, axis=0)
    hours = total[TRUE_MS].sum() / MS_PER_HOUR
    return {
        **{score: macro_f1(total, score) for score in F1_SCORES},
        "bout_recall": _mean_where_bouts(total[FOUND] / np.maximum(total[BOUTS], 1), total),
        "false_alarms_per_hour": float(total[FALSE_ALARMS].sum() / hours),
        "minutes_error_per_hour": float(_minutes_error(people).sum() / hours),
    }


def event_table(people: Sequence[Events], classes: Sequence[str]) -> dict[str, dict[str, float]]:
    total = np.sum(people, axis=0)
    columns = {
        "bouts": total[BOUTS],
        "found": total[FOUND],
        "missed": total[BOUTS] - total[FOUND],
        "false_alarms_per_hour": total[FALSE_ALARMS] * MS_PER_HOUR / total[TRUE_MS].sum(),
        "segment_f1": f1_by_class(total, "segment_f1"),
        "minutes": total[TRUE_MS] / MS_PER_MINUTE,
        "predicted_minutes": total[PREDICTED_MS] / MS_PER_MINUTE,
        "minutes_error": _minutes_error(people),
    }
    return {
        name: {column: values[index].item() for column, values in columns.items()}
        for index, name in enumerate(classes)
    }


def _minutes_error(people: Sequence[Events]) -> NDArray[np.float64]:
    """Each class's absolute error in minutes, summed over people so that errors do not cancel."""
    return np.sum([abs(own[PREDICTED_MS] - own[TRUE_MS]) for own in people], 0) / MS_PER_MINUTE
