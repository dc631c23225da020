"""Signals as images laid out channels-last, where convolving and pooling are far faster on CPUs."""

from torch import Tensor


def as_image(rows: Tensor) -> Tensor:
    """Turn (batch, height, width) into an image with one colour."""
    return rows.contiguous()[..., None].permute(0, 3, 1, 2)


def as_strip(steps: Tensor) -> Tensor:
    """Turn (batch, time, channels) into an image one row high, with a colour per channel."""
    return steps.contiguous()[:, None].permute(0, 3, 1, 2)


def flatten_strip(strip: Tensor) -> Tensor:
    """Flatten a strip to (batch, time * channels), which is its order in memory."""
    return strip.permute(0, 2, 3, 1).flatten(1)
