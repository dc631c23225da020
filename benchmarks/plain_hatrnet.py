"""HATRNet in stock torch layers: the yardstick for speed, and the truth for the fast layers."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from har.models.hatrnet import Branch, HATRNet, spectrum_rows
from har.models.layers.block import ConvBlock


def conv2d_weight(weight: Tensor, height: int) -> Tensor:
    """From the fast layer's (taps, height * in, out) to Conv2d's (out, in, height, taps)."""
    return weight.unflatten(1, (height, -1)).permute(3, 2, 1, 0)


def _block(fast: ConvBlock, height: int, dropout: float) -> nn.Sequential:
    weight = conv2d_weight(fast.conv.weight, height)
    out_channels, in_channels, _, taps = weight.shape
    conv = nn.Conv2d(in_channels, out_channels, (height, taps), stride=(height, 1))
    conv.load_state_dict({"weight": weight, "bias": fast.conv.bias})
    norm = nn.BatchNorm2d(out_channels)
    norm.load_state_dict(fast.norm.state_dict())
    pool = nn.MaxPool2d((1, 2), ceil_mode=True) if fast.norm.pool else nn.Identity()
    same = nn.ZeroPad2d(((taps - 1) // 2, taps // 2, 0, 0))
    return nn.Sequential(same, conv, nn.ReLU(), norm, pool, nn.Dropout(dropout))


def _branch(fast: Branch, dropout: float) -> nn.Sequential:
    return nn.Sequential(
        *(_block(block, 1, dropout) for block in fast.blocks),
        _block(fast.fusion, 3, dropout),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Dropout(dropout),
        copy.deepcopy(fast.scores),
    )


class PlainHATRNet(nn.Module):
    """Has the shapes and weights of `fast`, and its parameters in the same order."""

    def __init__(self, fast: HATRNet, dropout: float) -> None:
        super().__init__()
        self.time_pool, self.frequency_bins = fast.time_pool, fast.frequency_bins
        self.time = _branch(fast.time, dropout)
        self.frequency = _branch(fast.frequency, dropout)
        self.head = copy.deepcopy(fast.head)

    def forward(self, crops: Tensor) -> Tensor:
        time = self.time(functional.avg_pool1d(crops, self.time_pool)[:, None])
        frequency = self.frequency(spectrum_rows(crops, self.frequency_bins)[:, None])
        return self.head(torch.cat([time, frequency], dim=1))
