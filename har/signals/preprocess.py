"""From a recording to the channels and rate that a network reads. Nothing here is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.errors import InputError
from har.recording import AXES, Channel, Recording, attitude_channels, device_channels
from har.signals.choices import Components, Frame, Scaling
from har.signals.gravity import LowPass, Vectors, along, heading_axes, up_direction
from har.signals.resample import nearest_samples, resample

Device = dict[str, NDArray[np.float64]]  # by sensor: (time, axes)

STILL_ACC = 0.05  # m/s^2: below this, a horizontal direction is mostly noise
AXES_OF = {
    "invariant": ("vertical", "horizontal"),
    "motion": ("vertical", "horizontal", "along", "across"),
}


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

    def reach(self, rate_hz: float) -> int:
        """Samples read on each side. A heading filters what was filtered."""
        once = LowPass(rate_hz, self.cutoff_hz, self.order).reach if self.needs_gravity else 0
        return 2 * once + 1 if self.frame == "heading" else once

    def inputs(self, channels: Sequence[Channel]) -> tuple[Channel, ...]:
        """Those of a dataset's channels that are read. Refuses what they cannot give."""
        motion = tuple(channel for channel in channels if channel.sensor != "attitude")
        placements = list(dict.fromkeys(channel.placement for channel in motion))
        if self.frame == "device" and not self.needs_gravity:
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
        """All steps but the scaling, which follows augmentation."""
        labels = labels_at(recording, rate_hz)
        if self.frame == "device" and not self.needs_gravity:
            channels = tuple(inputs)
            signal = resample(_columns(recording, channels), recording.rate_hz, rate_hz)
        else:
            made: dict[Channel, NDArray[np.float64]] = {}
            for placement in dict.fromkeys(channel.placement for channel in inputs):
                for sensor, values in self._device(recording, inputs, placement, rate_hz).items():
                    axes = AXES_OF.get(self.components, AXES)[: values.shape[1]]
                    for axis, column in zip(axes, values.T, strict=True):
                        made[Channel(placement, sensor, axis)] = column
            channels, signal = tuple(made), np.stack(list(made.values()), 1, dtype=np.float32)
        return replace(recording, rate_hz=rate_hz, channels=channels, signal=signal, labels=labels)

    def _device(
        self, recording: Recording, inputs: Sequence[Channel], placement: str, rate_hz: float
    ) -> Device:
        sensors = (c.sensor for c in inputs if c.placement == placement and c.sensor != "attitude")
        device: Device = {
            sensor: _columns(recording, device_channels(placement, sensor)).astype(np.float64)
            for sensor in dict.fromkeys(sensors)
        }
        if self.frame == "body":  # before resampling, which would not keep a matrix a rotation
            attitude = _columns(recording, attitude_channels(placement)).reshape(-1, 3, 3)
            device = _turned(device, attitude)
        if rate_hz != recording.rate_hz:
            device = {
                sensor: resample(values, recording.rate_hz, rate_hz).astype(np.float64)
                for sensor, values in device.items()
            }
        if not self.needs_gravity:
            return device
        low_pass = LowPass(rate_hz, self.cutoff_hz, self.order)
        gravity = low_pass(device["acc"])
        if self.frame == "heading":
            axes = heading_axes(device["acc"], low_pass)
            device, gravity = _turned(device, axes), np.einsum("tij,tj->ti", axes, gravity)
        return _components(device, gravity, self.components)


def labels_at(recording: Recording, rate_hz: float) -> NDArray[np.int16]:
    if rate_hz == recording.rate_hz:
        return recording.labels
    return recording.labels[nearest_samples(len(recording), recording.rate_hz, rate_hz)]


def _columns(recording: Recording, channels: tuple[Channel, ...]) -> NDArray[np.float32]:
    if channels == recording.channels:
        return recording.signal
    return recording.signal[:, [recording.channels.index(channel) for channel in channels]]


def _turned(device: Device, matrices: NDArray[np.floating]) -> Device:
    return {sensor: np.einsum("tij,tj->ti", matrices, values) for sensor, values in device.items()}


def _components(device: Device, gravity: Vectors, components: Components) -> Device:
    """The two parts of acceleration stand around the other sensors, as Dhaka orders them."""
    if components == "total":
        return device
    up, acc = up_direction(gravity), device["acc"]
    if components == "invariant":
        return {sensor: _vertical_and_horizontal(values, up) for sensor, values in device.items()}
    if components == "motion":
        return _motion(device, gravity, up)
    others = {sensor: values for sensor, values in device.items() if sensor != "acc"}
    if components == "vertical_horizontal":
        vertical = along(acc, up) * up
        return {"vertical_acc": vertical, **others, "horizontal_acc": acc - vertical}
    second = {"linear": {}, "linear_gravity": {"gravity": gravity}, "linear_total": {"acc": acc}}
    return {"linear_acc": acc - gravity, **others, **second[components]}


def _motion(device: Device, gravity: Vectors, up: Vectors) -> Device:
    """Movement relative to gravity, without gravity's own size.

    That size differs with the device's attitude by its calibration error, from which a model would
    learn postures on one phone alone. `along` and `across` relate each other sensor to the
    horizontal acceleration.
    """
    linear = device["acc"] - gravity
    made = {"linear_acc": _vertical_and_horizontal(linear, up)}
    push = (linear - along(linear, up) * up) / (made["linear_acc"][:, 1:] + STILL_ACC)
    for sensor, values in device.items():
        if sensor not in ("acc", "linear_acc"):
            relations = along(values, push), along(values, np.cross(up, push))
            made[sensor] = np.hstack([_vertical_and_horizontal(values, up), *relations])
    return made


def _vertical_and_horizontal(vectors: Vectors, up: Vectors) -> NDArray[np.float64]:
    vertical = along(vectors, up)
    return np.column_stack([vertical, np.linalg.norm(vectors - vertical * up, axis=1)])
