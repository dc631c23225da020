"""How often an interval over cross-validation folds covers, on studies drawn from real people.

A study is ten of a dataset's untested people in five folds, with ridge regression on window
features. A seed draws half of the features. The truth is the mean over studies.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from benchmarks.figures import Figure
from benchmarks.parts import plan_of
from har.evaluation import metrics, statistics
from har.models.classifier import Classifier
from har.signals.framing import frame
from har.signals.frontend import Signal

DATASETS = "wisdm2019", "swimming", "sbhar", "weda_fall", "umafall", "motionsense"
ALPHA = 30
STUDIES, PEOPLE, FOLDS = 300, 10, 5
MOST_WINDOWS = 200  # of a person

Person = tuple[NDArray[np.float32], NDArray[np.int64]]


def measure() -> Iterator[Figure]:
    for name in DATASETS:
        people, n_classes = _people(name)
        rng, ridge = np.random.default_rng(0), _Ridge(people, n_classes)
        draws = [rng.choice(len(people), PEOPLE, replace=False) for _ in range(STUDIES)]
        everything = np.arange(people[0][0].shape[1])
        half, third = len(everything) // 2, rng.permutation(everything)[: len(everything) // 3]
        whole, fewer = ([ridge.study(d, [used]) for d in draws] for used in (everything, third))
        seeded = [
            ridge.study(d, [rng.permutation(everything)[:half] for _ in range(6)]) for d in draws
        ]
        # Draws from a small pool vary less than draws from all people would, so they are spread.
        spread = (1 - PEOPLE / len(people)) ** -0.5

        kinds = {
            "no seed": whole,
            "1 seed": [s[:1] for s in seeded],
            "3 seeds": [s[:3] for s in seeded],
        }
        for kind, studies in kinds.items():
            found = [(run.score, *statistics.interval(run)) for run in map(_scored, studies)]
            yield from _coverage(f"{name}, {kind}: intervals", found, spread)
        gaps = map(statistics.difference, map(_scored, whole), map(_scored, fewer))
        found = [(gap.mean, gap.low, gap.high) for gap in gaps]
        yield from _coverage(f"{name}: intervals of a difference", found, spread)
        for n in (1, 3):
            equal = (statistics.difference(_scored(s[:n]), _scored(s[-n:])) for s in seeded)
            share = np.mean([gap.is_detected for gap in equal])
            yield Figure(
                f"{name}, {n} of 6 seeds each: called different", 100 * share, "%", at_most=7
            )


def _scored(confusions: NDArray[np.int64]) -> statistics.Scored:
    return statistics.scored(confusions, "macro_f1", FOLDS)


def _coverage(what: str, found: list[tuple[float, ...]], spread: float) -> Iterator[Figure]:
    estimates, low, high = np.array(found).T
    truth = estimates.mean()
    shift = (estimates - truth) * (spread - 1)
    covers = (low + shift <= truth) & (truth <= high + shift)
    yield Figure(f"{what} that cover", 100 * covers.mean(), "%", at_least=92)
    yield Figure(f"{what}, median width", 100 * np.median(high - low), "points")


def _people(name: str) -> tuple[list[Person], int]:
    plan = plan_of(["model=ridge", f"dataset={name}"])
    (fold,), model, people = plan.folds, Classifier(plan.learner.blueprint), []
    for subject in (*fold.train, *fold.val):
        signal = Signal(model.blueprint.frontend, plan.dataset.only([subject]).recordings)
        examples = frame(signal.recordings, signal.frontend.framing)
        examples = examples[:: len(examples) // MOST_WINDOWS + 1]
        features = model.table(signal, examples, np.zeros(len(examples)))
        people.append((features.numpy(), examples.label))
    return people, len(plan.dataset.classes)


class _Ridge:
    """Ridge regression on standardised features, from each person's sums of products."""

    def __init__(self, people: list[Person], n_classes: int) -> None:
        self._people, self._n_classes = people, n_classes
        rows = [np.c_[np.ones(len(x)), x, np.eye(n_classes)[y]] for x, y in people]
        self._products = np.array([own.T @ own for own in rows])

    def study(self, drawn: NDArray[np.int64], seeds: list[NDArray[np.int64]]) -> NDArray[np.int64]:
        """(seeds, people, true, predicted). Each seed is the features that it uses."""
        found = np.zeros((len(seeds), len(drawn), self._n_classes, self._n_classes), np.int64)
        targets = np.arange(-self._n_classes, 0)
        for fold in range(FOLDS):
            sums = self._products[np.delete(drawn, slice(fold, None, FOLDS))].sum(axis=0)
            n, means = sums[0, 0], sums[0, 1:] / sums[0, 0]
            centred = sums[1:, 1:] - n * np.outer(means, means)
            for seed, used in enumerate(seeds):
                gram = centred[np.ix_(used, used)]
                penalty = np.diag(ALPHA * np.maximum(gram.diagonal() / n, 1e-12))
                weights = np.linalg.solve(gram + penalty, centred[np.ix_(used, targets)])
                priors = np.where(means[targets] > 0, means[targets], -np.inf)
                for at in range(fold, len(drawn), FOLDS):
                    features, true = self._people[drawn[at]]
                    said = ((features[:, used] - means[used]) @ weights + priors).argmax(axis=1)
                    found[seed, at] = metrics.confusion_matrix(true, said, self._n_classes)
        return found
