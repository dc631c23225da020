"""How sure a pooled score is, and whether two differ. The unit is the subject, not the window.

docs/comparing.md gives the method, and `benchmarks/coverage.py` its error rates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, stdtr, stdtrit

from har.evaluation.metrics import class_terms

LEVEL = 0.95
FEWEST_SUBJECTS = 5
# A few people fare far worse than the rest, so a variance is less sure than for normal values.
FREEDOM_SHARE = 2 / 3
# What is assumed where the data cannot tell, as standard deviations on the logit scale: how far a
# seed moves a score, and how far one person moves the score of a class.
SEED_SPREAD, CLASS_SPREAD = 0.12, 1.4
ASSUMED_FREEDOM = 4  # such an assumption counts as this many observations

Variance = tuple[float, float]  # with its degrees of freedom


@dataclass(frozen=True)
class Scored:
    """A score that is pooled over subjects and averaged over seeds, and what moves it."""

    by_seed: NDArray[np.float64]
    without: NDArray[np.float64]  # the score without each subject in turn
    without_but_whole: NDArray[np.float64]  # the same, where no class may vanish
    rarity: float  # how much of the score rests on classes that few people have
    overlap: float  # the factor on the variance, if the subjects also trained other folds
    count: int  # of the samples or examples

    @property
    def score(self) -> float:
        return float(self.by_seed.mean())


def scored(counts: NDArray[np.int64], score: str, n_folds: int = 1) -> Scored:
    """`counts` is (seeds, subjects, true, predicted), or holds `Events` for a score of bouts."""
    totals = counts.sum(axis=1, keepdims=True)
    whole, others = class_terms(totals, score), class_terms(totals - counts, score)
    # A lead on a class that only one person has would vanish with them, and look like noise. So
    # for differences the class keeps its value, and `rarity` allows for its luck.
    is_lone = (others.support == 0) & whole.is_macro
    kept = others._replace(
        values=np.where(is_lone, whole.values, others.values),
        support=np.where(is_lone, whole.support, others.support),
    )
    support = class_terms(counts[0], score).support.astype(np.float64)
    n_people = np.maximum(support.sum(axis=0) ** 2 / np.maximum((support**2).sum(axis=0), 1), 1)
    shares = whole.weights[0, 0] / whole.weights[0, 0].sum()
    rarity = (shares**2 * np.maximum(n_people**-2 - len(support) ** -2, 0)).sum()
    return Scored(
        by_seed=whole.average()[:, 0],
        without=others.average().mean(axis=0),
        without_but_whole=kept.average().mean(axis=0),
        rarity=float(rarity),
        # The jackknife does not see what a person does to the others' models. This factor for
        # that is Nadeau and Bengio's (2003).
        overlap=1 + n_folds / (n_folds - 1) if n_folds > 1 else 1,
        count=int(support.sum()),
    )


def interval(run: Scored) -> tuple[float, float] | None:
    """How far the score would move with other people like these. None if they are too few."""
    if len(run.without) < FEWEST_SUBJECTS:
        return None
    # A flawless score counts as half a mistake, and one that all share has the binomial error.
    inside = min(max(run.score, 0.5 / run.count), 1 - 0.5 / run.count)
    slope = inside * (1 - inside)  # the interval is on the logit scale, as scores crowd below 1
    variance, freedom = _of_people(run.without, run.overlap)
    variance = variance if variance > 1e-24 else slope / run.count
    variance += _of_rare_classes(inside, run.rarity, run.overlap)[0]
    half_width = stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(variance) / slope
    low, high = expit(logit(inside) + np.array([-half_width, half_width])).tolist()
    return min(low, run.score), max(high, run.score)


@dataclass(frozen=True)
class Difference:
    """The first of two pooled scores minus the second, on the same subjects."""

    mean: float
    low: float  # for this pair alone
    high: float
    p_value: float  # two-sided; from `compare`, corrected for all the pairs

    @property
    def is_detected(self) -> bool:
        return self.p_value < 1 - LEVEL


def difference(one: Scored, other: Scored) -> Difference:
    """Test whether two models differ, beyond the luck of their people and their seeds."""
    middle, overlap = (one.score + other.score) / 2, max(one.overlap, other.overlap)
    parts = [_of_rare_classes(middle, one.rarity, overlap), _of_seeds(one), _of_seeds(other)]
    return difference_of_fits(one, other, parts)


def difference_of_fits(one: Scored, other: Scored, more: Sequence[Variance] = ()) -> Difference:
    """Test whether these very fits differ, by Welch's t on the people's variance and any `more`."""
    mean, gaps = one.score - other.score, one.without_but_whole - other.without_but_whole
    parts = [_of_people(gaps, max(one.overlap, other.overlap)), *more]
    variance = sum(part for part, _ in parts)
    if variance < 1e-24:  # equal on everyone, so only the signs can speak
        by_signs = 1.0 if abs(mean) < 1e-12 else 2.0 ** (1 - len(one.without))
        return Difference(mean, mean, mean, by_signs)
    freedom = variance**2 / sum(part**2 / count for part, count in parts if part)
    error = float(np.sqrt(variance))
    half_width = float(stdtrit(freedom, (1 + LEVEL) / 2)) * error
    p_value = float(2 * stdtr(freedom, -abs(mean) / error))
    return Difference(mean, mean - half_width, mean + half_width, p_value)


def compare(runs: Sequence[Scored | None]) -> dict[tuple[int, int], Difference]:
    """Test every pair of runs, with Holm's correction. None stands for a run that cannot be."""
    testable = {
        at: run for at, run in enumerate(runs) if run and len(run.without) >= FEWEST_SUBJECTS
    }
    found = {(i, j): difference(testable[i], testable[j]) for i, j in combinations(testable, 2)}
    corrected = 0.0
    for rank, pair in enumerate(sorted(found, key=lambda pair: found[pair].p_value)):
        corrected = min(1.0, max(corrected, (len(found) - rank) * found[pair].p_value))
        found[pair] = replace(found[pair], p_value=corrected)
    return found


def _of_people(without: NDArray[np.float64], overlap: float) -> Variance:
    """The jackknife's variance."""
    n_others = len(without) - 1
    return overlap * n_others * float(without.var()), FREEDOM_SHARE * n_others


def _of_rare_classes(score: float, rarity: float, overlap: float) -> Variance:
    """Two people cannot show how far a class varies, so one more is assumed."""
    return (CLASS_SPREAD * score * (1 - score)) ** 2 * rarity * overlap, ASSUMED_FREEDOM


def _of_seeds(run: Scored) -> Variance:
    """A lucky seed helps on everyone at once. The seeds that were run refine the usual spread."""
    n_seeds, usual = len(run.by_seed), (SEED_SPREAD * run.score * (1 - run.score)) ** 2
    freedom = ASSUMED_FREEDOM + n_seeds - 1
    squares = ASSUMED_FREEDOM * usual + n_seeds * float(run.by_seed.var())
    return squares / freedom / n_seeds, freedom
