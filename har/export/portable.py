"""A model's whole timeline in plain tensor operations, so that it can be traced for ONNX.

Preprocessing is training's own, with a convolution for its low-pass filter. The sliding crops
mirror `Cropper` and `SingleReadout`, and every export is checked against them.
"""

from fractions import Fraction

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.linalg import convolution_matrix
from torch import Tensor, nn
from torch.nn import functional

from har.errors import InputError
from har.inference.mix import Mix
from har.inference.model import Model, Single, crop_weights
from har.inference.timeline import SMALLEST_PROBABILITY
from har.plugins import ESTIMATOR
from har.signals.alignment import (
    FLIPS,
    OPENING_BLOCKS,
    Alignment,
    accelerometers,
    chosen_flip,
    flip_signs,
    seconds_by_direction,
)
from har.signals.gravity import LowPass
from har.signals.profile import whole_block
from har.signals.resample import filter_taps, rate_ratio

BLOCK = 64  # samples


def refuse_unportable(model: Model) -> None:
    if any(part.architecture == ESTIMATOR for part in model.parts):
        raise InputError(
            "A scikit-learn classifier cannot be exported. Train model=forest or model=ridge, "
            "label with har.predict, or serve the run's MLflow model."
        )
    steps = [part.frontend.preprocessing for part in model.parts]
    if any(own.frame == "heading" for own in steps):
        raise InputError(
            "preprocess.frame=heading cannot be exported: rounding flips its forward axis. "
            "Train with preprocess=invariant, or label with har.predict."
        )
    if any(own.scale == "subject" for own in steps):
        raise InputError(
            "preprocess.scale=subject cannot be exported: it needs all of a person's signal first. "
            "Train with preprocess.scale=training, or label with har.predict."
        )


def portable(model: Model) -> nn.Module:
    """A module that turns raw (time, channels) into calibrated (time, classes)."""
    module = _portable_as_is(model)
    return nn.Sequential(_Aligning(model, model.alignment), module) if model.alignment else module


def _portable_as_is(model: Model) -> nn.Module:
    if isinstance(model, Mix):
        return _PortableMix(model)
    assert isinstance(model, Single)
    return _PortableSingle(model)


class _Aligning(nn.Module):
    def __init__(self, model: Model, alignment: Alignment) -> None:
        super().__init__()
        self.channels, self.usual = model.channels, alignment.usual
        self.length = whole_block(model.rate_hz)

    def forward(self, samples: Tensor) -> Tensor:
        n_blocks = torch.div(_length(samples), self.length, rounding_mode="floor")
        # A first block of zeros counts nothing, and is there however short the signal is.
        padded = functional.pad(samples, (0, 0, self.length, 0))
        rows = torch.arange((n_blocks.clamp(max=OPENING_BLOCKS) + 1) * self.length)  # type: ignore[call-overload]
        blocks = padded[rows].reshape(-1, self.length, len(self.channels))
        means = blocks.mean(dim=1)
        variances = ((blocks - means[:, None]) ** 2).mean(dim=1)
        for placement, usual in self.usual.items():
            triad = accelerometers(self.channels)[placement]
            flip = chosen_flip(seconds_by_direction(means[:, triad], variances[:, triad]), usual)
            signs = np.array([flip_signs(self.channels, name, placement) for name in FLIPS])
            samples = samples * torch.from_numpy(signs).index_select(0, flip.reshape(1))
        return samples


def _calibrated(timeline: Tensor, model: Model) -> Tensor:
    return (timeline.clamp_min(SMALLEST_PROBABILITY).log() / model.card.temperature).softmax(dim=1)


class _PortableMix(nn.Module):
    def __init__(self, mix: Mix) -> None:
        super().__init__()
        self.mix, self.members = mix, nn.ModuleList(map(portable, mix.members))

    def forward(self, samples: Tensor) -> Tensor:
        mix, timelines = self.mix, []
        steps = torch.ones_like(samples[:, 0], dtype=torch.int64).cumsum(0) - 1
        for member, run in zip(mix.members, self.members, strict=True):
            own = samples[:, list(map(mix.channels.index, member.channels))]
            own = run(resampled(own, ratio := rate_ratio(mix.rate_hz, member.rate_hz)))
            timelines.append(
                own if ratio == 1 else own[mix.nearest(member, steps, _length(own) - 1)]
            )
        return _calibrated(mix.combine(timelines), mix)


class _PortableSingle(nn.Module):
    def __init__(self, model: Single) -> None:
        super().__init__()
        self.model, self.classifier = model, model.classifier

    def forward(self, samples: Tensor) -> Tensor:
        signal = self._prepared(samples)
        if self.classifier.whole is None:
            timeline = self._sliding(signal)
        else:
            timeline = self.classifier(signal.T[None])[0].T.softmax(dim=1)
        if reach := self.model.framing.smoothing:
            padded = functional.pad(timeline.T[None], (reach, reach), "replicate")
            timeline = functional.avg_pool1d(padded, 2 * reach + 1, 1)[0].T
        return _calibrated(timeline, self.model)

    def _prepared(self, samples: Tensor) -> Tensor:
        steps, channels = self.model.frontend.preprocessing, self.model.channels
        if steps.keeps_channels:
            return samples
        if getattr(self.classifier.network, "has_thresholds", False):
            samples = samples.double()  # as in training, so that both round to the same float32
        made = steps.derive(
            channels,
            read=lambda wanted: samples[:, list(map(channels.index, wanted))],
            low_pass=lambda vectors: _filtered(vectors, steps.low_pass(self.model.rate_hz)),
        )
        return torch.stack(list(made.values()), dim=1).float()

    def _sliding(self, signal: Tensor) -> Tensor:
        framing = self.model.framing
        n_samples, n_steps = _length(signal), framing.length
        covered = n_samples.clamp(max=n_steps)
        last_start = n_samples - covered
        regular = torch.arange(0, last_start, self.model.step)  # type: ignore[call-overload]
        starts = torch.cat([regular, last_start.reshape(1)])

        # Only a recording shorter than one crop is not read sample for sample.
        steps = torch.arange(n_steps).double()
        if framing.fill == "stretch":
            steps = steps * (covered - 1) / (n_steps - 1)
        elif framing.fill == "context" and not framing.labels_each_sample:
            steps = steps - torch.div(n_steps - covered, 2, rounding_mode="floor")
        before = starts[:, None] + steps.floor().long()
        crops = signal[torch.minimum(before.clamp(min=0), n_samples - 1)]
        if framing.fill == "stretch":
            after = signal[torch.minimum(before + 1, n_samples - 1)]
            crops = crops + (after - crops) * (steps - steps.floor()).float()[:, None]
        elif framing.fill == "zeros":
            crops = crops * (steps < covered).float()[:, None]

        votes = self.classifier(crops.transpose(1, 2)).softmax(dim=1)
        votes = votes.transpose(1, 2) if framing.labels_each_sample else votes[:, None]
        weighted = (votes * torch.from_numpy(crop_weights(n_steps)).float()).flatten(0, 1)
        rows = (starts[:, None] + torch.arange(n_steps)).reshape(-1, 1).expand_as(weighted)
        totals = torch.zeros(n_samples + n_steps, weighted.shape[1])  # type: ignore[call-overload]
        totals = totals.scatter_add(0, rows, weighted)[:-n_steps]
        return totals / totals.sum(dim=1, keepdim=True)


def resampled(signal: Tensor, ratio: Fraction) -> Tensor:
    """`signals.resample` as one convolution, with a filter for each phase of the output."""
    if ratio == 1:
        return signal
    up, down, taps = ratio.numerator, ratio.denominator, filter_taps(ratio)
    reach = len(taps) // 2 // up + 1
    offsets = np.arange(-reach, reach + down)
    places = len(taps) // 2 + np.arange(up)[:, None] * down - offsets * up
    filters = np.where((places >= 0) & (places < len(taps)), up * taps[places % len(taps)], 0)
    n_samples = _length(signal)
    held = (torch.arange(n_samples + 2 * reach + down) - reach).clamp(min=0)  # type: ignore[call-overload]
    padded = signal[torch.minimum(held, n_samples - 1)].T[:, None]
    phases = functional.conv1d(padded, torch.from_numpy(filters).float()[:, None], stride=down)
    n_made = torch.div((n_samples - 1) * up, down, rounding_mode="floor") + 1
    return phases.permute(2, 1, 0).flatten(0, 1)[torch.arange(n_made)]  # type: ignore[call-overload]


def _length(signal: Tensor) -> Tensor:
    """The number of samples as a tensor, which the trace does not freeze."""
    return torch.ones_like(signal[:, 0], dtype=torch.int64).sum()


def _filtered(vectors: Tensor, low_pass: LowPass) -> Tensor:
    n_samples, reach = _length(vectors), low_pass.reach
    # Mirrored at both ends, as often as it takes.
    folded = (torch.arange(n_samples + 2 * reach) + reach * (2 * n_samples - 1)) % (2 * n_samples)  # type: ignore[call-overload]
    padded = vectors[torch.minimum(folded, 2 * n_samples - 1 - folded)]
    if vectors.dtype == torch.float64:
        return _convolved_in_blocks(padded, low_pass.taps, n_samples)
    # Around its mean, float32 keeps a further digit.
    mean = vectors.mean(dim=0)
    taps = torch.from_numpy(low_pass.taps).float()[None, None]
    return functional.conv1d((padded - mean).T[:, None], taps)[:, 0].T + mean


def _convolved_in_blocks(padded: Tensor, taps: NDArray[np.float64], n_samples: Tensor) -> Tensor:
    """Convolve by matrix products, since ONNX Runtime has no convolution in float64."""
    matrix = torch.from_numpy(convolution_matrix(taps, BLOCK))
    starts = torch.arange(0, n_samples, BLOCK)  # type: ignore[call-overload]
    places = starts[:, None] + torch.arange(len(taps) + BLOCK - 1)
    blocks = padded[torch.minimum(places, _length(padded) - 1)].transpose(1, 2) @ matrix
    return blocks.transpose(1, 2).flatten(0, 1)[torch.arange(n_samples)]  # type: ignore[call-overload]
