"""How often the intervals cover the truth, and equal models are called different.

python -m benchmarks.coverage
"""

import argparse

import numpy as np
from scipy.special import expit

from har import terminal
from har.evaluation import metrics, statistics

SHARES = np.array([0.3, 0.25, 0.2, 0.15, 0.06, 0.04])  # of the classes
# By name: the typical recall as a logit, and the deviation between people and between seeds.
POPULATIONS = {"around 75%": (1.3, 0.7, 0.1), "around 93%, skewed": (3.0, 0.8, 0.1)}
N_SEEDS = 3


def abilities(rng: np.random.Generator, n_subjects: int, population: str) -> np.ndarray:
    """(subjects, classes): people differ, and each has classes of their own that are hard."""
    typical, between_people, _ = POPULATIONS[population]
    people = rng.normal(typical, between_people, (n_subjects, 1))
    return people + rng.normal(0, 0.5, (n_subjects, len(SHARES)))


def examples(rng: np.random.Generator, n_subjects: int) -> np.ndarray:
    return rng.multinomial(rng.integers(300, 700, n_subjects), SHARES)


def confusions(
    rng: np.random.Generator, ability: np.ndarray, counts: np.ndarray, seed_std: float
) -> np.ndarray:
    """(seeds, subjects, true, predicted). Each class is mistaken for the next."""
    luck = rng.normal(0, seed_std, (N_SEEDS, 1, 1)) + rng.normal(0, 0.2, (N_SEEDS, *ability.shape))
    hits, classes = rng.binomial(counts, expit(ability + luck)), np.arange(len(SHARES))
    table = np.zeros((*hits.shape, len(SHARES)), np.int64)
    table[..., classes, classes] = hits
    table[..., classes, np.roll(classes, -1)] = counts - hits
    return table


def headline(confusion: np.ndarray) -> dict[str, float]:
    return {
        name: score for name, score in metrics.scores(confusion).items() if name in metrics.SCORES
    }


def coverage(population: str, n_subjects: int, n_simulations: int) -> dict[str, float]:
    """The truth is the score of the same fitted models on everyone there is."""
    rng = np.random.default_rng(n_subjects)

    def draw(count: int) -> np.ndarray:
        return confusions(rng, abilities(rng, count, population), examples(rng, count), 0.0)

    truth, covered = headline(draw(100_000).sum(axis=(0, 1))), dict.fromkeys(metrics.SCORES, 0)
    for _ in range(n_simulations):
        for name, (low, high) in statistics.intervals(draw(n_subjects), headline).items():
            covered[name] += low <= truth[name] <= high
    return {name: count / n_simulations for name, count in covered.items()}


def false_alarms(population: str, n_subjects: int, n_models: int, n_simulations: int) -> float:
    """How often any two of these equal models, each with its own seeds, are called different."""
    rng, alarms = np.random.default_rng(n_subjects), 0
    for _ in range(n_simulations):
        ability, counts, runs = (
            abilities(rng, n_subjects, population),
            examples(rng, n_subjects),
            [],
        )
        for _ in range(n_models):
            own = ability + rng.normal(0, 0.3, ability.shape)
            table = confusions(rng, own, counts, POPULATIONS[population][2])
            by_subject, by_seed = _macro_f1(table).mean(axis=0), _macro_f1(table.sum(axis=1))
            runs.append(statistics.Scored(by_subject, by_seed.std(ddof=1), N_SEEDS))
        alarms += any(found.is_detected for found in statistics.compare(runs).values())
    return alarms / n_simulations


def _macro_f1(table: np.ndarray) -> np.ndarray:
    hits = np.diagonal(table, axis1=-2, axis2=-1)
    return (2 * hits / np.maximum(table.sum(axis=-1) + table.sum(axis=-2), 1)).mean(axis=-1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=2000)
    count, rows = parser.parse_args().simulations, []
    for population in POPULATIONS:
        for n_subjects in (8, 30):
            shares = list(coverage(population, n_subjects, count).values())
            shares += [false_alarms(population, n_subjects, models, count) for models in (2, 5)]
            rows.append([f"{population}, {n_subjects} people", *(f"{100 * s:.1f}" for s in shares)])
    terminal.show_table(["%", *metrics.SCORES, "2 called different", "any of 5"], rows)


if __name__ == "__main__":
    main()
