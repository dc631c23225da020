"""HATRNet with its authors' input: a whole raw segment, padded with zeros."""

from typing import Any

import torch
from torch import Tensor

from har.models import Shape
from har.models.hatrnet import HATRNet
from har.recording import STANDARD_GRAVITY
from har.signals.scale import standardise_examples


class PaddedHATRNet(HATRNet):
    reads_raw = True
    units: Tensor

    def __init__(self, shape: Shape, **settings: Any) -> None:
        settings.setdefault("frequency_bins", shape.n_samples)
        super().__init__(shape, **settings)
        # Unscaled magnitudes share their filters with angles, so the authors' unit of g matters.
        units = [STANDARD_GRAVITY if c.sensor.endswith("acc") else 1.0 for c in shape.channels]
        self.register_buffer("units", torch.tensor(units)[:, None], persistent=False)

    def branch_inputs(self, triads: Tensor) -> tuple[Tensor, Tensor]:
        spectrum = amplitude_and_angle(triads / self.units[self.columns])
        return standardise_examples(triads), spectrum[..., : self.frequency_bins]


def amplitude_and_angle(triads: Tensor) -> Tensor:
    """For each triad, three rows of each, with as many bins as the padded input has samples."""
    length = triads.shape[2]
    steps = torch.arange(1, length + 1, device=triads.device)
    true_length = (triads.ne(0).any(dim=1) * steps).amax(dim=1).clamp_min(1)
    spectrum = torch.fft.rfft(triads, 2 * length)[..., :length].unflatten(1, (-1, 3))
    one_sided = torch.where(steps > 1, 2.0, 1.0) / true_length[:, None, None, None]
    return torch.cat([spectrum.abs() * one_sided, spectrum.angle()], dim=2).flatten(1, 2)


NETWORK = PaddedHATRNet
