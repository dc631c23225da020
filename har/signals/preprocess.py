"""From a recording to the channels and rate that a network reads. Nothing here is fitted."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from har.data import paging
from har.data.paging import release, slices
from har.data.recording import AXES, Channel, Recording, attitude_channels, device_channels
from har.errors import InputError
from har.signals.choices import Components, Frame, Scaling
from har.signals.gravity import Array, Device, LowPass, heading_axes, split_by_gravity, turn
from har.signals.resample import (
    filter_reach,
    nearest_samples,
    rate_ratio,
    resample,
    resampled_length,
)

AXES_OF = {
    "invariant": ("vertical", "horizontal"),
    "motion": ("vertical", "horizontal", "along", "across"),
}
# Designing a filter takes longer than running it on a short recording.
_low_pass = lru_cache(16)(LowPass)


@dataclass(frozen=True)
class Preprocessing:
    frame: Frame = "device"
    components: Components = "total"
    cutoff_hz: float = 0.3
    order: int = 3
    scale: Scaling = "training"
    scale_to: float = 1.0

    @property
    def needs_gravity(self) -> bool:
        return self.frame == "heading" or self.components != "total"

    @property
    def ignores_orientation(self) -> bool:
        return self.frame != "device" or self.components in AXES_OF

    @property
    def keeps_channels(self) -> bool:
        """Whether the inputs are also the outputs, with nothing to `derive`."""
        return self.frame == "device" and not self.needs_gravity

    def low_pass(self, rate_hz: float) -> LowPass:
        """The filter that finds gravity."""
        return _low_pass(rate_hz, self.cutoff_hz, self.order)

    def reach(self, rate_hz: float) -> int:
        """The samples that the steps read on each side. A heading filters twice, so reads more."""
        once = self.low_pass(rate_hz).reach if self.needs_gravity else 0
        return 2 * once + 1 if self.frame == "heading" else once

    def inputs(self, channels: Sequence[Channel]) -> tuple[Channel, ...]:
        """Pick the dataset's channels that the steps read. Refuse if one is missing."""
        motion = tuple(channel for channel in channels if channel.sensor != "attitude")
        placements = list(dict.fromkeys(channel.placement for channel in motion))
        if self.keeps_channels:
            return motion
        asked = f"frame={self.frame}" if self.frame != "device" else f"components={self.components}"
        for channel in motion:
            if not set(device_channels(channel.placement, channel.sensor)) <= set(motion):
                raise InputError(
                    f"preprocess.{asked} needs the x, y and z of each sensor, and {channel} "
                    "lacks some. Leave that sensor out."
                )
        for placement in placements:
            if self.needs_gravity and Channel(placement, "acc", "x") not in motion:
                raise InputError(
                    f"preprocess.{asked} finds gravity in acc, and {placement} has none. "
                    "Add acc to dataset.sensors, or use preprocess=standard."
                )
            if self.frame == "body" and not set(attitude_channels(placement)) <= set(channels):
                raise InputError(
                    f"preprocess.frame=body needs the device's attitude, and {placement} has none "
                    "in this data. Use preprocess.frame=device, or heading, which is estimated."
                )
        attitude = map(attitude_channels, placements if self.frame == "body" else [])
        return sum(attitude, motion)

    def outputs(self, inputs: Sequence[Channel], rate_hz: float) -> tuple[Channel, ...]:
        """The channels that `apply` makes of `inputs`."""
        signal, labels = np.zeros((1, len(inputs)), np.float32), np.zeros(1, np.int16)
        blank = Recording("", "", rate_hz, tuple(inputs), signal, labels)
        return self.apply(blank, inputs, rate_hz).channels

    def apply(self, recording: Recording, inputs: Sequence[Channel], rate_hz: float) -> Recording:
        """Run every step on a recording except the scaling, which follows augmentation."""
        channels, signal = self._signal(recording, tuple(inputs), rate_hz)
        labels = labels_at(recording, rate_hz)
        return replace(recording, rate_hz=rate_hz, channels=channels, signal=signal, labels=labels)

    def derive(
        self,
        inputs: Sequence[Channel],
        read: Callable[[tuple[Channel, ...]], Array],
        low_pass: Callable[[Array], Array],
        resampled: Callable[[Array], Array] = lambda values: values,
    ) -> dict[Channel, Array]:
        """Each output channel's samples. `read` gives input columns, as arrays or as tensors."""
        made = {}
        for placement in dict.fromkeys(channel.placement for channel in inputs):
            own = (c.sensor for c in inputs if c.placement == placement and c.sensor != "attitude")
            device = {s: read(device_channels(placement, s)) for s in dict.fromkeys(own)}
            if self.frame == "body":  # before resampling, which would not keep a matrix a rotation
                device = _turned(device, read(attitude_channels(placement)).reshape(-1, 3, 3))
            device = {sensor: resampled(values) for sensor, values in device.items()}
            if self.needs_gravity:
                gravity = low_pass(device["acc"])
                if self.frame == "heading":
                    axes = heading_axes(device["acc"], low_pass)
                    device, gravity = _turned(device, axes), turn(gravity, axes)
                device = split_by_gravity(device, gravity, self.components)
            for sensor, values in device.items():
                names = AXES_OF.get(self.components, AXES)[: int(values.shape[1])]
                for column, axis in enumerate(names):
                    made[Channel(placement, sensor, axis)] = values[:, column]
        return made

    def _signal(
        self, recording: Recording, inputs: tuple[Channel, ...], rate_hz: float
    ) -> tuple[tuple[Channel, ...], NDArray[np.float32]]:
        if self.keeps_channels:
            return inputs, resample(_columns(recording, inputs), recording.rate_hz, rate_hz)

        def read(channels: tuple[Channel, ...]) -> NDArray[np.floating]:
            values = _columns(recording, channels)
            return values if channels[0].sensor == "attitude" else values.astype(np.float64)

        def resampled(values: NDArray[np.float64]) -> NDArray[np.float64]:
            if rate_hz == recording.rate_hz:
                return values
            return resample(values, recording.rate_hz, rate_hz).astype(np.float64)

        made = self.derive(inputs, read, self.low_pass(rate_hz), resampled)
        return tuple(made), np.stack(list(made.values()), 1, dtype=np.float32)


def labels_at(recording: Recording, rate_hz: float) -> NDArray[np.int16]:
    if rate_hz == recording.rate_hz:
        return recording.labels
    source = len(recording), recording.rate_hz, rate_hz
    labels = np.empty(max(resampled_length(*source), 0), recording.labels.dtype)
    for rows in slices(len(labels)):
        labels[rows] = recording.labels[nearest_samples(*source, rows.stop, start=rows.start)]
    release(recording.labels)
    return labels


def _columns(recording: Recording, channels: tuple[Channel, ...]) -> NDArray[np.float32]:
    if channels == recording.channels:
        return recording.signal
    return recording.signal[:, [recording.channels.index(channel) for channel in channels]]


def _turned(device: Device, matrices: Array) -> Device:
    return {sensor: turn(values, matrices) for sensor, values in device.items()}


# Filters work in float64, and a heading keeps several 3 x 3 matrices for each sample.
WORKING_SAMPLES = 2**18


def prepare(
    recordings: Sequence[Recording], steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> list[Recording]:
    """Preprocess each recording by `steps`. A large result is mapped from a temporary file."""
    changed = [r for r in recordings if not _is_ready(r, steps, inputs, rate_hz)]
    if not changed:
        return list(recordings)
    channels = steps.outputs(inputs, rate_hz)
    lengths = [resampled_length(len(r), r.rate_hz, rate_hz) for r in changed]
    on_disk = paging.is_large(4 * len(channels) * sum(lengths))
    if not on_disk and not any(map(_is_long, changed)):
        return [_whole(r, steps, inputs, rate_hz) for r in recordings]

    # One file for them all, since each mapping holds a file descriptor.
    parts = (part for r in changed for part in _parts(r, steps, inputs, rate_hz))
    cuts = np.cumsum(lengths)[:-1]
    signals, labels = (np.split(array, cuts) for array in paging.join(parts, on_disk=on_disk))
    made = {
        r: replace(r, rate_hz=rate_hz, channels=channels, signal=signal, labels=own_labels)
        for r, signal, own_labels in zip(changed, signals, labels, strict=True)
    }
    return [made.get(r, r) for r in recordings]


def _is_ready(
    recording: Recording, steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> bool:
    has = recording.channels, recording.rate_hz, recording.signal.dtype
    return steps.keeps_channels and has == (tuple(inputs), rate_hz, np.float32)


def _is_long(recording: Recording) -> bool:
    return len(recording) > paging.SLICE_SAMPLES


def _whole(
    recording: Recording, steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> Recording:
    prepared = steps.apply(recording, inputs, rate_hz)
    paging.release(recording.signal)
    paging.release(recording.labels)
    return prepared


def _parts(
    recording: Recording, steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> Iterator[tuple[NDArray[np.float32], NDArray[np.int16]]]:
    """Yield preprocessed signal and labels in slices, each filtered with the margins it needs."""
    if not _is_long(recording):
        prepared = _whole(recording, steps, inputs, rate_hz)
        yield prepared.signal, prepared.labels
        return
    n_samples, from_hz = len(recording), recording.rate_hz
    ratio, n_made = rate_ratio(from_hz, rate_hz), resampled_length(n_samples, from_hz, rate_hz)
    grid = ratio.denominator  # at its multiples, a sample of each rate falls at the same time
    reach = filter_reach(from_hz, rate_hz) + steps.reach(rate_hz) / ratio
    margin = (math.ceil(reach / grid) + 1) * grid
    for core in paging.slices(n_samples, grid, math.ceil(WORKING_SAMPLES / max(float(ratio), 1))):
        rows = slice(max(core.start - margin, 0), core.stop + margin)
        piece = replace(recording, signal=recording.signal[rows], labels=recording.labels[rows])
        origin, start = int(rows.start * ratio), int(core.start * ratio)
        stop = n_made if core.stop == n_samples else int(core.stop * ratio)
        # By the whole recording's sample numbers, on which the rounding of a tie depends.
        labels = recording.labels[nearest_samples(n_samples, from_hz, rate_hz, stop, start=start)]
        yield _whole(piece, steps, inputs, rate_hz).signal[start - origin : stop - origin], labels
