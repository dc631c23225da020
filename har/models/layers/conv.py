"""HATRNet's blocks: convolution over time, with batch norm and max-pooling in one step.

Torch's CPU kernels for the two gain nothing from a second core at these shapes. A positive scale
keeps the order of values, so the pool can come first, and only half of them need normalising.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from har.models.layers.basic import ByteDropout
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


MOMENTUM = 0.1


def pool_pairs(steps: Tensor, *, round_up: bool) -> Tensor:
    """The larger of each two steps of (time, rows, channels)."""
    image = steps[None].permute(0, 3, 1, 2)  # channels-last, so no copy is made
    return functional.max_pool2d(image, (2, 1), ceil_mode=round_up).permute(0, 2, 3, 1).squeeze(0)


class TimeNorm(nn.BatchNorm1d):
    """Batch norm on (time, rows, channels); with `pool`, then the larger of each two steps."""

    running_mean: Tensor
    running_var: Tensor

    def __init__(self, channels: int, *, pool: bool) -> None:
        super().__init__(channels, momentum=MOMENTUM)
        self.pool = pool

    def forward(self, steps: Tensor) -> Tensor:
        can_pool_first = self.pool and steps.is_cpu and len(steps) % 2 == 0
        if self.training and can_pool_first and bool((self.weight > 0).all()):
            mean, variance = self._track_statistics(steps.detach())
            inverse_std = (variance + self.eps).rsqrt()
            return _PoolThenNorm.apply(steps, self.weight, self.bias, mean, inverse_std)
        steps = super().forward(steps.flatten(0, 1)).view(steps.shape)
        # Rounding up lets a deep stack take a short input.
        return pool_pairs(steps, round_up=True) if self.pool else steps

    def _track_statistics(self, steps: Tensor) -> tuple[Tensor, Tensor]:
        # Row by row first: threads that sum into a few channels would fight over the same memory.
        by_row = torch.batch_norm_update_stats(steps.flatten(1), None, None, 0.0)
        means, variances = (statistic.view(steps.shape[1:]) for statistic in by_row)
        mean = means.mean(dim=0)
        variance = (variances + (means - mean).square()).mean(dim=0)
        count = steps.shape[0] * steps.shape[1]
        self.running_mean.lerp_(mean, MOMENTUM)
        self.running_var.lerp_(variance * (count / (count - 1)), MOMENTUM)
        return mean, variance


class _PoolThenNorm(torch.autograd.Function):
    """Pools, then normalises by the statistics of `steps`, for which the gradient accounts."""

    @staticmethod
    def forward(
        ctx: Any, steps: Tensor, weight: Tensor, bias: Tensor, mean: Tensor, inverse_std: Tensor
    ) -> Tensor:
        early, late = steps[0::2], steps[1::2]
        centred = torch.maximum(early, late).sub_(mean)
        late_won = torch.gt(late, early, out=torch.empty_like(centred))
        scale = weight * inverse_std
        ctx.save_for_backward(steps, centred, late_won, scale, mean, inverse_std)
        return torch.addcmul(bias, centred, scale)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        (grad,) = grads
        steps, centred, late_won, scale, mean, inverse_std = ctx.saved_tensors
        count = steps.shape[0] * steps.shape[1]
        bias_grad = grad.sum(dim=0).sum(dim=0)
        weight_grad = (grad * centred).sum(dim=0).sum(dim=0) * inverse_std

        # Every step moves the batch's mean and variance; the winners also reach the output.
        slope = scale * inverse_std * weight_grad / -count
        steps_grad = torch.addcmul(scale * bias_grad / -count - slope * mean, steps, slope)
        to_winner = grad * scale
        steps_grad[1::2].addcmul_(to_winner, late_won)
        steps_grad[0::2].add_(to_winner.addcmul_(to_winner, late_won, value=-1))
        return steps_grad, weight_grad, bias_grad, None, None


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
