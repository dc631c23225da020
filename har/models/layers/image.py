"""Signals as images laid out channels-last, where convolving and pooling are far faster on CPUs."""

from torch import Tensor


def as_image(rows: Tensor) -> Tensor:
    """From (batch, height, width) to one colour."""
    return rows.contiguous()[..., None].permute(0, 3, 1, 2)


def as_strip(steps: Tensor) -> Tensor:
    """From (batch, time, channels) to an image that is one row high, with a colour per channel."""
    return steps.contiguous()[:, None].permute(0, 3, 1, 2)


def flatten_strip(strip: Tensor) -> Tensor:
    """To (batch, time * channels), which is its order in memory."""
    return strip.permute(0, 2, 3, 1).flatten(1)
