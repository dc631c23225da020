"""Convolution, ReLU, batch norm, max-pool and dropout, in HATRNet's order."""

from torch import Tensor, nn

from har.models.layers.conv import TimeConv
from har.models.layers.dropout import ByteDropout
from har.models.layers.norm import TimeNorm


class ConvBlock(nn.Module):
    def __init__(
        self, in_channels: int, out_channels: int, *, taps: int, pool: bool, dropout: float
    ) -> None:
        super().__init__()
        self.conv = TimeConv(in_channels, out_channels, taps)
        self.norm = TimeNorm(out_channels, pool=pool)
        self.dropout = ByteDropout(dropout)

    def forward(self, steps: Tensor) -> Tensor:  # (time, rows, channels)
        return self.dropout(self.norm(self.conv(steps).relu_()))
