"""Where a `Cropper` reads samples from: one array on its device, or the recordings themselves.

Both number the samples as if the recordings lay end to end, from the `bounds` between them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.paging import release
from har.recording import Recording

CROPS_PER_RELEASE = 64


class JoinedSamples:
    """Samples in one array on the device, for signal that fits in memory. A batch is one gather."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        bounds: NDArray[np.int64],
        device: torch.device,
        joined: NDArray[np.float32] | None,
    ) -> None:
        if joined is None or not joined.flags.writeable:  # torch wants memory that it could write
            joined = np.concatenate([r.signal for r in recordings])
        self._bounds = bounds
        self._signal = torch.from_numpy(joined).to(device)
        self._labels = np.concatenate([r.labels for r in recordings])
        for recording in recordings:
            release(recording.signal)

    def span(self, index: int, start: int, stop: int) -> Tensor:
        origin = int(self._bounds[index])
        return self._signal[origin + start : origin + stop]

    def signal_at(self, samples: NDArray[np.int64]) -> Tensor:
        index = torch.from_numpy(samples.ravel()).to(self._signal.device)
        return self._signal.index_select(0, index).view(*samples.shape, -1)

    def labels_at(self, samples: NDArray[np.int64]) -> NDArray[np.int16]:
        return self._labels[samples]


class PagedSamples:
    """Copies only the samples that are asked for, and releases the pages that held them."""

    def __init__(
        self, recordings: Sequence[Recording], bounds: NDArray[np.int64], device: torch.device
    ) -> None:
        self._bounds, self._device = bounds, device
        self._signals = [r.signal for r in recordings]
        self._labels = [r.labels for r in recordings]

    def span(self, index: int, start: int, stop: int) -> Tensor:
        rows = self._signals[index][start:stop]
        copy = rows.copy()
        release(rows)
        return torch.from_numpy(copy).to(self._device)

    def signal_at(self, samples: NDArray[np.int64]) -> Tensor:
        return torch.from_numpy(self._gather(self._signals, samples)).to(self._device)

    def labels_at(self, samples: NDArray[np.int64]) -> NDArray[np.int16]:
        return self._gather(self._labels, samples)

    def _gather(self, arrays: Sequence[NDArray[Any]], samples: NDArray[np.int64]) -> NDArray[Any]:
        """Copy the rows at `samples`, which is (crops, time). Each crop lies in one recording."""
        gathered = np.empty((*samples.shape, *arrays[0].shape[1:]), arrays[0].dtype)
        owners = np.searchsorted(self._bounds, samples[:, 0], "right") - 1
        for owner in np.unique(owners):
            crops = np.flatnonzero(owners == owner)
            crops = crops[np.argsort(samples[crops, 0])]
            # A few neighbours at a time, since each crop can map a huge page.
            for group in np.split(crops, range(CROPS_PER_RELEASE, len(crops), CROPS_PER_RELEASE)):
                own = samples[group] - self._bounds[owner]
                gathered[group] = arrays[owner][own]
                release(arrays[owner][own.min() : own.max() + 1])
        return gathered
