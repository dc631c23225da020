"""Cutting many fixed-length crops at once, at any times between the samples.

Both number the samples as if the recordings lay end to end, from the `bounds` between them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.data.paging import is_large, release
from har.data.recording import UNLABELLED, Recording
from har.signals.framing import Examples, Framing
from har.signals.scale import channel_statistics

CROPS_PER_RELEASE = 64


class JoinedSamples:
    """Samples in one array on the device, for signal that fits in memory. A batch is one gather."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        bounds: NDArray[np.int64],
        device: torch.device,
        joined: NDArray[np.float32] | None,
    ) -> None:
        if joined is None or not joined.flags.writeable:  # torch wants memory that it could write
            joined = np.concatenate([r.signal for r in recordings])
        self._bounds = bounds
        self._signal = torch.from_numpy(joined).to(device)
        self._labels = np.concatenate([r.labels for r in recordings])
        for recording in recordings:
            release(recording.signal)

    def span(self, index: int, start: int, stop: int) -> Tensor:
        origin = int(self._bounds[index])
        return self._signal[origin + start : origin + stop]

    def signal_at(self, samples: NDArray[np.int64]) -> Tensor:
        index = torch.from_numpy(samples.ravel()).to(self._signal.device)
        return self._signal.index_select(0, index).view(*samples.shape, -1)

    def labels_at(self, samples: NDArray[np.int64]) -> NDArray[np.int16]:
        return self._labels[samples]


class PagedSamples:
    """Copies only the samples that are asked for, and releases the pages that held them."""

    def __init__(
        self, recordings: Sequence[Recording], bounds: NDArray[np.int64], device: torch.device
    ) -> None:
        self._bounds, self._device = bounds, device
        self._signals = [r.signal for r in recordings]
        self._labels = [r.labels for r in recordings]

    def span(self, index: int, start: int, stop: int) -> Tensor:
        rows = self._signals[index][start:stop]
        copy = rows.copy()
        release(rows)
        return torch.from_numpy(copy).to(self._device)

    def signal_at(self, samples: NDArray[np.int64]) -> Tensor:
        return torch.from_numpy(self._gather(self._signals, samples)).to(self._device)

    def labels_at(self, samples: NDArray[np.int64]) -> NDArray[np.int16]:
        return self._gather(self._labels, samples)

    def _gather(self, arrays: Sequence[NDArray[Any]], samples: NDArray[np.int64]) -> NDArray[Any]:
        """Copy the rows at `samples`, which is (crops, time). Each crop lies in one recording."""
        gathered = np.empty((*samples.shape, *arrays[0].shape[1:]), arrays[0].dtype)
        owners = np.searchsorted(self._bounds, samples[:, 0], "right") - 1
        for owner in np.unique(owners):
            crops = np.flatnonzero(owners == owner)
            crops = crops[np.argsort(samples[crops, 0])]
            # A few neighbours at a time, since each crop can map a huge page.
            for group in np.split(crops, range(CROPS_PER_RELEASE, len(crops), CROPS_PER_RELEASE)):
                own = samples[group] - self._bounds[owner]
                gathered[group] = arrays[owner][own]
                release(arrays[owner][own.min() : own.max() + 1])
        return gathered


Times = NDArray[np.float64]  # (examples, time), in samples from the start of each one's recording


class Cropper:
    """Gathers crops onto one device. Small recordings are copied there; large ones stay put."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        framing: Framing,
        device: torch.device,
        *,
        scale_by_subject: bool = False,
        joined: NDArray[np.float32] | None = None,
    ) -> None:
        """Hold preprocessed recordings. `joined`, their signals end to end, spares a copy."""
        self.recordings = recordings
        self.framing = framing
        self._bounds = np.cumsum([0, *map(len, recordings)])
        self.is_paged = is_large(sum(r.signal.nbytes for r in recordings))
        self._samples = (
            PagedSamples(recordings, self._bounds, device)
            if self.is_paged
            else JoinedSamples(recordings, self._bounds, device, joined)
        )
        self._own_scale = _subject_statistics(recordings).to(device) if scale_by_subject else None

    def cut(
        self,
        examples: Examples,
        position: NDArray[np.float64] | float,
        stretch: NDArray[np.float64] | float = 1.0,
    ) -> Tensor:
        """One crop per example, as (examples, channels, time)."""
        times = self.times(examples, position, stretch)
        return self.finish(self.read(examples, times), examples, times)

    def span(self, index: int, start: int, stop: int) -> Tensor:
        """Part of a recording as one crop of its own length."""
        crop = self._samples.span(index, start, stop).T[None]
        if self._own_scale is None:
            return crop
        mean, std = self._own_scale[index, :, :, None]
        return (crop - mean) / std

    def times(
        self,
        examples: Examples,
        position: NDArray[np.float64] | float,
        stretch: NDArray[np.float64] | float = 1.0,
        clock: NDArray[np.float64] | None = None,
    ) -> Times:
        """The time that each step of each example's crop reads, in samples of its recording.

        At `position` 0 a crop starts with its example, and at 1 it ends with it. A `stretch` of
        1.25 makes the movement last 25% longer. `clock` says which step of that crop each step
        reads, where they are not 0, 1, 2...
        """
        n_steps = self.framing.length - 1
        extent = examples.stop - examples.start - 1
        step = np.broadcast_to(1 / stretch, extent.shape)
        if self.framing.fill == "stretch":
            step = np.minimum(step, extent / n_steps)
        slack = extent - n_steps * step
        if self.framing.fill == "zeros":
            slack = np.maximum(slack, 0)
        # Starting on a sample keeps an unstretched crop free of interpolation.
        first = examples.start + np.trunc(position * slack)
        return first[:, None] + step[:, None] * (np.arange(n_steps + 1) if clock is None else clock)

    def read(self, examples: Examples, times: Times) -> Tensor:
        """Read unscaled crops at `times`. Past a recording's ends, its edge sample repeats."""
        places = self._places(examples, times)
        before = places.astype(np.int64)
        crops = self._samples.signal_at(before)
        if (fraction := (places - before).astype(np.float32)).any():
            weight = torch.from_numpy(fraction).to(crops.device)[..., None]
            crops.lerp_(self._samples.signal_at(before + (fraction > 0)), weight)
        return crops.transpose(1, 2)

    def finish(self, crops: Tensor, examples: Examples, times: Times) -> Tensor:
        """Apply the steps that must follow augmentation: scaling by subject, and zero padding."""
        if self._own_scale is not None:
            owners = torch.tensor(examples.recording, device=crops.device)
            mean, std = self._own_scale[owners, :, :, None].unbind(dim=1)
            crops = (crops - mean) / std
        if self.framing.fill == "zeros":
            inside = torch.from_numpy(times <= examples.stop[:, None] - 1).to(crops.device)
            crops = crops * inside[:, None]
        return crops

    def targets(self, examples: Examples, times: Times) -> NDArray[np.int64]:
        """A label per example, or for a stream one per step."""
        if not self.framing.labels_each_sample:
            return examples.label
        nearest = np.rint(self._places(examples, times)).astype(np.int64)
        lengths = np.diff(self._bounds)[examples.recording, None]
        is_held = (times <= -1) | (times >= lengths)
        return np.where(is_held, UNLABELLED, self._samples.labels_at(nearest)).astype(np.int64)

    def _places(self, examples: Examples, times: Times) -> Times:
        origin = self._bounds[examples.recording, None]
        return (origin + times).clip(origin, self._bounds[examples.recording + 1, None] - 1)


def _subject_statistics(recordings: Sequence[Recording]) -> Tensor:
    """The mean and deviation of each recording's subject, as (recordings, 2, channels)."""
    statistics = {
        subject: torch.stack(channel_statistics([r for r in recordings if r.subject == subject]))
        for subject in {recording.subject for recording in recordings}
    }
    return torch.stack([statistics[recording.subject] for recording in recordings])


def covering_crops(
    examples: Examples, framing: Framing
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Evenly spaced crops, at most a hop apart, over each example: their example and position."""
    slack = np.maximum(examples.stop - examples.start - framing.length, 0)
    counts = 1 + -(-slack // framing.hop)
    owner = np.repeat(np.arange(len(examples)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    gaps = counts[owner] - 1
    return owner, np.where(gaps > 0, rank / np.maximum(gaps, 1), 0.5)
