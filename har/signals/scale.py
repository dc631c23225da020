"""Scaling by statistics of the training subjects."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from har.recording import Recording

DEAD_CHANNEL_STD = 1e-6


class Scale(nn.Module):
    """The same shift and factor for every example, so that gravity keeps telling the posture."""

    mean: Tensor
    std: Tensor

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(n_channels))
        self.register_buffer("std", torch.ones(n_channels))

    def fit(self, recordings: Sequence[Recording]) -> None:
        count = sum(map(len, recordings))
        mean = sum(r.signal.sum(axis=0, dtype=np.float64) for r in recordings) / count
        std = np.sqrt(sum(((r.signal - mean) ** 2).sum(axis=0) for r in recordings) / count)
        self.mean.copy_(torch.as_tensor(mean))
        self.std.copy_(torch.as_tensor(np.where(std > DEAD_CHANNEL_STD, std, 1.0)))

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return (crops - self.mean[:, None]) / self.std[:, None]
