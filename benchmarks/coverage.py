"""How often intervals cover, equal models are called different, and unequal ones told apart.

python -m benchmarks.coverage
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from har import terminal
from har.evaluation import metrics, statistics
from har.search import judge, racing

SHARES = np.array([0.3, 0.25, 0.2, 0.15, 0.06, 0.04])  # of the classes
SCORE = "macro_f1"
N_TRIALS = 26
BETTER_BY = 0.5  # on the logit of every recall


@dataclass(frozen=True)
class Study:
    """Recalls are logits: the typical one, and its deviation between people and between seeds."""

    typical: float
    between_people: float
    n_subjects: int = 10
    n_seeds: int = 1
    between_seeds: float = 0.1

    def people(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Abilities and examples, as (subjects, classes). Everyone has their own hard classes."""
        ability = rng.normal(self.typical, self.between_people, (self.n_subjects, 1))
        ability = ability + rng.normal(0, 0.5, (self.n_subjects, len(SHARES)))
        return ability, rng.multinomial(rng.integers(300, 700, self.n_subjects), SHARES)

    def fits(self, rng: np.random.Generator, ability: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """(seeds, subjects, true, predicted). Each class is mistaken for the next."""
        luck = rng.normal(0, self.between_seeds, (self.n_seeds, 1, 1))
        luck = luck + rng.normal(0, 0.2, (self.n_seeds, *ability.shape))
        hits, classes = rng.binomial(counts, expit(ability + luck)), np.arange(len(SHARES))
        table = np.zeros((*hits.shape, len(SHARES)), np.int64)
        table[..., classes, classes] = hits
        table[..., classes, np.roll(classes, -1)] = counts - hits
        return table

    def models(self, rng: np.random.Generator, gains: list[float]) -> list[np.ndarray]:
        """Models on the same people, each with its own strengths on each person."""
        ability, counts = self.people(rng)
        own = (ability + gain + rng.normal(0, 0.3, ability.shape) for gain in gains)
        return [self.fits(rng, each, counts) for each in own]


POPULATIONS = {"around 75%": Study(1.3, 0.7), "around 93%, skewed": Study(3.0, 0.8)}


def coverage(study: Study, n_simulations: int) -> tuple[float, float]:
    """The share of intervals that cover the fits' score on everyone, and their median width."""
    rng, study = np.random.default_rng(study.n_subjects), replace(study, between_seeds=0)
    everyone = replace(study, n_subjects=100_000)
    truth = metrics.headline(everyone.fits(rng, *everyone.people(rng)).sum(axis=(0, 1)), SCORE)
    drawn = (study.fits(rng, *study.people(rng)) for _ in range(n_simulations))
    low, high = np.array([statistics.interval(statistics.scored(own, SCORE)) for own in drawn]).T
    return ((low <= truth) & (truth <= high)).mean(), np.median(high - low)


def called_different(study: Study, gains: list[float], n_simulations: int) -> tuple[float, float]:
    """How often the report tells any two of these models apart, and the first two's mean gap."""
    rng, found = np.random.default_rng(study.n_subjects), []
    for _ in range(n_simulations):
        pairs = statistics.compare([statistics.scored(m, SCORE) for m in study.models(rng, gains)])
        found.append((any(pair.is_detected for pair in pairs.values()), pairs[0, 1].mean))
    return tuple(np.mean(found, axis=0))


def best_called_sure(study: Study, n_simulations: int) -> float:
    """How often a search says that the lead of the best of its equal trials is not luck."""
    rng, n_sure = np.random.default_rng(study.n_subjects), 0
    for _ in range(n_simulations):
        default, *trials = study.models(rng, [0.0] * (N_TRIALS + 1))
        best = max(trials, key=lambda own: metrics.headline(own.sum(axis=(0, 1)), SCORE))
        lead = racing.lead_over(*map(by_person, (best, default)), SCORE, n_challengers=N_TRIALS)
        n_sure += lead.luck < judge.UNLIKELY
    return n_sure / n_simulations


def by_person(counts: np.ndarray) -> list[dict[str, np.ndarray]]:
    return [{str(person): own for person, own in enumerate(seed)} for seed in counts]


def fall_detectors(
    rng: np.random.Generator, n_fallers: int, n_seeds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two equal detectors and "never a fall", on twelve people of whom only a few ever fall."""
    falls = np.where(np.arange(12) < n_fallers, rng.integers(30, 90, 12), 0)
    rest, ease = rng.integers(800, 1200, 12), rng.normal(1.8, 0.7, 12)

    def table(hits: np.ndarray, alarms: np.ndarray) -> np.ndarray:
        cells = np.stack([rest - alarms, alarms, falls - hits, hits], axis=-1)
        return cells.reshape(n_seeds, 12, 2, 2)

    def detector() -> np.ndarray:
        own = ease + rng.normal(0, 0.5, 12) + rng.normal(0, 0.1, (n_seeds, 1))
        alarms = rng.binomial(rest, 0.0012 * n_fallers, (n_seeds, 12))
        return table(rng.binomial(falls, expit(own)), alarms)

    return detector(), detector(), table(*np.zeros((2, n_seeds, 12), int))


def rare_class(n_fallers: int, n_seeds: int, n_simulations: int) -> np.ndarray:
    """How often the report tells the detector from "never", a search takes it, and the report
    tells two equal detectors apart."""
    rng, found = np.random.default_rng(n_fallers), []
    for _ in range(n_simulations):
        models = fall_detectors(rng, n_fallers, n_seeds)
        one, twin, never = (statistics.scored(own, SCORE) for own in models)
        lead = racing.lead_over(by_person(models[0]), by_person(models[2]), SCORE)
        told = [statistics.difference(one, other).is_detected for other in (never, twin)]
        found.append([told[0], lead.is_convincing(racing.LUCK_FOR_SINGLE), told[1]])
    return np.mean(found, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=2000)
    count = parser.parse_args().simulations

    def show(*cells: object) -> None:
        shown = (f"{100 * cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
        terminal.say(f"| {' | '.join(shown)} |")

    columns = "cover", "width", "2 equal", "5 equal", f"best of {N_TRIALS}", "twice the luck"
    show("%", "people", "seeds", *columns, "power", "at a gap of")
    for name, population in POPULATIONS.items():
        for n_subjects, n_seeds in ((10, 1), (10, 3), (30, 1), (30, 3)):
            study = replace(population, n_subjects=n_subjects, n_seeds=n_seeds)
            luckier = replace(study, between_seeds=2 * study.between_seeds)
            show(
                *(name, n_subjects, n_seeds, *coverage(study, count)),
                *(called_different(study, [0.0] * n, count)[0] for n in (2, 5)),
                best_called_sure(study, count),
                called_different(luckier, [0.0] * 2, count)[0],
                *called_different(study, [BETTER_BY, 0.0], count),
            )
    show("fallers of 12", "seeds", "report tells", "search takes it", "2 equal")
    for n_fallers, n_seeds in ((1, 1), (1, 3), (2, 1), (2, 3)):
        show(n_fallers, n_seeds, *rare_class(n_fallers, n_seeds, count))


if __name__ == "__main__":
    main()
