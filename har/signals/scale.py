"""Scaling each channel: by the training subjects' statistics, a subject's own, or an example's."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from har.data.paging import read_slices
from har.data.recording import Recording
from har.signals.choices import Scaling

DEAD_CHANNEL_STD = 1e-6
# An example's deviation is computed in float32, whose rounding near 1 g is about 1e-6.
STILL_EXAMPLE_STD = 1e-4


def channel_statistics(recordings: Sequence[Recording]) -> tuple[Tensor, Tensor]:
    """Each channel's mean and deviation over the recordings. A dead one gets a deviation of 1."""
    count = sum(map(len, recordings))
    mean = sum(part.sum(axis=0, dtype=np.float64) for part in _signal_slices(recordings)) / count
    squares = sum(((part - mean) ** 2).sum(axis=0) for part in _signal_slices(recordings))
    std = np.sqrt(squares / count)
    std = np.where(std > DEAD_CHANNEL_STD, std, 1)
    return torch.tensor(mean).float(), torch.tensor(std).float()


def _signal_slices(recordings: Sequence[Recording]) -> Iterator[NDArray[np.float32]]:
    return (part for recording in recordings for part in read_slices(recording.signal))


def standardise_examples(crops: Tensor) -> Tensor:  # (batch, channels, time)
    std, mean = torch.std_mean(crops, dim=2, keepdim=True, correction=0)
    return (crops - mean) / torch.where(std > STILL_EXAMPLE_STD, std, 1.0)


class Scale(nn.Module):
    """Standardises each channel of a batch of crops, by the statistics that `by` names.

    Only `training` treats all examples alike, so that gravity keeps telling the posture. With
    `subject`, crops arrive standardised: a `Cropper` knows whose they are.
    """

    mean: Tensor
    std: Tensor

    def __init__(self, n_channels: int, by: Scaling = "training", to: float = 1.0) -> None:
        super().__init__()
        self.by, self.to_std = by, to
        self.register_buffer("mean", torch.zeros(n_channels))
        self.register_buffer("std", torch.ones(n_channels))

    def fit(self, recordings: Sequence[Recording]) -> None:
        if self.by == "training":
            mean, std = channel_statistics(recordings)
            self.mean.copy_(mean)
            self.std.copy_(std)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        if self.by == "example":
            return standardise_examples(crops) * self.to_std
        return (crops - self.mean[:, None]) / (self.std[:, None] / self.to_std)
