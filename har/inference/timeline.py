"""Probabilities on a clock, and the decoder that makes bouts of them."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, label_runs

SMALLEST_PROBABILITY = 1e-12
SMALLEST_POWER = 1e-30
TOUCHING_S = 1e-4

# Rows of (start in s, end in s, class, sum of confidence, samples). A class of -1 is "unknown".
Bouts = NDArray[np.float64]


@dataclass(frozen=True)
class Timeline:
    probabilities: NDArray[np.float32]  # (time, classes)
    rate_hz: float
    start_s: float = 0.0

    def __len__(self) -> int:
        return len(self.probabilities)

    def __getitem__(self, rows: slice) -> "Timeline":
        start_s = self.start_s + rows.start / self.rate_hz
        return Timeline(self.probabilities[rows], self.rate_hz, start_s)

    def smoothed(self, reach: int) -> "Timeline":
        """Averaged over `reach` samples on each side."""
        if not reach:
            return self
        from scipy.ndimage import uniform_filter1d

        means = uniform_filter1d(self.probabilities, 2 * reach + 1, axis=0, mode="nearest")
        return replace(self, probabilities=means.clip(0))

    def calibrated(self, temperature: float) -> "Timeline":
        return replace(self, probabilities=calibrated(self.probabilities, temperature))

    def likeliest(self) -> tuple[NDArray[np.int16], NDArray[np.float32]]:
        """Each sample's likeliest class, and its probability."""
        # Several times as fast as argmax, which goes sample by sample.
        confidence = self.probabilities.max(axis=1)
        labels = np.zeros(len(self), np.int16)
        for label in reversed(range(self.probabilities.shape[1])):
            np.putmask(labels, self.probabilities[:, label] == confidence, label)
        return labels, confidence

    def bouts(self, labels: NDArray[np.integer], confidence: NDArray[np.float32]) -> Bouts:
        """The runs of equal `labels`, on this clock."""
        runs = label_runs(labels)
        sums = np.add.reduceat(confidence, runs[:, 0], dtype=np.float64)
        times = self.start_s + runs[:, :2] / self.rate_hz
        return np.c_[times, runs[:, 2], sums, runs[:, 1] - runs[:, 0]]


def merged(parts: Iterable[Bouts]) -> Bouts:
    """Join touching bouts of one class. Their columns after (start, end, class) add up."""
    rows = np.vstack(list(parts))
    goes_on = (rows[1:, 2] == rows[:-1, 2]) & (np.abs(rows[1:, 0] - rows[:-1, 1]) < TOUCHING_S)
    firsts = np.flatnonzero(np.r_[True, ~goes_on])
    lasts = np.r_[firsts[1:], len(rows)] - 1
    return np.c_[
        rows[firsts, 0], rows[lasts, 1], rows[firsts, 2], np.add.reduceat(rows[:, 3:], firsts)
    ]


@dataclass(frozen=True)
class Decoder:
    """A bout that is shorter than its class's `least_s` joins a neighbour, but not across a gap."""

    least_s: Sequence[float] = ()  # empty where nothing is decoded

    def bouts(self, parts: Iterable[Bouts]) -> Bouts:
        rows = merged(parts)
        if not self.least_s:
            return rows
        gaps = np.flatnonzero(np.abs(rows[1:, 0] - rows[:-1, 1]) >= TOUCHING_S) + 1
        labels = np.concatenate(
            [
                relabelled(np.round(own[:, 1] - own[:, 0], 6), own[:, 2].astype(int), self.least_s)
                for own in np.split(rows, gaps)
            ]
        )
        # The new class had at most the confidence that the old one left.
        left = np.minimum(rows[:, 3], rows[:, 4] - rows[:, 3])
        confidence = np.where(labels == rows[:, 2], rows[:, 3], left)
        return merged([np.c_[rows[:, :2], labels, confidence, rows[:, 4]]])

    def labels(self, likeliest: NDArray[np.int16], rate_hz: float) -> NDArray[np.int16]:
        """`bouts`, for a label on each sample."""
        if not self.least_s:
            return likeliest
        starts, stops, labels = label_runs(likeliest).T
        rows = self.bouts(
            [np.c_[starts / rate_hz, stops / rate_hz, labels, 0 * starts, stops - starts]]
        )
        return rows[:, 2].astype(np.int16).repeat(rows[:, 4].astype(np.int64))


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
