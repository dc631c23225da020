"""StreamNet: a convolutional network that labels every sample, from context at several scales."""

import math
from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from har.errors import InputError
from har.models import Convolutional, Shape
from har.models.layers.basic import ByteDropout, as_strip
from har.validation import Share, checked_settings

STEPS_PER_S = 6.25  # at which context is gathered, whatever the signal's rate
STEM_TAPS = 5


class StreamNet(Convolutional):
    """Strided convolutions find short movements; dilated ones read ever more around them."""

    labels_each_sample = True

    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        width: Annotated[int, Field(ge=2, le=1024)],
        blocks: Annotated[int, Field(ge=1, le=32)],
        context_s: Annotated[float, Field(gt=0, le=120)],
        dropout: Share,
        tremor_gain: Annotated[float, Field(ge=0)],
    ) -> None:
        super().__init__()
        halvings = max(1, round(math.log2(shape.rate_hz / STEPS_PER_S)))
        self.stride = 2**halvings
        self.tremor_gain = tremor_gain
        # The stem, the difference of samples and the final interpolation read this far.
        near = STEM_TAPS // 2 * (self.stride - 1) + self.stride
        n_steps = int((context_s * shape.rate_hz - 1) / 2 - near) // self.stride
        if n_steps < 0:
            raise InputError(
                f"model.context_s={context_s:g} is too short at {shape.rate_hz:g} Hz. "
                f"Use at least {math.ceil(10 * (2 * near + 1) / shape.rate_hz) / 10:g}."
            )
        dilations = spread_dilations(n_steps, blocks)
        self.reach = near + self.stride * sum(dilations)
        widths = [2 * len(shape.channels), *[width] * halvings]
        if halvings > 1:
            widths[1] = max(width // 2, min(width, len(shape.channels)))
        self.stem = nn.Sequential(
            *(_Layer(widths[i], widths[i + 1], STEM_TAPS, stride=2) for i in range(halvings))
        )
        self.blocks = nn.ModuleList(
            _Layer(width, width, 3 if dilation else 1, dilation=dilation or 1)
            for dilation in dilations
        )
        self.dropout = ByteDropout(dropout)
        self.scores = nn.Linear(width, shape.n_classes)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        steps = crops.transpose(1, 2)
        change = steps - torch.cat([steps[:, :1], steps[:, :-1]], dim=1)
        # On a log-like scale, the sway of someone standing is as plain to see as a stride.
        tremor = change.sign() * (self.tremor_gain * change.abs()).log1p() / 2
        hidden = self.stem(as_strip(torch.cat([steps, tremor], dim=2)))
        for block in self.blocks:
            hidden = hidden + self.dropout(block(hidden))
        logits = self.scores(self.dropout(hidden.permute(0, 2, 3, 1).flatten(1, 2))).transpose(1, 2)
        return _interpolated(logits, self.stride)[..., : crops.shape[2]]


def spread_dilations(n_steps: int, blocks: int) -> list[int]:
    """Each block's dilation, growing by one ratio, with a sum of at most `n_steps`.

    A block with a dilation of 0 reads no neighbour.
    """
    dilations = [int(index < n_steps) for index in range(blocks)]
    for hundredths in range(100, 401):
        wider = [round((hundredths / 100) ** index) for index in range(blocks)]
        if sum(wider) <= n_steps:
            dilations = wider
    return dilations


class _Layer(nn.Sequential):
    """Convolution, batch norm and ReLU. Once trained, the norm is folded into the convolution."""

    def __init__(
        self, before: int, after: int, taps: int, stride: int = 1, dilation: int = 1
    ) -> None:
        padding = 0, taps // 2 * dilation
        super().__init__(
            nn.Conv2d(before, after, (1, taps), (1, stride), padding, (1, dilation), bias=False),
            nn.BatchNorm2d(after),
            nn.ReLU(inplace=True),
        )

    def forward(self, strip: Tensor) -> Tensor:
        if self.training:
            return super().forward(strip)
        conv: Any = self[0]
        norm: Any = self[1]
        gain = norm.weight / (norm.running_var + norm.eps).sqrt()  # ONNX Runtime trips on rsqrt
        weight, bias = conv.weight * gain[:, None, None, None], norm.bias - norm.running_mean * gain
        return functional.conv2d(
            strip, weight, bias, conv.stride, conv.padding, conv.dilation
        ).relu_()


def _interpolated(logits: Tensor, factor: int) -> Tensor:
    """Upsample logits linearly. Step k lies at sample k * factor, where the strides centre it."""
    following = torch.cat([logits[..., 1:], logits[..., -1:]], dim=2)
    share = torch.arange(factor, dtype=logits.dtype, device=logits.device) / factor
    return (torch.stack([logits, following], dim=3) @ torch.stack([1 - share, share])).flatten(2)


NETWORK = StreamNet
