"""Signal in two-second blocks: which way was up, and how much each sensor moved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_opening

from har.data.paging import read_slices
from har.data.recording import UNITS, Channel, Recording, find_triads

BLOCK_S = 2.0
DIRECTION_GRID = 4  # cells about 14 degrees wide
RARE_SHARE = 0.001
FAR_DEG = 30.0
STRONGER = 1.25
UNLIKE_SHARE = 0.25  # of a recording's time, from which a difference is worth a warning
MOSTLY = 0.5  # the same, of its sustained movement
DEAD_STD = 1e-6
# Movement of this deviation, in m/s^2, for this many blocks in a row is no change of posture.
ACTIVE_ACC, ACTIVE_BLOCKS = 1.0, 4

# By "placement sensor": "strongest" movement, and for acc the "directions" in which gravity was,
# and the "active_directions" in which it was during sustained movement.
Profile = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Blocks:
    means: NDArray[np.float32]  # (block, channel)
    variances: NDArray[np.float32]

    @classmethod
    def of(cls, signal: NDArray[np.float32], rate_hz: float) -> "Blocks":
        length = block_length(len(signal), rate_hz)
        cut = signal[: len(signal) // length * length].reshape(-1, length, signal.shape[1])
        means = np.einsum("btc->bc", cut) / length
        around = cut - cut[:, :1]  # so that a constant channel has a variance of exactly 0
        shift = np.einsum("btc->bc", around) / length
        return cls(means, (np.einsum("btc,btc->bc", around, around) / length - shift**2).clip(0))

    @classmethod
    def joined(cls, parts: Sequence["Blocks"]) -> "Blocks":
        return cls(np.vstack([p.means for p in parts]), np.vstack([p.variances for p in parts]))

    def directions(self, triad: Sequence[int]) -> NDArray[np.float32]:
        means = self.means[:, triad]
        return means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-9)

    def movement(self, triad: Sequence[int]) -> NDArray[np.float32]:
        return np.sqrt(self.variances[:, triad].sum(axis=1))

    def is_active(self, triad: Sequence[int]) -> NDArray[np.bool_]:
        """Whether each block is part of sustained movement in one posture."""
        ups = self.directions(triad)
        holds = np.r_[True, (ups[1:] * ups[:-1]).sum(axis=1) > np.cos(np.radians(FAR_DEG))]
        return binary_opening((self.movement(triad) > ACTIVE_ACC) & holds, np.ones(ACTIVE_BLOCKS))


def whole_block(rate_hz: float) -> int:
    return max(1, round(BLOCK_S * rate_hz))


def block_length(n_samples: int, rate_hz: float) -> int:
    return max(1, min(n_samples, whole_block(rate_hz)))


def sensors(channels: Sequence[Channel]) -> Iterator[tuple[str, str, list[int]]]:
    """Each triad's name, sensor and columns."""
    for triad in find_triads(channels):
        placement, sensor, _ = channels[triad[0]]
        yield f"{placement} {sensor}", sensor, triad


def make_profile(recordings: Sequence[Recording]) -> Profile:
    blocks = Blocks.joined([part for r in recordings for part in _sliced_blocks(r)])
    profile: dict[str, dict[str, Any]] = {}
    for name, sensor, triad in sensors(recordings[0].channels):
        profile[name] = {"strongest": float(np.quantile(blocks.movement(triad), 1 - RARE_SHARE))}
        if sensor == "acc":
            grid = np.rint(blocks.directions(triad) * DIRECTION_GRID).astype(int)
            parts = {"directions": grid, "active_directions": grid[blocks.is_active(triad)]}
            for key, own in parts.items():
                cells, counts = np.unique(own, axis=0, return_counts=True)
                profile[name][key] = cells[counts >= RARE_SHARE * len(own)].tolist()
    return profile


def joined_profiles(first: Profile, second: Profile) -> Profile:
    """A profile that covers both. It has only the keys of `first`, which may be an older one."""
    return {
        name: {
            key: max(value, second[name][key]) if key == "strongest" else value + second[name][key]
            for key, value in known.items()
        }
        for name, known in first.items()
        if name in second
    }


def _sliced_blocks(recording: Recording) -> Iterator[Blocks]:
    length = block_length(len(recording), recording.rate_hz)
    for part in read_slices(recording.signal, multiple_of=length):
        if len(part) >= length:
            yield Blocks.of(part, recording.rate_hz)


def differences(
    profile: Profile, blocks: Blocks, channels: Sequence[Channel], *, any_orientation: bool
) -> Iterator[str]:
    """How the blocks are unlike the profiled signal."""
    for name, sensor, triad in sensors(channels):
        if not (known := profile.get(name)):
            continue
        if dead := [channels[c].axis for c in triad if blocks.variances[:, c].max() < DEAD_STD**2]:
            yield f"{name} never changes in {', '.join(dead)}"
        share = (blocks.movement(triad) > STRONGER * known["strongest"]).mean()
        if share >= UNLIKE_SHARE:
            yield (
                f"for {share:.0%} of the time, {name} moves more than it ever did in training "
                f"({known['strongest']:.3g} {UNITS[sensor]}): check its unit"
            )
        if any_orientation or sensor != "acc":
            continue
        every = len(blocks.means) // 20_000 + 1
        ups, is_active = blocks.directions(triad)[::every], blocks.is_active(triad)[::every]
        cause = "the device may be worn another way, or have the other sign"
        if (share := is_far(ups, known.get("directions")).mean()) >= UNLIKE_SHARE:
            yield (
                f"for {share:.0%} of the time, gravity in {name} points where it never did in "
                f"training: {cause}"
            )
        # A phone that is carried upright has the gravity of someone lying, but not their stillness.
        elif is_active.any():
            share = is_far(ups[is_active], known.get("active_directions")).mean()
            if share >= MOSTLY:
                yield (
                    f"for {share:.0%} of its movement, gravity in {name} points where it never "
                    f"did during movement in training: {cause}"
                )


def is_far(ups: NDArray[np.float32], cells: Sequence[Sequence[int]] | None) -> NDArray[np.bool_]:
    """Whether each of `ups` is far from all the cells' directions. With no cells, none is."""
    if not cells:
        return np.zeros(len(ups), bool)
    seen = np.array(cells, np.float32)
    seen /= np.maximum(np.linalg.norm(seen, axis=1, keepdims=True), 1e-9)
    return (ups @ seen.T).max(axis=1) < np.cos(np.radians(FAR_DEG))


def outline_of(
    signal: NDArray[np.float32], start_s: float, rate_hz: float, n_points: int
) -> NDArray[np.float64]:
    """Reduce a signal to at most `n_points` rows of (seconds, channels' lows, channels' highs)."""
    starts = np.arange(0, len(signal), len(signal) // n_points + 1)
    lows, highs = (extreme.reduceat(signal, starts) for extreme in (np.minimum, np.maximum))
    return np.c_[start_s + starts / rate_hz, lows, highs]
