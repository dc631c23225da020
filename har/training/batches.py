"""Training batches, cut and augmented by the thousand rather than one by one."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from har.recording import Channel
from har.signals.augment import Augmentation, draw_stretch, rotate
from har.signals.crops import Cropper
from har.signals.framing import Examples

CROPS_AT_ONCE = 1024


class Batches:
    """An epoch's content depends on the seed and the epoch alone, so a resumed fit repeats it."""

    def __init__(
        self,
        cropper: Cropper,
        examples: Examples,
        channels: Sequence[Channel],
        augmentation: Augmentation,
        *,
        batch_size: int,
        max_examples: int | None,
        seed: int,
    ) -> None:
        self._cropper = cropper
        self._examples = examples
        self._channels = channels
        self._augmentation = augmentation
        self._seed = seed
        self._n_versions = len(examples) * (1 + augmentation.copies)
        per_epoch = min(self._n_versions, max_examples or self._n_versions)
        self._batch_size = min(batch_size, per_epoch)
        # A short last batch would upset batch norm; other examples are left over each epoch.
        self._n_batches = per_epoch // self._batch_size
        self._epoch = 0

    def __len__(self) -> int:
        return self._n_batches

    def start_epoch(self, epoch: int) -> None:
        """Also seeds torch, for dropout: checkpoints hold no random state."""
        self._epoch = epoch
        torch.manual_seed(int(np.random.SeedSequence([self._seed, epoch, 1]).generate_state(1)[0]))

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        rng = np.random.default_rng([self._seed, self._epoch])
        size, augmentation = self._batch_size, self._augmentation
        versions = rng.choice(self._n_versions, self._n_batches * size, replace=False)
        chunk = size * max(1, CROPS_AT_ONCE // size)
        for start in range(0, len(versions), chunk):
            copy, row = np.divmod(versions[start : start + chunk], len(self._examples))
            examples, changed = self._examples[row], copy > 0
            stretch = draw_stretch(rng, augmentation.stretch, changed)
            crops = self._cropper.cut(examples, rng.random(len(examples)), stretch)
            if augmentation.rotation_deg:
                crops = rotate(crops, self._channels, rng, augmentation.rotation_deg, changed)
            labels = torch.from_numpy(examples.label).to(crops.device)
            yield from zip(crops.split(size), labels.split(size), strict=True)
