"""Filling small training classes up to a share of the largest."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from har.signals.choices import Balancing

NEIGHBOURS = 5


@dataclass(frozen=True)
class Synthetic:
    """Made-up examples, and for each filled class the method that could be used."""

    crops: NDArray[np.float32]  # (examples, channels, time)
    labels: NDArray[np.int64]
    methods: dict[int, str]


def shortfall(labels: NDArray[np.int64], share: float) -> dict[int, int]:
    """How many more examples each class needs. One that has none cannot be filled."""
    counts = np.bincount(labels)
    target = round(share * counts.max())
    return {label: int(target - count) for label, count in enumerate(counts) if 0 < count < target}


def repeated_rows(labels: NDArray[np.int64], share: float, rng: Generator) -> NDArray[np.int64]:
    """The examples to use again. Within a class, none is used twice before all have been."""
    rows = [
        np.resize(rng.permutation(np.flatnonzero(labels == label)), missing)
        for label, missing in shortfall(labels, share).items()
    ]
    return np.concatenate([np.empty(0, np.int64), *rows])


def synthesise(
    crops: NDArray[np.float32],
    labels: NDArray[np.int64],
    share: float,
    method: Balancing,
    seed: int,
) -> Synthetic:
    """New examples between neighbours. Channels are scaled alike while neighbours are sought."""
    spread = crops.std(axis=(0, 2), keepdims=True)
    spread[spread == 0] = 1
    points = (crops / spread).reshape(len(crops), -1)
    made, methods, missing = [points[:0]], {}, shortfall(labels, share)
    # Class by class, since one that ADASYN cannot handle would end the whole call.
    for label, count in missing.items():
        methods[label], new = _fill_class(points, labels == label, count, method, seed)
        made.append(new)
    return Synthetic(
        np.concatenate(made, dtype=np.float32).reshape(-1, *crops.shape[1:]) * spread,
        np.repeat(np.array(list(missing), np.int64), list(missing.values())),
        methods,
    )


def _fill_class(
    points: NDArray[np.float32],
    is_member: NDArray[np.bool_],
    count: int,
    method: Balancing,
    seed: int,
) -> tuple[str, NDArray[np.float32]]:
    """Exactly `count` points: by ADASYN, by SMOTE where that fails or falls short, or repeats."""
    from imblearn.over_sampling import ADASYN, SMOTE

    n_members, classes = int(is_member.sum()), is_member.astype(int)
    if n_members == 1:
        return "repetition", points[is_member].repeat(count, axis=0)
    options = {"sampling_strategy": {1: n_members + count}, "random_state": seed}
    neighbours = min(NEIGHBOURS, n_members - 1)
    new, used = points[:0], "smote"
    if method == "adasyn":
        try:
            new = ADASYN(n_neighbors=neighbours, **options).fit_resample(points, classes)[0]
            new, used = np.random.default_rng(seed).permutation(new[len(points) :]), "adasyn"
        except (RuntimeError, ValueError):
            pass  # no member has a neighbour of another class, or every share rounds to 0
    if len(new) < count:  # ADASYN's counts are approximate
        more = SMOTE(k_neighbors=neighbours, **options).fit_resample(points, classes)[0]
        new = np.concatenate([new, more[len(points) :]])
    return used, new[:count]
