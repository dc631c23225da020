"""Probabilities on a clock, and bouts of one class."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.data.recording import label_runs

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
