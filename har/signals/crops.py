"""Cutting many fixed-length crops at once, stretched in time if asked."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.recording import Recording
from har.signals.framing import Examples, Framing


class Cropper:
    """Holds the recordings end to end on one device; crops are gathered from there."""

    def __init__(
        self, recordings: Sequence[Recording], framing: Framing, device: torch.device
    ) -> None:
        self.framing = framing
        self._bounds = np.cumsum([0, *map(len, recordings)])
        self._signal = torch.from_numpy(np.concatenate([r.signal for r in recordings])).to(device)

    def cut(
        self,
        examples: Examples,
        position: NDArray[np.float64],
        stretch: NDArray[np.float64] | float = 1.0,
    ) -> Tensor:
        """One crop per example, as (examples, channels, time).

        At `position` 0 a crop starts with its example, and at 1 it ends with it. A `stretch` of
        1.25 makes the movement last 25% longer. Past its recording's ends, a crop holds the
        first or last sample.
        """
        n_steps = self.framing.length - 1
        extent = examples.stop - examples.start - 1
        step = np.broadcast_to(1 / stretch, extent.shape)
        if self.framing.fill == "stretch":
            step = np.minimum(step, extent / n_steps)
        # Starting on a sample keeps an unstretched crop free of interpolation.
        first = examples.start + np.trunc(position * (extent - n_steps * step))
        origin = self._bounds[examples.recording, None]
        last = self._bounds[examples.recording + 1, None] - 1
        times = (origin + first[:, None] + step[:, None] * np.arange(n_steps + 1)).clip(
            origin, last
        )

        before = times.astype(np.int64)
        crops = self._gather(before)
        if (fraction := (times - before).astype(np.float32)).any():
            weight = torch.from_numpy(fraction).to(crops.device)[..., None]
            crops.lerp_(self._gather(np.minimum(before + 1, last)), weight)
        return crops.transpose(1, 2)

    def _gather(self, samples: NDArray[np.int64]) -> Tensor:
        index = torch.from_numpy(samples.ravel()).to(self._signal.device)
        return self._signal.index_select(0, index).view(*samples.shape, -1)


def covering_crops(
    examples: Examples, framing: Framing
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Evenly spaced crops, at most a hop apart, over each example: their example and position."""
    slack = np.maximum(examples.stop - examples.start - framing.length, 0)
    counts = 1 + -(-slack // framing.hop)
    owner = np.repeat(np.arange(len(examples)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    gaps = counts[owner] - 1
    return owner, np.where(gaps > 0, rank / np.maximum(gaps, 1), 0.5)
