"""Which way is up, and which way is forward, judged from the signal around each sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, oaconvolve, sosfiltfilt

from har.signals.components import along, up_direction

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
        sections = butter(self.order, self.cutoff_hz, fs=self.rate_hz, output="sos")
        taps = sosfiltfilt(sections, impulse, padtype=None)[self.reach : -self.reach]
        return taps / taps.sum()

    def __call__(self, signal: NDArray[np.float64]) -> NDArray[np.float64]:
        # Mirrored ends keep the mean of a movement; a held last sample would pass for gravity.
        padded = np.pad(signal, ((self.reach, self.reach), (0, 0)), mode="symmetric")
        return oaconvolve(padded, self.taps[:, None], mode="valid", axes=0)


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
