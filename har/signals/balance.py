"""Filling small training classes up to a share of the largest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from har.data import paging
from har.signals.choices import Balancing
from har.signals.crops import CROPS_PER_RELEASE, Cropper
from har.signals.framing import Examples

NEIGHBOURS = 5
POOL_VALUES = 2**22  # of the crops that a large study draws from a class, and from the others


@dataclass(frozen=True)
class Synthetic:
    """Made-up examples, and for each filled class the method that could be used."""

    crops: NDArray[np.float32]  # (examples, channels, time)
    labels: NDArray[np.int64]
    methods: dict[int, str]

    def take(self, rows: NDArray[np.int64]) -> NDArray[np.float32]:
        """Copy the crops at `rows`, a few at a time, since each can map a huge page of a file."""
        taken = np.empty((len(rows), *self.crops.shape[1:]), np.float32)
        for group in paging.slices(len(rows), size=CROPS_PER_RELEASE):
            taken[group] = self.crops[rows[group]]
            paging.release(self.crops)
        return taken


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


def synthesise_examples(
    cropper: Cropper, examples: Examples, share: float, method: Balancing, seed: int
) -> Synthetic:
    """`synthesise` from the examples' crops.

    A large study's crops cannot all be in memory. Its classes are filled in rounds, each of which
    seeks neighbours in a fresh random draw of examples, and the result goes to a temporary file.
    """
    crop_values = cropper.framing.length * len(cropper.recordings[0].channels)
    missing = shortfall(examples.label, share)
    if not cropper.is_paged or not paging.is_large(4 * crop_values * len(examples)):
        crops = cropper.cut(examples, 0.5).cpu().numpy()
        return synthesise(crops, examples.label, share, method, seed)
    rng, pool_size = np.random.default_rng(seed), max(NEIGHBOURS + 1, POOL_VALUES // crop_values)
    methods: dict[int, str] = {}

    def rounds() -> Iterator[list[NDArray[np.float32]]]:
        yield [np.empty((0, len(cropper.recordings[0].channels), cropper.framing.length), "f4")]
        for label, count in missing.items():
            sides = np.flatnonzero(examples.label == label), np.flatnonzero(examples.label != label)
            for wanted in paging.slices(count, size=pool_size):
                drawn = [rng.choice(s, min(len(s), pool_size), replace=False) for s in sides]
                pool = examples[np.concatenate(drawn)]
                points, spread = _scaled_points(cropper.cut(pool, 0.5).cpu().numpy())
                n_new, own_seed = wanted.stop - wanted.start, int(rng.integers(2**31))
                used, new = _fill_class(points, pool.label == label, n_new, method, own_seed)
                methods.setdefault(label, used)
                yield [new.reshape(n_new, spread.size, -1) * spread]

    (crops,) = paging.join(rounds(), on_disk=True)
    return Synthetic(crops, _labels_of(missing), methods)


def synthesise(
    crops: NDArray[np.float32],
    labels: NDArray[np.int64],
    share: float,
    method: Balancing,
    seed: int,
) -> Synthetic:
    """Make examples between neighbours to fill small classes, by ADASYN or SMOTE.

    Channels are scaled alike while neighbours are sought.
    """
    points, spread = _scaled_points(crops)
    made, methods, missing = [points[:0]], {}, shortfall(labels, share)
    # Class by class, since one that ADASYN cannot handle would end the whole call.
    for label, count in missing.items():
        methods[label], new = _fill_class(points, labels == label, count, method, seed)
        made.append(new)
    return Synthetic(
        np.concatenate(made, dtype=np.float32).reshape(-1, *crops.shape[1:]) * spread,
        _labels_of(missing),
        methods,
    )


def _scaled_points(crops: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each crop as one row, and the deviation by which each channel was divided."""
    spread = crops.std(axis=(0, 2), keepdims=True)
    spread[spread == 0] = 1
    return (crops / spread).reshape(len(crops), -1), spread


def _labels_of(missing: dict[int, int]) -> NDArray[np.int64]:
    return np.repeat(np.array(list(missing), np.int64), list(missing.values()))


def _fill_class(
    points: NDArray[np.float32],
    is_member: NDArray[np.bool_],
    count: int,
    method: Balancing,
    seed: int,
) -> tuple[str, NDArray[np.float32]]:
    """Make exactly `count` points for a class, and name the method that was used.

    SMOTE stands in where ADASYN fails or falls short. A class of one example is repeated.
    """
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
