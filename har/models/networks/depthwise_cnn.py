"""Bevilacqua et al.'s CNN. Each device is an image of its own until the dense layers."""

from collections import Counter
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from har.errors import InputError
from har.models import Shape
from har.models.layers.basic import dense_head
from har.validation import Share, checked_settings

Multiplier = Annotated[int, Field(ge=1, le=64)]

KERNELS = (3, 5), (2, 4), (2, 2)
POOLS = (3, 3), (2, 2), (3, 2)
POOL_STRIDES = 1, 1, 2  # in time
MIN_SAMPLES = 5


class DepthwiseCNN(nn.Module):
    columns: Tensor

    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        first_multiplier: Multiplier,
        later_multiplier: Multiplier,
        dense: Annotated[int, Field(ge=4, le=4096)],
        dropout: Share,
    ) -> None:
        super().__init__()
        shape.require_samples(MIN_SAMPLES, "The depthwise CNN")
        self.register_buffer("columns", _columns_by_device(shape), persistent=False)
        (width, n_rows), length = self.columns.shape, shape.n_samples
        self.blocks = nn.Sequential()
        multipliers = first_multiplier, later_multiplier, later_multiplier
        for multiplier, (high, wide), pool, stride in zip(
            multipliers, KERNELS, POOLS, POOL_STRIDES, strict=True
        ):
            pool_rows = min(pool[0], n_rows)  # a device with one sensor runs out of rows early
            self.blocks += nn.Sequential(
                nn.ZeroPad2d(((wide - 1) // 2, wide // 2, (high - 1) // 2, high // 2)),
                nn.Conv2d(width, width * multiplier, (high, wide), groups=width, bias=False),
                nn.BatchNorm2d(width * multiplier),
                nn.ReLU(),
                nn.MaxPool2d((pool_rows, pool[1]), stride=(1, stride)),
            )
            width, n_rows = width * multiplier, n_rows - pool_rows + 1
            length = (length - pool[1]) // stride + 1
        widths = [width * n_rows * length, dense, dense // 2, dense // 4]
        self.head = dense_head(widths, shape.n_classes, dropout)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        images = crops[:, self.columns].to(memory_format=torch.channels_last)
        return self.head(self.blocks(images).flatten(1))


def _columns_by_device(shape: Shape) -> Tensor:
    """The channels' indices, as (devices, channels of a device)."""
    sizes = Counter(channel.placement for channel in shape.channels)
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{placement} has {size}" for placement, size in sizes.items())
        raise InputError(
            f"The depthwise CNN needs as many channels from each device, but {listed}. "
            "Choose the sensors that all have, with dataset.sensors."
        )
    return torch.tensor(
        [[i for i, c in enumerate(shape.channels) if c.placement == place] for place in sizes]
    )


NETWORK = DepthwiseCNN
