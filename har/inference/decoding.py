"""From probabilities on a clock to bouts."""

import heapq
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, label_runs

SMALLEST_PROBABILITY = 1e-12


SMALLEST_POWER = 1e-30


def calibrated(probabilities: NDArray[np.float32], temperature: float) -> NDArray[np.float32]:
    """Apply a temperature to probabilities, along the last axis. The classes keep their ranks."""
    if temperature == 1:
        return probabilities
    # Any less would underflow, which is slow.
    smallest = max(SMALLEST_PROBABILITY, SMALLEST_POWER**temperature)
    logs = np.log(np.maximum(probabilities, smallest), dtype=np.float32)
    powers = np.exp(logs / np.float32(temperature))  # np.power is slow without AVX-512
    powers /= powers.sum(axis=-1, keepdims=True)
    return powers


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
