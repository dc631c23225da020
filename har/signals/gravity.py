"""Which way is up and forward, and a device's sensors turned and split by that.

Training passes numpy arrays, and the ONNX export traces torch tensors through the same functions.
So they use only operations that both libraries spell alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import scipy  # which loads `signal`, a third of a second, on first use
from numpy.typing import NDArray

from har.signals.choices import Components

Array = Any  # a numpy array or a torch tensor, with time first
Device = dict[str, Array]  # by sensor: (time, axes)

TINY = 1e-9
STILL_ACC = 0.05  # m/s^2: below this, a horizontal direction is mostly noise


def along(vectors: Array, direction: Array) -> Array:
    """Each vector's signed length along a unit direction, as (time, 1)."""
    return library_of(vectors).einsum("ti,ti->t", vectors, direction)[:, None]


def turn(vectors: Array, matrices: Array) -> Array:
    """Each sample's vector times that sample's matrix, of (time, 3, 3)."""
    return library_of(vectors).einsum("tij,tj->ti", matrices, vectors)


def up_direction(gravity: Array) -> Array:
    """Unit vectors that point up. Where a dead sensor reads nothing, the device's z stands in."""
    xp, size = library_of(gravity), _size(gravity)
    return xp.where(
        size > TINY, gravity / size.clip(min=TINY), xp.asarray([0.0, 0.0, 1.0], dtype=gravity.dtype)
    )


def split_by_gravity(device: Device, gravity: Array, components: Components) -> Device:
    """Split a device's signal by the direction of gravity, into the given `components`.

    Two parts of acceleration come before and after the other sensors, as in the Dhaka report.
    """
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


def _motion(device: Device, gravity: Array, up: Array) -> Device:
    """Movement relative to gravity, without gravity's own size.

    That size differs with the device's attitude by its calibration error, from which a model would
    learn postures on one phone alone. `along` and `across` relate each other sensor to the
    horizontal acceleration.
    """
    xp, linear = library_of(gravity), device["acc"] - gravity
    made = {"linear_acc": _vertical_and_horizontal(linear, up)}
    push = (linear - along(linear, up) * up) / (made["linear_acc"][:, 1:] + STILL_ACC)
    for sensor, values in device.items():
        if sensor not in ("acc", "linear_acc"):
            relations = along(values, push), along(values, xp.linalg.cross(up, push))
            made[sensor] = xp.concat([_vertical_and_horizontal(values, up), *relations], axis=1)
    return made


def _vertical_and_horizontal(vectors: Array, up: Array) -> Array:
    vertical = along(vectors, up)
    return library_of(vectors).concat([vertical, _size(vectors - vertical * up)], axis=1)


def _size(vectors: Array) -> Array:
    return library_of(vectors).sqrt((vectors * vectors).sum(1))[:, None]


def library_of(array: Array) -> ModuleType:
    if isinstance(array, np.ndarray):
        return np
    import torch  # takes a while to load, and numpy's callers do without it

    return torch


Vectors = NDArray[np.float64]  # (time, 3)

REACH_PERIODS_PER_ORDER = 1.5  # by then the impulse response has all but died out


@dataclass(frozen=True)
class LowPass:
    """A zero-phase Butterworth filter. Its response is cut off, so it reads a bounded stretch."""

    rate_hz: float
    cutoff_hz: float
    order: int

    @property
    def reach(self) -> int:
        """Samples read on each side."""
        return math.ceil(REACH_PERIODS_PER_ORDER * self.order * self.rate_hz / self.cutoff_hz)

    @cached_property
    def taps(self) -> NDArray[np.float64]:
        impulse = np.zeros(4 * self.reach + 1)
        impulse[2 * self.reach] = 1
        sections = scipy.signal.butter(self.order, self.cutoff_hz, fs=self.rate_hz, output="sos")
        taps = scipy.signal.sosfiltfilt(sections, impulse, padtype=None)[self.reach : -self.reach]
        return taps / taps.sum()

    def __call__(self, signal: NDArray[np.float64]) -> NDArray[np.float64]:
        # Mirrored ends keep the mean of a movement; a held last sample would pass for gravity.
        padded = np.pad(signal, ((self.reach, self.reach), (0, 0)), mode="symmetric")
        return scipy.signal.oaconvolve(padded, self.taps[:, None], mode="valid", axes=0)


def heading_axes(acc: Vectors, low_pass: Callable[[Vectors], Vectors]) -> NDArray[np.float64]:
    """Each sample's forward, side and up axes in the device's frame, as rows of (time, 3, 3).

    Forward is the main axis of horizontal acceleration. An axis has no sign, so it takes the one
    along which acceleration comes as the vertical part rises, which walking keeps steady.
    """
    up = up_direction(low_pass(acc))
    vertical = along(acc, up)
    horizontal = acc - vertical * up
    outer = horizontal[:, :, None] * horizontal[:, None, :]
    covariance = low_pass(outer.reshape(-1, 9)).reshape(-1, 3, 3)

    # The eigenvector of a 2 x 2 matrix is one angle, in any basis of the horizontal plane.
    first = np.cross(up, np.eye(3)[np.abs(up).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(up, first)
    of_first, of_second = (np.einsum("tij,tj->ti", covariance, e) for e in (first, second))
    angle = np.arctan2(
        2 * along(of_first, second), along(of_first, first) - along(of_second, second)
    )
    forward = np.cos(angle / 2) * first + np.sin(angle / 2) * second

    rise = np.diff(vertical, axis=0, prepend=vertical[:1], append=vertical[-1:])
    forward *= np.where(along(low_pass(horizontal * (rise[1:] + rise[:-1])), forward) < 0, -1, 1)
    return np.stack([forward, np.cross(up, forward), up], axis=1)
