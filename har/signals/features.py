"""Hand-made features of windows, in time and in frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.data import paging
from har.data.recording import Channel, Recording, find_triads, labelled_spans
from har.data.selecting import spread_over
from har.signals.fourier import spectrum
from har.signals.preprocess import Preprocessing, labels_at, prepare

BAND_EDGES_HZ = 0.7, 1.3, 2.0, 3.0, 4.5, 7.0, 11.0
QUANTILES = 0, 0.1, 0.25, 0.5, 0.75, 0.9, 1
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
    ranks = [round(share * (n_steps - 1)) for share in QUANTILES]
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


def feature_names(channels: Sequence[Channel], n_steps: int, rate_hz: float) -> list[str]:
    """The names of `window_features`' columns. A lone device's have no placement."""
    is_lone = len({channel.placement for channel in channels}) == 1
    sensors = [c.sensor if is_lone else f"{c.placement}_{c.sensor}" for c in channels]
    of_triads = [sensors[triad[0]] for triad in find_triads(channels)]
    rows = [f"{sensor}_{c.axis}" for sensor, c in zip(sensors, channels, strict=True)]
    rows += [f"{sensor}_length" for sensor in of_triads]
    bands = (0.0, *BAND_EDGES_HZ)[: _band_weights(n_steps, rate_hz).shape[1] - 1]
    each = [
        *("mean", "std", *(f"p{100 * share:g}" for share in QUANTILES)),
        *("skew", "kurtosis", "roughness", "autocorrelation"),
        *(f"trend_{part + 1}" for part in range(PARTS)),
        *(f"power_from_{edge:g}hz" for edge in bands),
        *("spectral_centre", "spectral_peak", "spectral_negentropy"),
    ]
    pairs = [f"{sensor}_{pair}_correlation" for sensor in of_triads for pair in ("xy", "yz", "zx")]
    return [*(f"{row}_{name}" for row in rows for name in each), *pairs]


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


WINDOWS_AT_ONCE = 256
LARGEST_FEATURE = float(np.finfo(np.float16).max)  # as which they are stored


@dataclass(frozen=True)
class WindowReader:
    """Computes the features of windows from a model's raw channels."""

    channels: tuple[Channel, ...]
    rate_hz: float
    steps: Preprocessing
    window_s: float = 2.56

    @classmethod
    def of(
        cls, channels: Sequence[Channel], rate_hz: float, *, any_orientation: bool
    ) -> "WindowReader":
        """Make the reader for a model's channels and rate.

        With `any_orientation`, it ignores how a device is turned if each has an accelerometer, so
        that such a model does not find a turned device unknown.
        """
        placements = {channel.placement for channel in channels}
        has_gravity = all(Channel(placement, "acc", "x") in channels for placement in placements)
        is_free = any_orientation and has_gravity
        steps = Preprocessing(components="motion" if is_free else "total", scale="none")
        return cls(steps.inputs(channels), rate_hz, steps)

    @property
    def length(self) -> int:
        return max(4, round(self.window_s * self.rate_hz))

    @property
    def n_features(self) -> int:
        channels = self.steps.outputs(self.channels, self.rate_hz)
        return len(feature_names(channels, self.length, self.rate_hz))

    def features(self, recording: Recording, centres: NDArray[np.int64]) -> NDArray[np.float32]:
        """The (window, feature) values around `centres`, which are samples at `rate_hz`.

        Beyond a recording's ends, its first or last sample is repeated.
        """
        (prepared,) = prepare([recording], self.steps, self.channels, self.rate_hz)
        triads, parts = find_triads(prepared.channels), []
        for rows in paging.slices(len(centres), size=WINDOWS_AT_ONCE):
            steps = centres[rows, None] + np.arange(self.length) - self.length // 2
            windows = torch.from_numpy(prepared.signal[steps.clip(0, len(prepared) - 1)])
            parts.append(window_features(windows.transpose(1, 2), triads, self.rate_hz).numpy())
            paging.release(prepared.signal)
        return np.concatenate(parts).clip(-LARGEST_FEATURE, LARGEST_FEATURE)

    def spans(self, recordings: Sequence[Recording]) -> NDArray[np.int64]:
        """The labelled spans, as rows of (recording, start, stop, label) at `rate_hz`."""
        spans = (labelled_spans(labels_at(recording, self.rate_hz)) for recording in recordings)
        return np.vstack([np.c_[np.full(len(own), index), own] for index, own in enumerate(spans)])

    def features_at(
        self, recordings: Sequence[Recording], places: NDArray[np.int64]
    ) -> NDArray[np.float32]:
        """Window features at `places`: rows of (recording, centre, ...), sorted by recording."""
        groups = np.split(places, np.flatnonzero(np.diff(places[:, 0])) + 1)
        return np.concatenate([self.features(recordings[own[0, 0]], own[:, 1]) for own in groups])


def spread_by_class(spans: NDArray[np.int64], most: int, closest: float) -> NDArray[np.int64]:
    """`spread_over` each class's spans, in the order of the recordings."""
    classes = (spans[spans[:, 3] == label] for label in np.unique(spans[:, 3]))
    places = np.vstack([spread_over(own, most, closest) for own in classes])
    return places[np.argsort(places[:, 0], kind="stable")]
