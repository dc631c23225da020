"""Convolution over time, done in the frequency domain where that is cheaper."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from har.models.layers.matmul import matmul

# A transform by matrix costs its length squared, so longer inputs are cut into tiles.
TILE_SAMPLES = 64
# Up to this many products per output, the transforms cost more than they save.
DIRECT_PRODUCTS = 96


class TimeConv(nn.Module):
    """`nn.Conv1d(padding="same")` on (time, rows, channels), with the same initialisation."""

    def __init__(self, in_channels: int, out_channels: int, taps: int) -> None:
        super().__init__()
        bound = 1 / math.sqrt(in_channels * taps)
        weight = torch.empty(taps, in_channels, out_channels).uniform_(-bound, bound)
        self.weight = nn.Parameter(weight)
        self.bias = nn.Parameter(torch.empty(out_channels).uniform_(-bound, bound))

    def forward(self, steps: Tensor) -> Tensor:
        taps, in_channels, _ = map(int, self.weight.shape)
        if torch.onnx.is_in_onnx_export():  # a runtime has fast convolutions of its own
            rows = _pad_same(steps, taps).permute(1, 2, 0)
            return functional.conv1d(rows, self.weight.permute(2, 1, 0), self.bias).permute(2, 0, 1)
        if taps * in_channels <= DIRECT_PRODUCTS:
            return _direct(steps, self.weight) + self.bias
        if len(steps) > 2 * TILE_SAMPLES:
            return _tiled(steps, self.weight) + self.bias
        return _spectral(steps, self.weight, len(steps), (taps - 1) // 2) + self.bias


def _pad_same(steps: Tensor, taps: int, extra: int = 0) -> Tensor:
    return functional.pad(steps, (0, 0, 0, 0, (taps - 1) // 2, taps // 2 + extra))


def _direct(steps: Tensor, weight: Tensor) -> Tensor:
    taps = len(weight)
    patches = _pad_same(steps, taps).unfold(0, taps, 1).transpose(2, 3)  # (time, rows, taps, in)
    products = matmul(patches.flatten(2).flatten(0, 1), weight.flatten(0, 1))
    return products.unflatten(0, steps.shape[:2])


def _tiled(steps: Tensor, weight: Tensor) -> Tensor:
    """Overlap-save: each tile, with its neighbours' edges, becomes further rows."""
    length, rows, _ = steps.shape
    taps = len(weight)
    padded = _pad_same(steps, taps, extra=-length % TILE_SAMPLES)
    tiles = padded.unfold(0, TILE_SAMPLES + taps - 1, TILE_SAMPLES).permute(3, 0, 1, 2)
    outputs = _spectral(tiles.flatten(1, 2), weight, TILE_SAMPLES, lead=0)
    return outputs.unflatten(1, (-1, rows)).transpose(0, 1).flatten(0, 1)[:length]


def _spectral(steps: Tensor, weight: Tensor, n_out: int, lead: int) -> Tensor:
    """out[t] = sum over k of steps[t + k - lead] @ weight[k], with zeros outside `steps`."""
    n_in, rows, in_channels = steps.shape
    taps, _, out_channels = weight.shape
    plan = _plan(n_in, n_out, taps, lead, steps.dtype, steps.device)
    signal = matmul(plan.of_signal, steps.flatten(1)).view(-1, rows, in_channels)
    kernel = matmul(plan.of_kernel, weight.flatten(1)).view(-1, in_channels, out_channels)
    product = matmul(signal, kernel)
    return matmul(plan.inverse, product.flatten(1)).view(n_out, rows, out_channels)


class _Plan(NamedTuple):
    of_signal: Tensor  # (terms, n_in)
    of_kernel: Tensor  # (terms, taps)
    inverse: Tensor  # (n_out, terms)


@lru_cache(maxsize=128)
@torch.inference_mode(False)  # a plan first made while predicting must still serve training
def _plan(
    n_in: int, n_out: int, taps: int, lead: int, dtype: torch.dtype, device: torch.device
) -> _Plan:
    """Fourier transforms as real matrices.

    At these lengths a matrix product beats an FFT, and it keeps everything real. A complex
    product takes three real ones, re*re, im*im and (re+im)*(re+im); the inverse combines them.
    """
    delays = lead - torch.arange(taps)
    reaches_signal = (delays < n_out) & (delays > -n_in)
    used = delays[reaches_signal]
    # The shortest period at which no wrapped sample lands on an output.
    period = max(n_in + int(used.max()), n_out - int(used.min()))
    bins = torch.arange(period // 2 + 1, dtype=torch.float64)
    is_complex = (bins > 0) & (2 * bins < period)

    def fourier(times: Tensor) -> tuple[Tensor, Tensor]:
        angles = 2 * math.pi / period * torch.outer(bins, times.double())
        return angles.cos(), -angles.sin()

    def terms(re: Tensor, im: Tensor) -> Tensor:
        return torch.cat([re, im[is_complex], (re + im)[is_complex]])

    re, im = (
        part * (1 + is_complex.double())[:, None] / period for part in fourier(torch.arange(n_out))
    )
    inverse = torch.cat([re - im, -(re + im)[is_complex], im[is_complex]]).T
    of_signal = terms(*fourier(torch.arange(n_in)))
    of_kernel = terms(*fourier(delays)) * reaches_signal
    return _Plan(*(m.to(dtype).to(device).contiguous() for m in (of_signal, of_kernel, inverse)))
