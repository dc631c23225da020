"""Hand-made features of a window, in time and in frequency."""

from collections.abc import Sequence

import torch
from torch import Tensor

from har.models.layers.fourier import spectrum

BAND_EDGES_HZ = 0.7, 1.3, 2.0, 3.0, 4.5, 7.0, 11.0
PARTS = 4
FLOOR = 1e-8


def window_features(crops: Tensor, triads: Sequence[Sequence[int]], rate_hz: float) -> Tensor:
    """(batch, features), of each channel and of each triad's length."""
    lengths = [crops[:, list(t)].square().sum(dim=1, keepdim=True).sqrt() for t in triads]
    rows, n_steps = torch.cat([crops, *lengths], dim=1), int(crops.shape[2])
    mean = rows.mean(dim=2, keepdim=True)
    centred = rows - mean
    deviation = (centred.square().mean(dim=2, keepdim=True) + FLOOR).sqrt()
    standard = centred / deviation
    squares, changes = standard.square(), rows[..., 1:] - rows[..., :-1]
    ordered = rows.sort(dim=2).values
    ranks = [round(share * (n_steps - 1)) for share in (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)]
    bounds = [n_steps * part // PARTS for part in range(PARTS + 1)]
    each = [
        mean,
        deviation,
        ordered[..., ranks],
        (squares * standard).mean(dim=2, keepdim=True),
        squares.square().mean(dim=2, keepdim=True),
        changes.abs().mean(dim=2, keepdim=True),
        (standard[..., 1:] * standard[..., :-1]).mean(dim=2, keepdim=True),
        *(centred[..., bounds[p] : bounds[p + 1]].mean(dim=2, keepdim=True) for p in range(PARTS)),
        *_of_spectrum(standard, n_steps, rate_hz),
    ]
    correlations = [
        (standard[:, list(t)] * standard[:, [*t[1:], t[0]]]).mean(dim=2) for t in triads
    ]
    return torch.cat([torch.cat(each, dim=2).flatten(1), *correlations], dim=1)


def _of_spectrum(standard: Tensor, n_steps: int, rate_hz: float) -> list[Tensor]:
    """Each band's share of the power, and the spectrum's centre, peak and entropy."""
    real, imaginary = spectrum(standard, n_steps, n_steps // 2 + 1)
    power = real.square() + imaginary.square() + FLOOR
    shares = power / power.sum(dim=2, keepdim=True)
    hertz = [order * rate_hz / n_steps for order in range(n_steps // 2 + 1)]
    band_of = [sum(f >= edge for edge in BAND_EDGES_HZ) for f in hertz]
    weights = [
        [*(float(band == b) for b in range(max(band_of) + 1)), f]
        for band, f in zip(band_of, hertz, strict=True)
    ]
    return [
        shares @ torch.tensor(weights, dtype=shares.dtype, device=shares.device),
        shares.amax(dim=2, keepdim=True),
        (shares * shares.log()).sum(dim=2, keepdim=True),
    ]
