"""Whether a way of grouping takes goes with their movement.

Classes differ far more in how hard the body moves than people do.
"""

from collections.abc import Sequence
from functools import cached_property
from statistics import median

import numpy as np

from har.data.recording import STANDARD_GRAVITY
from har.importer.rules.cells import Floats
from har.importer.tracks.fields import Groups, numbered, refines
from har.importer.tracks.takes import Take

MAX_TAKES, MAX_BLOCKS, BLOCK_S = 400, 20, 2.0
STILL = 0.04  # of gravity: less movement than this is much the same
AMONG_PEOPLE = 0.25  # the variance of vigour that people who do one thing may reach
SESSION_S = 60.0
GOES_WITH = 0.4  # of the variance
LEADS_BY = 3  # one person's classes vary this many times as much as one class's people
_BY_GRAVITY = {"acc": 0, "total_acc": 0, "": 1}


class Movement:
    """The vigour of a sample of takes: the logarithm of how hard the device moves."""

    def __init__(self, takes: Sequence[Take]) -> None:
        self._takes = takes

    def goes_with(self, groups: Groups, beside: Groups) -> bool:
        """Whether the groups differ as classes do, in what the groups `beside` leave open."""
        own, other = (numbered(each[i] for i in self._which) for each in (groups, beside))
        vigour, unsteadiness = self._features
        open_ = _less_means(vigour, other)
        n_open = len(own) - max(other) - 1
        n_left = len(own) - max(own) - 1 if refines(own, other) else n_open - max(own)
        if n_left < bool(max(other)):
            return False
        total = (open_**2).sum() / max(n_open, 1)
        left = (_less_means(open_, own) ** 2).sum() / max(n_left, 1)
        chance = unsteadiness.mean() + AMONG_PEOPLE * (1 + 4 / max(n_open, 1))
        return bool(total - left > GOES_WITH * (total + chance))

    def varies_within(self, groups: Groups) -> bool:
        """Whether the takes of one group differ as classes do."""
        return self._variance_within(groups) > 2 * AMONG_PEOPLE

    def rivals(self, one: Groups, other: Groups) -> bool:
        """Whether `one` explains too much for `other` to be the classes by the movement alone."""
        return self._variance_within(one) < LEADS_BY * self._variance_within(other)

    def _variance_within(self, groups: Groups) -> float:
        own = numbered(groups[index] for index in self._which)
        left = (_less_means(self._features[0], own) ** 2).sum()
        return float(left / max(len(own) - max(own) - 1, 1))

    @property
    def is_mixed(self) -> bool:
        """Whether the takes are long and hold several kinds of movement, as sessions do."""
        seconds = median(self._takes[i].end_s - self._takes[i].start_s for i in self._which)
        return seconds > SESSION_S and self._features[1].mean() > AMONG_PEOPLE

    @cached_property
    def _which(self) -> list[int]:
        order = np.random.default_rng(0).permutation(len(self._takes))
        return list(map(int, order[:MAX_TAKES]))

    @cached_property
    def _features(self) -> Floats:
        return np.array([_features(self._takes[index]) for index in self._which]).T


def _features(take: Take) -> list[float]:
    """The mean and variance of a take's vigour.

    Movement counts in gravities, since units may still be unsettled.
    """
    track = min(take.tracks, key=lambda t: (_BY_GRAVITY.get(t.sensor, 2), t.sensor, t.placement))
    values = track.chunks[len(track.chunks) // 2].load().values
    n_rows = min(len(values), max(4, round(BLOCK_S / (track.step_s or 1))))
    starts = np.arange(0, len(values) - n_rows + 1, n_rows)
    rows = values[(starts[:: len(starts) // MAX_BLOCKS + 1, None] + np.arange(n_rows)).ravel()]
    if track.decision:
        moved = track.in_si(rows) / STANDARD_GRAVITY
    else:
        moved = rows / (np.linalg.norm(rows, axis=1).mean() or 1)
    own = np.log(np.sqrt(moved.reshape(-1, n_rows, 3).var(axis=1).sum(axis=1)) + STILL)
    return [own.mean(), own.var()]


def _less_means(values: Floats, groups: Groups) -> Floats:
    index = np.array(groups)
    return values - (np.bincount(index, values) / np.bincount(index))[index]
