"""How sure a score is, and whether two differ. The unit is the subject, not the window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, stdtr, stdtrit

from har.evaluation.metrics import Confusion

LEVEL = 0.95
FEWEST_SUBJECTS = 5
# A few people fare far worse than the rest, so a variance is less sure than for normal values.
FREEDOM_SHARE = 2 / 3


def intervals(
    confusions: NDArray[np.int64], scores: Callable[[Confusion], Mapping[str, float]]
) -> dict[str, tuple[float, float]]:
    """Confidence intervals for scores that are pooled over subjects and averaged over seeds.

    `confusions` is (seeds, subjects, true, predicted). The method is a jackknife over the subjects
    with Student's t, on the logit scale, since scores crowd below 1.
    """
    n_subjects, totals = confusions.shape[1], confusions.sum(axis=1)
    if n_subjects < FEWEST_SUBJECTS:
        return {}

    def averaged(by_seed: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.mean([list(scores(confusion).values()) for confusion in by_seed], axis=0)

    estimate = averaged(totals)
    others = np.array([averaged(totals - confusions[:, s]) for s in range(n_subjects)])
    error = np.sqrt((n_subjects - 1) * others.var(axis=0))
    # A flawless score counts as half a mistake, and one that all share has the binomial error.
    count = totals[0].sum()
    inside = estimate.clip(0.5 / count, 1 - 0.5 / count)
    error = np.where(error > 1e-12, error, np.sqrt(inside * (1 - inside) / count))
    freedom = FREEDOM_SHARE * (n_subjects - 1)
    half_width = stdtrit(freedom, (1 + LEVEL) / 2) * error / (inside * (1 - inside))
    low, high = (expit(logit(inside) + sign * half_width) for sign in (-1, 1))
    ends = zip(np.minimum(low, estimate).tolist(), np.maximum(high, estimate).tolist(), strict=True)
    return dict(zip(scores(totals[0]), ends, strict=True))


@dataclass(frozen=True)
class Scored:
    by_subject: NDArray[np.float64]  # each averaged over the seeds
    seed_std: float = 0.0  # of the run's score
    n_seeds: int = 1


@dataclass(frozen=True)
class Difference:
    """The mean difference per subject between two runs' scores: the first minus the second."""

    mean: float
    low: float  # for this pair alone
    high: float
    p_value: float  # corrected for all the pairs

    @property
    def is_detected(self) -> bool:
        return self.p_value < 1 - LEVEL


def compare(runs: Sequence[Scored]) -> dict[tuple[int, int], Difference]:
    """Paired t-tests of every pair of runs, with Holm's correction. Empty under five subjects."""
    if len(runs[0].by_subject) < FEWEST_SUBJECTS:
        return {}
    found = {(i, j): _paired(runs[i], runs[j]) for i, j in combinations(range(len(runs)), 2)}
    corrected = 0.0
    for rank, pair in enumerate(sorted(found, key=lambda pair: found[pair].p_value)):
        corrected = min(1.0, max(corrected, (len(found) - rank) * found[pair].p_value))
        found[pair] = replace(found[pair], p_value=corrected)
    return found


def _paired(one: Scored, other: Scored) -> Difference:
    """A paired t-test of two runs, over their subjects.

    A lucky seed helps on every subject at once, so the seeds' variance is added, as Welch does.
    """
    gaps = one.by_subject - other.by_subject
    parts = [(gaps.var(ddof=1) / len(gaps), len(gaps) - 1)]
    parts += [(r.seed_std**2 / r.n_seeds, r.n_seeds - 1) for r in (one, other) if r.n_seeds > 1]
    mean, variance = float(gaps.mean()), sum(part for part, _ in parts)
    if variance < 1e-24:  # equal on everyone, so only the signs can speak
        return Difference(mean, mean, mean, 1.0 if abs(mean) < 1e-12 else 2.0 ** (1 - len(gaps)))
    freedom = variance**2 / sum(part**2 / count for part, count in parts)
    error = float(np.sqrt(variance))
    half_width = float(stdtrit(freedom, (1 + LEVEL) / 2)) * error
    p_value = float(2 * stdtr(freedom, -abs(mean) / error))
    return Difference(mean, mean - half_width, mean + half_width, p_value)
