"""Networks in stock torch layers: the yardstick for speed, and the truth for the fast layers."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from har.models.layers.basic import LEVELS, ByteDropout
from har.models.layers.conv import ConvBlock
from har.models.networks.conv1d import Conv1D
from har.models.networks.hatrnet import Branch, HATRNet, spectrum_rows
from har.models.networks.streamnet import StreamNet


def conv2d_weight(weight: Tensor, height: int) -> Tensor:
    """Turn the fast layer's (taps, height * in, out) into Conv2d's (out, in, height, taps)."""
    return weight.unflatten(1, (height, -1)).permute(3, 2, 1, 0)


def _stock(fast: nn.Module) -> nn.Module:
    """The one-dimensional twin of a layer that works on an image one row high."""
    match fast:
        case nn.Sequential():
            return nn.Sequential(*map(_stock, fast))
        case nn.Conv2d():
            sizes = (s[1] for s in (fast.kernel_size, fast.stride, fast.padding, fast.dilation))
            layer = nn.Conv1d(fast.in_channels, fast.out_channels, *sizes, bias=False)
            layer.load_state_dict({"weight": fast.weight[:, :, 0]})
            return layer
        case nn.BatchNorm2d():
            layer = nn.BatchNorm1d(fast.num_features)
            layer.load_state_dict(fast.state_dict())
            return layer
        case nn.MaxPool2d():
            return nn.MaxPool1d(fast.kernel_size[1])
        case ByteDropout():
            return nn.Dropout(fast.dropped_levels / LEVELS)
    return copy.deepcopy(fast)


def _block(fast: ConvBlock, height: int) -> nn.Sequential:
    weight = conv2d_weight(fast.conv.weight, height)
    out_channels, in_channels, _, taps = weight.shape
    conv = nn.Conv2d(in_channels, out_channels, (height, taps), stride=(height, 1))
    conv.load_state_dict({"weight": weight, "bias": fast.conv.bias})
    norm = nn.BatchNorm2d(out_channels)
    norm.load_state_dict(fast.norm.state_dict())
    pool = nn.MaxPool2d((1, 2), ceil_mode=True) if fast.norm.pool else nn.Identity()
    same = nn.ZeroPad2d(((taps - 1) // 2, taps // 2, 0, 0))
    return nn.Sequential(same, conv, nn.ReLU(), norm, pool, _stock(fast.dropout))


def _branch(fast: Branch) -> nn.Sequential:
    return nn.Sequential(
        *(_block(block, 1) for block in fast.blocks),
        _block(fast.fusion, 3),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        _stock(fast.dropout),
        copy.deepcopy(fast.scores),
    )


class PlainHATRNet(nn.Module):
    def __init__(self, fast: HATRNet) -> None:
        super().__init__()
        self.time_pool, self.frequency_bins = fast.time_pool, fast.frequency_bins
        self.time = _branch(fast.time)
        self.frequency = _branch(fast.frequency)
        self.head = copy.deepcopy(fast.head)

    def forward(self, crops: Tensor) -> Tensor:
        time = self.time(functional.avg_pool1d(crops, self.time_pool)[:, None])
        frequency = self.frequency(spectrum_rows(crops, self.frequency_bins)[:, None])
        return self.head(torch.cat([time, frequency], dim=1))


class PlainConv1D(nn.Module):
    def __init__(self, fast: Conv1D) -> None:
        super().__init__()
        self.blocks, self.head = _stock(fast.blocks), _stock(fast.head)

    def forward(self, crops: Tensor) -> Tensor:
        return self.head(self.blocks(crops).transpose(1, 2).flatten(1))


class PlainStreamNet(nn.Module):
    def __init__(self, fast: StreamNet) -> None:
        super().__init__()
        self.stride, self.tremor_gain = fast.stride, fast.tremor_gain
        self.stem, self.blocks = _stock(fast.stem), nn.ModuleList(map(_stock, fast.blocks))
        self.dropout, self.scores = _stock(fast.dropout), _stock(fast.scores)

    def forward(self, crops: Tensor) -> Tensor:
        change = crops.diff(prepend=crops[..., :1])
        tremor = change.sign() * (self.tremor_gain * change.abs()).log1p() / 2
        hidden = self.stem(torch.cat([crops, tremor], dim=1))
        for block in self.blocks:
            hidden = hidden + self.dropout(block(hidden))
        logits = self.scores(self.dropout(hidden).transpose(1, 2)).transpose(1, 2)
        held, length = functional.pad(logits, (0, 1), "replicate"), self.stride * logits.shape[2]
        spread = functional.interpolate(held, length + 1, mode="linear", align_corners=True)
        return spread[..., : crops.shape[2]]


def plain_twin(fast: nn.Module) -> nn.Module:
    """Has the shapes and weights of `fast`, and its parameters in the same order."""
    return {HATRNet: PlainHATRNet, Conv1D: PlainConv1D, StreamNet: PlainStreamNet}[type(fast)](fast)
