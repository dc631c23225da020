"""Dropout that draws eight mask values per random number."""

import torch
from torch import Tensor, nn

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
