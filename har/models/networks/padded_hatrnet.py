"""HATRNet with its authors' input: a whole raw segment, padded with zeros."""

import math
from typing import Any

import torch
from torch import Tensor

from har.data.recording import STANDARD_GRAVITY
from har.models import Shape
from har.models.networks.hatrnet import HATRNet, by_triad
from har.signals.fourier import spectrum
from har.signals.scale import standardise_examples

ROUNDING = 1e-9


class PaddedHATRNet(HATRNet):
    reads_raw = True
    has_thresholds = True  # an angle jumps from -pi to pi
    has_large_tensors = True  # of about 100 MB each, for a batch of the paper's
    units: Tensor

    def __init__(self, shape: Shape, **settings: Any) -> None:
        settings.setdefault("frequency_bins", shape.n_samples)
        super().__init__(shape, **settings)
        # Unscaled magnitudes share their filters with angles, so the authors' unit of g matters.
        units = [STANDARD_GRAVITY if c.sensor.endswith("acc") else 1.0 for c in shape.channels]
        self.register_buffer("units", torch.tensor(units)[:, None], persistent=False)

    def branch_inputs(self, triads: Tensor) -> tuple[Tensor, Tensor]:
        rows = amplitude_and_angle(triads / self.units[self.columns])
        return standardise_examples(triads), rows[..., : self.frequency_bins]


def amplitude_and_angle(triads: Tensor) -> Tensor:
    """The spectrum as three rows of each for a triad, with a bin for each padded sample."""
    length = int(triads.shape[2])
    steps = torch.arange(1, length + 1, device=triads.device)
    true_length = (triads.ne(0).any(dim=1) * steps).amax(dim=1).clamp_min(1)
    one_sided = torch.where(steps > 1, 2.0, 1.0) / true_length[:, None, None]
    # An angle near pi flips under rounding. In float64, what is only rounding can be told from 0.
    exact = triads.cpu().double() if triads.is_mps else triads.double()
    parts = (part.float().to(triads.device) for part in spectrum(exact, 2 * length, length))
    real, imaginary = (torch.where(part.abs() > ROUNDING, part, 0.0) for part in parts)
    amplitude = (real.square() + imaginary.square()).sqrt()
    # Spelled out, since ONNX has no atan2, and torch's stand-in gives NaN at 0.
    slope = (imaginary / torch.where(real == 0, ROUNDING**2, real)).atan()
    angle = slope + (real < 0) * torch.where(imaginary < 0, -math.pi, math.pi)
    return by_triad(amplitude * one_sided, angle)


NETWORK = PaddedHATRNet
