"""What a sensor's values show about its unit.

The evidence is each sample's length, which does not change as the device turns. With gravity in
it, that length averages at least 1 g over a few seconds, and is exactly 1 g at rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.data.quantiles import median, quantile
from har.data.recording import STANDARD_GRAVITY
from har.importer.rules import names
from har.importer.rules.cells import Floats
from har.importer.tracks.sensor_track import Track

BLOCK_S = 2.0
MAX_BLOCKS = 2000
ACC_UNITS = ("m/s^2", "g", "mg")
QUIET = 0.05  # a length that varies by less than this share of itself
LOPSIDED = 1.3  # two lengths at rest that are further apart than a poor calibration leaves them
AT_REST_G = {"m/s^2": (0.7, 1.6), "g": (0.7, 1.6), "mg": (0.85, 1.15)}  # counts can look like mg
WORN_G = 0.55, 4.0  # the least and the most that a block's mean length can be
MOVING_ACC, VIGOROUS_ACC = 0.7, 1.5  # m/s^2
# A body that moves with 1 m/s^2 turns at 0.05 to 1 rad/s, which is 3 to 57 deg/s.
RADIANS_BELOW, DEGREES_ABOVE = 2.0, 3.0
FASTEST_TURN = 35.0  # rad/s: the range of the widest gyroscopes
STILL_ACC, LARGEST_BIAS = 0.2, 0.3  # m/s^2 and rad/s
SURE_BLOCKS, KNOCK_BLOCKS = 5, 3


class Evidence(NamedTuple):
    unit: str = ""
    is_sure: bool = False
    is_biased: bool = False  # a gyroscope that turns too fast for rad/s while the device rests


@dataclass(frozen=True)
class Sizes:
    """Statistics of a track's two-second blocks, in the file's unit. Rows of zeros are left out."""

    times_s: Floats
    length: Floats  # the mean of the samples' lengths
    spread: Floats  # their standard deviation
    mean: Floats  # (block, axis)
    moving: Floats  # the deviation around that mean
    lowest: Floats  # of any axis
    is_whole: Floats  # 1 if every value is a whole number
    fast_share: Floats  # of samples that are impossible in rad/s

    @classmethod
    def of(cls, track: Track, offset: Sequence[float] | None = None) -> "Sizes":
        parts = []
        for chunk in track.chunks:
            times, values, _ = chunk.load()
            n_rows = min(len(values), max(4, round(BLOCK_S / (track.step_s or 1))))
            n_blocks = len(values) // n_rows
            every = n_blocks * len(track.chunks) // MAX_BLOCKS + 1
            starts_s = times[: n_blocks * n_rows : every * n_rows]
            blocks = values.T[:, : n_blocks * n_rows].reshape(3, n_blocks, n_rows)[:, ::every]
            if chunk.has_zeros:
                is_used = 2 * blocks.any(axis=0).sum(axis=1) > n_rows
                starts_s, blocks = starts_s[is_used], blocks[:, is_used]
            if not len(starts_s):  # the signal is a short part
                rows = np.flatnonzero(values.any(axis=1))[:n_rows]
                starts_s, blocks = times[rows[:1]], values[rows].T[:, None]
            if len(starts_s):
                exact, is_there = blocks.astype(np.float64), np.asarray(blocks.any(axis=0))
                parts.append(cls._of_blocks(starts_s.copy(), exact, is_there, offset))
        parts = parts or [cls._of_blocks(np.zeros(1), np.zeros((3, 1, 1)), np.ones((1, 1), bool))]
        return cls.joined(parts) if parts[1:] else parts[0]

    @classmethod
    def _of_blocks(
        cls,
        times_s: Floats,
        blocks: Floats,
        is_there: NDArray[np.bool_],
        offset: Sequence[float] | None = None,
    ) -> "Sizes":
        """The sizes of (axis, block, time) values. numpy is fastest along the last axis."""
        is_whole = (blocks == np.rint(blocks)).all(axis=(0, 2))
        blocks = blocks - np.array(offset)[:, None, None] if offset else blocks
        rows = np.concatenate([blocks, np.sqrt((blocks**2).sum(axis=0, keepdims=True))])
        n_there = is_there.sum(axis=1)
        means = (rows * is_there).sum(axis=2) / n_there
        variances = ((rows - means[:, :, None]) ** 2 * is_there).sum(axis=2) / n_there
        is_fast = (np.abs(blocks) > FASTEST_TURN).any(axis=0) & is_there
        return cls(
            times_s,
            means[3],
            np.sqrt(variances[3]),
            means[:3].T,
            np.sqrt(variances[:3].sum(axis=0)),
            blocks.min(axis=(0, 2), where=is_there, initial=np.inf),
            is_whole,
            is_fast.sum(axis=1) / blocks.shape[2],
        )

    @classmethod
    def joined(cls, parts: Sequence["Sizes"]) -> "Sizes":
        return cls(
            *(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0]))
        )

    @property
    def floor(self) -> float:
        return quantile(self.length, 0.1)

    @property
    def typical(self) -> float:
        return median(self.length)

    @property
    def is_quiet(self) -> NDArray[np.bool_]:
        return self.spread < QUIET * self.length

    @property
    def is_still(self) -> NDArray[np.bool_]:
        """Which blocks keep their direction too."""
        return self.moving < QUIET * self.length

    @property
    def at_rest(self) -> float:
        """The median length of the samples in steady blocks, or 0 if no block is steady."""
        quiet = self.length[self.is_quiet]
        return median(quiet) if len(quiet) else 0.0

    @property
    def directedness(self) -> float:
        """How well the vector keeps its direction: 1 if fully, and 0 if it averages out."""
        return median(np.linalg.norm(self.mean, axis=1) / np.maximum(self.length, 1e-12))

    @property
    def are_counts(self) -> bool:
        return bool(self.is_whole.all())

    @property
    def is_lopsided(self) -> bool:
        """Whether the length at rest differs from one position to another, as with an offset."""
        still = self.length[self.is_still]
        return len(still) > 1 and quantile(still, 0.9) > LOPSIDED * quantile(still, 0.1)

    @property
    def is_unsigned(self) -> bool:
        """Whether no value is negative, although no axis stays at zero."""
        return bool(
            (self.lowest >= 0).all() and (self.mean.mean(axis=0) > QUIET * self.typical).all()
        )

    @property
    def has_offset(self) -> bool:
        """Whether all three axes stay far above zero, which gravity alone cannot cause."""
        return bool((self.lowest >= 0).all() and (self.mean.min(axis=1) > 0.25 * self.length).all())

    def could_hold_gravity(self, unit: str) -> bool:
        return self.floor * in_g(unit) >= WORN_G[0] and self.is_mostly_worn(unit)

    def is_mostly_worn(self, unit: str) -> bool:
        """Whether the typical length, in `unit`, is that of a worn accelerometer with gravity.

        This is also true of a sensor that fails for part of the time.
        """
        return WORN_G[0] <= self.typical * in_g(unit) <= WORN_G[1]


def in_g(unit: str) -> float:
    return (names.factor_of("acc", unit) or 1.0) / STANDARD_GRAVITY


def gravity_in(sizes: Sizes) -> Evidence:
    """The unit in which these values show gravity, if there is one."""
    for unit in filter(sizes.is_mostly_worn, ACC_UNITS):
        (low, high), scale = AT_REST_G[unit], in_g(unit)
        if unit == "mg" and sizes.has_offset and sizes.are_counts:
            continue
        if sizes.at_rest:
            if low < sizes.at_rest * scale < high:
                return Evidence(unit, abs(sizes.at_rest * scale - 1) < 0.15)
            if unit == "mg" or sizes.are_counts or sizes.has_offset:
                continue
        floor, most = sizes.floor * scale, quantile(sizes.length, 0.9) * scale
        is_about_one_g = floor > 0.93 and most < 1.3
        highest = 1.6 if unit == "mg" or sizes.are_counts else 3
        is_worn = 0.8 < floor < highest and sizes.directedness > 0.3
        if is_about_one_g or is_worn:
            return Evidence(unit)
    return Evidence()


def share_along(sizes: Sizes, gravity: Sizes) -> float:
    """How much of `gravity` is in a signal of the same device and unit: about 1 or about 0."""
    down = np.column_stack([np.interp(sizes.times_s, gravity.times_s, g) for g in gravity.mean.T])
    return abs(float((sizes.mean * down).sum() / max((down**2).sum(), 1e-12)))


def is_too_fast_for_radians(gyro: Sizes) -> bool:
    return bool(gyro.fast_share.mean() > 0.01)


def turning_in(gyro: Sizes, acc: Sizes | None, acc_factor: float) -> Evidence:
    """A gyroscope's unit, by how fast it turns while the accelerometer moves."""
    if is_too_fast_for_radians(gyro):
        return Evidence("deg/s", True)
    if acc is None:
        return Evidence()
    moving = np.interp(gyro.times_s, acc.times_s, acc.moving) * abs(acc_factor)
    is_moving = moving > MOVING_ACC
    turning = np.hypot(np.linalg.norm(gyro.mean, axis=1), gyro.moving)[is_moving]
    if not turning.any():
        is_still = moving < STILL_ACC
        bias = np.linalg.norm(gyro.mean[is_still], axis=1)
        return Evidence(is_biased=bool(is_still.any() and median(bias) > LARGEST_BIAS))
    ratio, usual = median(turning / moving[is_moving]), median(turning)
    if ratio > DEGREES_ABOVE and usual > 6:
        return Evidence("deg/s", bool(usual > 12))
    if ratio < RADIANS_BELOW and usual < 6:
        # A device in deg/s looks like this too when it is knocked or driven, but not for long.
        return Evidence("rad/s", bool((moving > VIGOROUS_ACC).sum() >= KNOCK_BLOCKS and ratio < 1))
    return Evidence()
