"""From probabilities to bouts.

The decoder gives a timeline the labels that agree best with its probabilities, where each bout has
a cost. A label can only change where the likeliest class does, so Viterbi's algorithm steps through
those runs and not through samples. That is fast, and the same at any rate.
"""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, label_runs
from har.inference.timeline import TOUCHING_S, Bouts, Timeline, merged

# `Bouts` of the likeliest class. A decoder with costs adds each class's sum of probabilities.
Runs = NDArray[np.float64]
START, END, LABEL, CONFIDENCE, SAMPLES, SUMS = range(6)


@dataclass(frozen=True)
class Decoder:
    """With no weights and costs, it gives the likeliest class."""

    weights: Sequence[float] = ()  # of each class's probability; a rare class needs less of it
    costs_s: Sequence[float] = ()  # of a bout of each class, in seconds of full agreement

    def runs(self, timeline: Timeline, is_unknown: NDArray[np.bool_] | None = None) -> Runs:
        """All that decoding needs of a part of a timeline, whose probabilities are calibrated."""
        weighted = timeline
        if self.weights:
            weighted = replace(timeline, probabilities=timeline.probabilities * self._weights)
        labels, confidence = weighted.likeliest()
        if self.weights:
            confidence /= self._weights[labels]
        if is_unknown is not None:
            labels[is_unknown] = UNLABELLED
        runs = timeline.bouts(labels, confidence)
        if not self.costs_s:
            return runs
        firsts = label_runs(labels)[:, 0]
        return np.c_[runs, np.add.reduceat(timeline.probabilities, firsts, dtype=np.float64)]

    def bouts(self, parts: Iterable[Runs]) -> Bouts:
        """Decode a recording's runs. No bout crosses a gap, and unknown time stays unknown."""
        runs = merged(parts)
        gaps = np.flatnonzero(np.abs(runs[1:, START] - runs[:-1, END]) >= TOUCHING_S) + 1
        return merged(map(self._decoded, np.split(runs, gaps)))

    def labels(self, parts: Iterable[Runs]) -> NDArray[np.int16]:
        """`bouts`, as a label for each sample."""
        bouts = self.bouts(parts)
        return bouts[:, LABEL].astype(np.int16).repeat(bouts[:, SAMPLES].astype(np.int64))

    def agreement_s(self, runs: Runs) -> NDArray[np.float64]:
        """What each run gains by each label, as (runs, classes)."""
        sample_s = (runs[:, END] - runs[:, START]) / runs[:, SAMPLES]
        return runs[:, SUMS:] * sample_s[:, None] * self._weights

    @property
    def _weights(self) -> NDArray[np.float32]:
        return np.array(self.weights or [1], np.float32)

    def _decoded(self, runs: Runs) -> Bouts:
        if not self.costs_s:
            return runs
        (labels,) = best_paths(self.agreement_s(runs), np.array([self.costs_s]))
        bouts, known = runs[:, :SUMS].copy(), np.flatnonzero(runs[:, LABEL] != UNLABELLED)
        bouts[known, LABEL] = labels[known]
        bouts[known, CONFIDENCE] = runs[known, SUMS + labels[known]]
        return bouts


def best_paths(agreement: NDArray[np.float64], costs: NDArray[np.float64]) -> NDArray[np.int64]:
    """Viterbi's labels as (choices, steps), for (steps, classes) and costs as (choices, classes).

    A change costs the mean of its two classes' costs. No order of activities is preferred, since
    that would learn a study's script.
    """
    totals = np.empty((len(agreement), *costs.shape))
    total = -costs / 2
    for gain, out in zip(agreement, totals, strict=True):
        total = np.add(total, gain, out=out)
        total = np.maximum(total, total.max(axis=1, keepdims=True) - costs)
    leaders = totals.argmax(axis=2)
    stays = totals >= totals.max(axis=2, keepdims=True) - costs
    paths = np.empty(leaders.shape[::-1], np.int64)
    for choice, label in enumerate((totals[-1] + costs / 2).argmax(axis=1)):
        stop = len(agreement)
        # For each class, the last step at which the best path to it was still in another.
        left = np.maximum.accumulate(np.where(stays[:, choice], -1, np.arange(stop)[:, None]))
        while stop:
            last_other = left[stop - 2, label] if stop > 1 else -1
            paths[choice, last_other + 1 : stop] = label
            stop, label = last_other + 1, leaders[last_other, choice]
    return paths


@dataclass(frozen=True)
class LeastDurations(Decoder):
    """The decoder in bundles of format 2: a bout that is too short joins a neighbour."""

    least_s: Sequence[float] = ()

    def _decoded(self, runs: Runs) -> Bouts:
        durations, old = np.round(runs[:, END] - runs[:, START], 6), runs[:, LABEL].astype(int)
        bouts, labels = runs.copy(), relabelled(durations, old, self.least_s)
        # The new class had at most the confidence that the old one left.
        left = np.minimum(runs[:, CONFIDENCE], runs[:, SAMPLES] - runs[:, CONFIDENCE])
        bouts[:, LABEL] = labels
        bouts[:, CONFIDENCE] = np.where(labels == old, runs[:, CONFIDENCE], left)
        return bouts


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
