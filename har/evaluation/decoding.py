"""Least durations: a predicted bout that is too short for its class joins a neighbour."""

import heapq
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.evaluation import events, metrics
from har.recording import UNLABELLED, Recording, label_runs
from har.signals.framing import labelled_spans

LIMITS_S = 0.5, 1.0, 2.0, 4.0, 8.0  # that are tried for the least duration of any class
# No class's least duration is over this share of its short true bouts' duration.
SHORT_QUANTILE, SHARE_OF_SHORT = 0.05, 0.5
SMALLEST_GAIN = 0.01  # of segment F1
MOST_LOST = 0.1  # of the bouts that any one class had found


def relabelled(
    durations: NDArray[np.floating], labels: NDArray[np.integer], least: Sequence[float]
) -> NDArray[np.int64]:
    """New labels for consecutive bouts, so that those under their class's `least` duration go.

    The shortest bout goes first, and joins its longer neighbour. UNLABELLED bouts neither grow nor
    go.
    """
    length, label, end = durations.tolist(), labels.tolist(), len(labels)
    before, after = list(range(-1, end - 1)), list(range(1, end + 1))
    is_first = np.ones(end, bool)  # of the bouts that have become one
    waiting = sorted(zip(length, range(end), strict=True))

    def join(first: int, second: int) -> None:
        length[first] = round(length[first] + length[second], 6)
        is_first[second], after[first] = False, after[second]
        if after[first] < end:
            before[after[first]] = first

    while waiting:
        own, at = heapq.heappop(waiting)
        is_current = is_first[at] and own == length[at]
        if not is_current or label[at] == UNLABELLED or own >= least[label[at]]:
            continue
        sides = [n for n in (before[at], after[at]) if 0 <= n < end and label[n] != UNLABELLED]
        if not sides:
            continue
        label[at] = label[max(sides, key=length.__getitem__)]
        if after[at] < end and label[after[at]] == label[at]:
            join(at, after[at])
        if before[at] >= 0 and label[before[at]] == label[at]:
            join(before[at], at)
            at = before[at]
        heapq.heappush(waiting, (length[at], at))
    return np.array(label, np.int64)[is_first][is_first.cumsum() - 1]


def decoded(
    predicted: NDArray[np.int16], rate_hz: float, least_s: Sequence[float]
) -> NDArray[np.int16]:
    """Apply `relabelled` to a timeline of one label per sample. An empty `least_s` does nothing."""
    if not least_s:
        return predicted
    starts, stops, labels = label_runs(predicted).T
    new = relabelled(((stops - starts) / rate_hz).round(6), labels, least_s)
    return new.astype(np.int16).repeat(stops - starts)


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
            true, said = recording.labels, decoded(predicted, recording.rate_hz, least_s)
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
