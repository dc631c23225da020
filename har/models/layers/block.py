"""Convolution, ReLU, batch norm, max-pool and dropout, in HATRNet's order."""

from torch import Tensor, nn
from torch.nn import functional

from har.models.layers.conv import TimeConv
from har.models.layers.dropout import ByteDropout


class ConvBlock(nn.Module):
    def __init__(
        self, in_channels: int, out_channels: int, *, taps: int, pool: bool, dropout: float
    ) -> None:
        super().__init__()
        self.conv = TimeConv(in_channels, out_channels, taps)
        self.norm = nn.BatchNorm1d(out_channels)
        self.pool = pool
        self.dropout = ByteDropout(dropout)

    def forward(self, steps: Tensor) -> Tensor:  # (time, rows, channels)
        steps = self.conv(steps).relu_()
        steps = self.norm(steps.flatten(0, 1)).view(steps.shape)
        if self.pool:
            image = steps[None].permute(0, 3, 1, 2)  # channels-last, so no copy is made
            # Rounding up lets a deep stack take a short input.
            steps = functional.max_pool2d(image, (2, 1), ceil_mode=True).permute(0, 2, 3, 1)
            steps = steps.squeeze(0)
        return self.dropout(steps)
