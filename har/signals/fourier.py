"""The spectrum of real signal, in a form that also exports."""

import math

import torch
from torch import Tensor


def spectrum(signal: Tensor, period: int, n_bins: int) -> tuple[Tensor, Tensor]:
    """The real and imaginary parts of the lowest bins, of the last axis padded to `period`."""
    if not torch.onnx.is_in_onnx_export():
        bins = torch.fft.rfft(signal, period)[..., :n_bins]
        return bins.real, bins.imag
    # ONNX Runtime's own transform is inexact unless the length is a power of two.
    period = int(period)
    angles = 2 * math.pi / period * torch.arange(period, dtype=torch.float64)
    cosines, sines = (
        torch.tensor(wave(angles).tolist(), dtype=torch.float64) for wave in (torch.cos, torch.sin)
    )
    steps, orders = (
        torch.ones_like(signal[0, 0]).long().cumsum(0) - 1,
        torch.arange(min(int(n_bins), period // 2 + 1)),
    )
    # The steps are counted from the input, or the trace would store these matrices.
    turns = steps[:, None] * orders % period
    exact = signal.double()
    return (exact @ cosines[turns]).to(signal.dtype), -(exact @ sines[turns]).to(signal.dtype)
