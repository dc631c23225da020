"""Hand-made features of a window, in time and in frequency."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.models.layers.fourier import spectrum

BAND_EDGES_HZ = 0.7, 1.3, 2.0, 3.0, 4.5, 7.0, 11.0
PARTS = 4
FLOOR = 1e-8


def window_features(crops: Tensor, triads: Sequence[Sequence[int]], rate_hz: float) -> Tensor:
    """The (batch, features) that describe each channel, and each triad's length."""
    lengths = [crops[:, list(t)].square().sum(dim=1, keepdim=True).sqrt() for t in triads]
    rows, n_steps = torch.cat([crops, *lengths], dim=1), int(crops.shape[2])
    mean = rows.mean(dim=2, keepdim=True)
    centred = rows - mean
    deviation = (centred.square().mean(dim=2, keepdim=True) + FLOOR).sqrt()
    standard = centred / deviation
    squares, changes = standard.square(), rows[..., 1:] - rows[..., :-1]
    ordered = _sorted(rows)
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


def _sorted(rows: Tensor) -> Tensor:
    if rows.is_cpu and not torch.jit.is_tracing():  # numpy's sort is vectorised, and torch's is not
        return torch.from_numpy(np.sort(rows.detach().numpy(), axis=2))
    return rows.sort(dim=2).values


def _band_weights(n_steps: int, rate_hz: float) -> NDArray[np.float64]:
    """A row for each frequency: a 1 for its band, then the frequency itself."""
    hertz = np.arange(n_steps // 2 + 1) * rate_hz / n_steps
    band = np.searchsorted(BAND_EDGES_HZ, hertz, "right")
    return np.c_[np.eye(band.max() + 1)[band], hertz]


def _of_spectrum(standard: Tensor, n_steps: int, rate_hz: float) -> list[Tensor]:
    """Each band's share of the power, and the spectrum's centre, peak and entropy."""
    real, imaginary = spectrum(standard, n_steps, n_steps // 2 + 1)
    power = real.square() + imaginary.square() + FLOOR
    shares = power / power.sum(dim=2, keepdim=True)
    return [
        shares
        @ torch.tensor(_band_weights(n_steps, rate_hz), dtype=shares.dtype, device=shares.device),
        shares.amax(dim=2, keepdim=True),
        (shares * shares.log()).sum(dim=2, keepdim=True),
    ]
