"""Dropout, dense layers, and signals laid out as images, where convolving is fastest."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from har.models import Penalised

LEVELS = 256


class ByteDropout(nn.Module):
    """`nn.Dropout` with its rate rounded to 1/256. On a CPU, drawing the mask is the cost."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.dropped_levels = min(round(rate * LEVELS), LEVELS - 1)

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or not self.dropped_levels:
            return values
        words = torch.empty((values.numel() + 7) // 8, dtype=torch.int64, device=values.device)
        # Laid out as the values are, or the product would jump about in memory.
        strides = torch.empty_like(values, device="meta").stride()
        levels = words.random_(-(2**63), None).view(torch.uint8).as_strided(values.shape, strides)
        mask = levels.ge_(self.dropped_levels).to(values.dtype)
        return values * mask.mul_(LEVELS / (LEVELS - self.dropped_levels))


def dense_head(widths: Sequence[int], n_classes: int, dropout: float = 0.0) -> nn.Sequential:
    """Dense layers from `widths[0]` features to logits. Hidden ones have ReLU and dropout."""
    hidden = [
        layer
        for before, after in pairwise(widths)
        for layer in (nn.Linear(before, after), nn.ReLU(), ByteDropout(dropout))
    ]
    return nn.Sequential(*hidden, nn.Linear(widths[-1], n_classes))


class RidgeLinear(nn.Linear, Penalised):
    """Adds `l2` times the sum of its squared weights to the loss."""

    def __init__(self, n_inputs: int, n_outputs: int, l2: float) -> None:
        super().__init__(n_inputs, n_outputs)
        self.l2 = l2

    def penalty(self) -> Tensor:
        return self.l2 * self.weight.square().sum()


def as_image(rows: Tensor) -> Tensor:
    """Turn (batch, height, width) into an image with one colour."""
    return rows.contiguous()[..., None].permute(0, 3, 1, 2)


def as_strip(steps: Tensor) -> Tensor:
    """Turn (batch, time, channels) into an image one row high, with a colour per channel."""
    return steps.contiguous()[:, None].permute(0, 3, 1, 2)


def flatten_strip(strip: Tensor) -> Tensor:
    """Flatten a strip to (batch, time * channels), which is its order in memory."""
    return strip.permute(0, 2, 3, 1).flatten(1)
