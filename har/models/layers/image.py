"""Signals as images, for two-dimensional convolutions."""

from torch import Tensor


def as_image(rows: Tensor) -> Tensor:
    """From (batch, height, width) to one colour, laid out channels-last: pooling is far faster."""
    return rows.contiguous()[..., None].permute(0, 3, 1, 2)
