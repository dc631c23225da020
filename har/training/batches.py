"""Training batches, cut and augmented by the thousand rather than one by one."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.data.paging import slices
from har.signals.augment import Augmentation, Augmenter
from har.signals.balance import Synthetic
from har.signals.framing import Examples, sample_counts
from har.signals.frontend import BATCH_SAMPLES, Signal

CROPS_AT_ONCE = 1024
VALUES_AT_ONCE = 2**21  # fewer crops where they are long or have many channels


class Batches:
    """Each epoch's training batches, fixed by the seed and the epoch so that a resume repeats it.

    Balancing adds `repeated` rows of `examples`, which are always changed, or `synthetic` crops,
    which never are. Each counts as often as a real example with its copies.
    """

    def __init__(
        self,
        signal: Signal,
        augmentation: Augmentation,
        examples: Examples,
        *,
        batch_size: int,
        max_examples: int | None,
        seed: int,
        repeated: NDArray[np.int64] | None = None,
        synthetic: Synthetic | None = None,
    ) -> None:
        self.signal, self._augmentation = signal, augmentation
        self._n_real = len(examples)
        self._examples = examples
        if repeated is not None:
            self._examples = examples[np.r_[np.arange(len(examples)), repeated]]
        self._synthetic = synthetic
        self._seed = seed
        self._n_rows = len(self._examples) + (len(synthetic.labels) if synthetic else 0)
        self._n_versions = self._n_rows * (1 + augmentation.copies)
        self._per_epoch = per_epoch = min(self._n_versions, max_examples or self._n_versions)
        self._batch_size = min(batch_size, per_epoch)
        # A short last batch would upset batch norm; other examples are left over each epoch.
        self._n_batches = per_epoch // self._batch_size
        values = signal.frontend.framing.length * len(signal.frontend.outputs)
        self._per_stack = max(1, min(CROPS_AT_ONCE, VALUES_AT_ONCE // values) // self._batch_size)
        self.n_stacks = math.ceil(self._n_batches / self._per_stack)
        self._epoch = 0

    def __len__(self) -> int:
        return self._n_batches

    @cached_property
    def _augmenter(self) -> Augmenter:
        return Augmenter(self.signal.cropper, self._augmentation)

    def class_counts(self, n_classes: int) -> NDArray[np.int64]:
        """Targets of each class after balancing, without copies: examples, or a stream's steps."""
        counts = np.zeros(n_classes, np.int64)
        if self._synthetic:
            counts += np.bincount(self._synthetic.labels, minlength=n_classes)
        if self.signal.frontend.framing.labels_each_sample:
            return counts + sample_counts(self.signal.cropper.recordings, self._examples, n_classes)
        return counts + np.bincount(self._examples.label, minlength=n_classes)

    def start_epoch(self, epoch: int) -> None:
        """Set the epoch, and seed torch for dropout, since checkpoints hold no random state."""
        self._epoch = epoch
        torch.manual_seed(int(np.random.SeedSequence([self._seed, epoch, 1]).generate_state(1)[0]))

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        for stack in self.stacks():
            yield from zip(*stack, strict=True)

    def stacks(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Crops and targets that were cut together, as (batches, examples, ...)."""
        rng, size = np.random.default_rng([self._seed, self._epoch]), self._batch_size
        versions = rng.choice(self._n_versions, self._n_batches * size, replace=False)
        for start in range(0, len(versions), step := size * self._per_stack):
            crops, targets = self._cut(versions[start : start + step], rng)
            yield crops.unflatten(0, (-1, size)), targets.unflatten(0, (-1, size))

    def plain_and_changed(self) -> tuple[Examples, Iterator[tuple[Tensor, Tensor]]]:
        """An epoch for a head: the examples that stay as they are, and the others' crops."""
        rng = np.random.default_rng(self._seed)
        versions = np.sort(rng.choice(self._n_versions, self._per_epoch, replace=False))
        plain, changed = np.split(versions, [versions.searchsorted(self._n_real)])
        groups = slices(
            len(changed), size=max(1, BATCH_SAMPLES // self.signal.frontend.framing.length)
        )
        return self._examples[plain], (self._cut(changed[rows], rng) for rows in groups)

    def _cut(self, versions: NDArray[np.int64], rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        copy, row = np.divmod(versions, self._n_rows)
        is_cut = row < len(self._examples)
        changed = (copy > 0) | (row >= self._n_real)
        # The first example holds the place of each synthetic one.
        crops, targets = self._augmenter.cut(self._examples[row * is_cut], changed, rng)
        if self._synthetic:
            places, made = np.flatnonzero(~is_cut), row[~is_cut] - len(self._examples)
            crops[places] = torch.from_numpy(self._synthetic.take(made)).to(crops.device)
            targets[places] = self._synthetic.labels[made]
        return crops, torch.from_numpy(targets).to(crops.device)


class Stacks:
    """The batches as Lightning is handed them."""

    def __init__(self, batches: Batches) -> None:
        self._batches = batches

    def __len__(self) -> int:
        return self._batches.n_stacks

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        return self._batches.stacks()
