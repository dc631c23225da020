"""Weights for an ensemble, from candidates' out-of-fold probabilities.

Members are added greedily, as Caruana and others (2004) do. With few people that fits their
quirks, so the choice is repeated on resamples of the people, and the weights are averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har.evaluation import metrics
from har.evaluation.calibration import TimelineSample
from har.evaluation.metrics import Confusion

BAGS = 30
ROUNDS = 6  # members that one bag adds; it may add one twice
MOST_SAMPLES = 6000
SMALLEST_WEIGHT = 0.04

Weights = NDArray[np.float64]


@dataclass(frozen=True)
class Mix:
    weights: Weights  # one for each candidate, and mostly 0
    # Each person as scored by the bags that left them out, so with little optimism.
    out_of_bag: dict[str, Confusion]
    chosen_on: Confusion  # of `weights`, over the people who chose them


class Pool:
    """Candidates' probabilities for the same samples."""

    def __init__(self, samples: Sequence[TimelineSample], every: int = 1) -> None:
        first, self._n_classes = samples[0], samples[0].probabilities.shape[1]
        self._stack = np.stack([sample.probabilities[::every] for sample in samples])
        people, person = np.unique(first.subject[::every], return_inverse=True)
        self.people: list[str] = people.tolist()
        self._cells = (person * self._n_classes + first.true[::every]) * self._n_classes
        self._known: dict[bytes, NDArray[np.int64]] = {}

    def confusions(self, weights: Weights) -> NDArray[np.int64]:
        """Confusion matrices, (people, true, predicted), of the candidates' weighted mean."""
        if (key := weights.tobytes()) not in self._known:
            used, shape = np.flatnonzero(weights), (len(self.people), *[self._n_classes] * 2)
            mixed = np.tensordot(weights[used].astype(np.float32), self._stack[used], 1)
            counts = np.bincount(self._cells + mixed.argmax(axis=1), minlength=np.prod(shape))
            self._known[key] = counts.reshape(shape)
        return self._known[key]


def choose_mix(samples: Sequence[TimelineSample], score: str, most: int, seed: int) -> Mix:
    """Choose an ensemble's weights, for at most `most` of the candidates.

    `score` is one of `metrics.SCORES`.
    """
    pool, rng = Pool(samples, len(samples[0].true) // MOST_SAMPLES + 1), np.random.default_rng(seed)
    n_people = len(pool.people)
    bags = rng.multinomial(n_people, np.full(n_people, 1 / n_people), BAGS)
    chosen = np.array([_greedy(pool, len(samples), bag, score) for bag in bags])
    whole, out_of_bag = Pool(samples), {}
    for index, person in enumerate(pool.people):
        without = chosen[bags[:, index] == 0]
        weights = _heaviest((without if len(without) else chosen).mean(axis=0), most)
        out_of_bag[person] = whole.confusions(weights)[whole.people.index(person)]
    weights = _heaviest(chosen.mean(axis=0), most)
    return Mix(weights, out_of_bag, whole.confusions(weights).sum(axis=0))


def _greedy(pool: Pool, n_candidates: int, bag: NDArray[np.int64], score: str) -> Weights:
    """Weights from adding, in each round, the candidate that scores best in the mix.

    `bag` says how often each person counts. Ties go to the earlier candidate.
    """
    counts = np.zeros(n_candidates)
    for _ in range(ROUNDS):
        options = counts + np.eye(n_candidates)
        pooled = (np.tensordot(bag, pool.confusions(option), 1) for option in options)
        counts = options[np.argmax([metrics.headline(confusion, score) for confusion in pooled])]
    return counts / ROUNDS


def _heaviest(weights: Weights, most: int) -> Weights:
    order, kept = np.argsort(-weights, kind="stable")[:most], np.zeros(len(weights))
    kept[order] = weights[order]
    kept[kept < min(SMALLEST_WEIGHT, kept.max())] = 0
    return kept / kept.sum()
