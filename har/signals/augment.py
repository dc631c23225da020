"""Random changes to training examples that leave their label true.

Each function takes `changed`, and leaves the other examples exactly as they are. Changes of time
are made to the times at which a crop is read, so that labels per sample move with the signal.

It changes raw signal, before any preprocessing, since that is where a device's faults enter.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy  # which loads `signal`, a third of a second, on first use
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from torch import Tensor

from har.data import paging
from har.data.recording import AXES, Channel, Recording, find_triads
from har.signals.choices import MirrorAxis
from har.signals.crops import Cropper
from har.signals.framing import Examples, frame
from har.signals.scale import channel_statistics
from har.signals.splice import draw_pieces

Mask = NDArray[np.bool_]

WARP_KNOTS = 6


@dataclass(frozen=True)
class Augmentation:
    copies: int = 0  # changed versions of each example per epoch, beside the example itself
    stretch: float = 0.0  # durations are multiplied by 1 - stretch to 1 + stretch
    time_warp: float = 0.0  # the deviation of the speed's logarithm
    permutation: int = 1  # pieces
    shortest_piece: float = 1.0  # as a share of an equal one
    rotation: float = 0.0  # the largest angle in degrees, about a random axis
    wild_rotation: float = 0.0  # the share of turned crops whose limit is 180 degrees instead
    mirror: float = 0.0  # the share of crops that are reflected
    mirror_axis: MirrorAxis = "x"  # the one that changes its sign
    scaling: float = 0.0  # the deviation of a factor per channel
    magnitude_warp: float = 0.0  # the same, for a factor that drifts
    jitter: float = 0.0  # the noise's deviation, as a share of the channel's
    splice: float = 0.0  # the share of crops that are joined from pieces of one person's signal
    devices: int = 0  # imitations of each recording, made once for a fit
    device_strength: float = 1.0
    exempt: Mapping[str, Collection[int]] = field(default_factory=dict)  # classes, by change


class Augmenter:
    """Cuts training crops, and changes those that are marked."""

    def __init__(self, cropper: Cropper, augmentation: Augmentation) -> None:
        self.cropper = cropper
        self.augmentation = augmentation
        self._spread = channel_statistics(cropper.recordings)[1] if augmentation.jitter else None

    def cut(
        self, examples: Examples, changed: Mask, rng: Generator
    ) -> tuple[Tensor, NDArray[np.int64]]:
        """Cut the examples' crops, augment those marked `changed`, and return targets too."""
        cropper, limits = self.cropper, self.augmentation
        length = cropper.framing.length

        def takes(change: str) -> Mask:
            if not (exempt := limits.exempt.get(change)):
                return changed
            labels = cropper.targets(examples, cropper.times(examples, 0.0))
            return changed & ~np.isin(labels, list(exempt)).reshape(len(examples), -1).any(axis=1)

        stretch, clock = draw_stretch(rng, limits.stretch, takes("stretch")), None
        if limits.time_warp:
            clock = warped_clock(rng, length, limits.time_warp, takes("time_warp"))
        if limits.permutation > 1:
            pieces, shortest = limits.permutation, limits.shortest_piece
            order = permuted_steps(rng, length, pieces, shortest, takes("permutation"))
            clock = order.astype(float) if clock is None else np.take_along_axis(clock, order, 1)
        times = cropper.times(examples, rng.random(len(examples)), stretch, clock)

        crops, targets = cropper.read(examples, times), cropper.targets(examples, times)
        if limits.splice:
            chosen = takes("splice") & (rng.random(len(examples)) < limits.splice)
            self._splice(crops, targets, examples, np.flatnonzero(chosen), rng)
        channels = cropper.recordings[0].channels
        if limits.mirror:
            chosen = takes("mirror") & (rng.random(len(examples)) < limits.mirror)
            crops = mirror(crops, channels, rng, limits.mirror_axis, chosen)
        if limits.rotation:
            max_deg = np.full(len(examples), limits.rotation)
            if limits.wild_rotation:
                max_deg[rng.random(len(examples)) < limits.wild_rotation] = 180
            crops = rotate(crops, channels, rng, max_deg, takes("rotation"))
        if limits.scaling:
            crops = amplify(crops, rng, limits.scaling, takes("scaling"), knots=1)
        if limits.magnitude_warp:
            crops = amplify(crops, rng, limits.magnitude_warp, takes("magnitude_warp"), WARP_KNOTS)
        if self._spread is not None:
            crops = jitter(crops, rng, limits.jitter * self._spread, takes("jitter"))
        return cropper.finish(crops, examples, times), targets

    def _splice(
        self,
        crops: Tensor,
        targets: NDArray[np.int64],
        examples: Examples,
        rows: NDArray[np.int64],
        rng: Generator,
    ) -> None:
        """Splice pieces of the same person's examples into the crops at `rows`, in place."""
        cropper = self.cropper
        pieces = draw_pieces(rng, len(rows), crops.shape[2], cropper.recordings[0].rate_hz)
        for piece in range(1, 1 + math.ceil(pieces.max(initial=0))):
            going_on = pieces[:, -1] > piece - 1
            rows, pieces = rows[going_on], pieces[going_on]
            donors = self._same_person(examples.recording[rows], rng)
            stretch = draw_stretch(rng, self.augmentation.stretch, np.ones(len(rows), bool))
            times = cropper.times(donors, 0.5, stretch)
            share = (pieces - (piece - 1)).clip(0, 1)
            weight = torch.from_numpy(share).to(crops.device)[:, None]
            crops[rows] = crops[rows].lerp(cropper.read(donors, times), weight)
            targets[rows] = np.where(share > 0.5, cropper.targets(donors, times), targets[rows])

    def _same_person(self, recordings: NDArray[np.int64], rng: Generator) -> Examples:
        pool, person = self._donors
        owners = person[pool.recording]
        first, stop = (np.searchsorted(owners, person[recordings], s) for s in ("left", "right"))
        return pool[rng.integers(first, stop)]

    @cached_property
    def _donors(self) -> tuple[Examples, NDArray[np.int64]]:
        """All examples, person by person, and each recording's person."""
        recordings = self.cropper.recordings
        person = np.unique([r.subject for r in recordings], return_inverse=True)[1]
        pool = frame(recordings, self.cropper.framing)
        return pool[np.argsort(person[pool.recording], kind="stable")], person


def draw_stretch(rng: Generator, limit: float, changed: Mask) -> NDArray[np.float64]:
    return 1 + rng.uniform(-limit, limit, len(changed)) * changed


def warped_clock(rng: Generator, length: int, sigma: float, changed: Mask) -> NDArray[np.float64]:
    """Time that speeds up and slows down smoothly, between the same ends, for all channels."""
    knots = rng.normal(0, sigma, (len(changed), WARP_KNOTS))
    elapsed = np.exp(knots @ _spline(WARP_KNOTS, length - 1)).cumsum(axis=1)
    clock = np.pad(elapsed / elapsed[:, -1:] * (length - 1), ((0, 0), (1, 0)))
    return np.where(changed[:, None], clock, np.arange(length))


def permuted_steps(
    rng: Generator, length: int, pieces: int, shortest_share: float, changed: Mask
) -> NDArray[np.int64]:
    """Each crop's steps, cut into pieces at random places and put together in a random order."""
    spare = rng.dirichlet(np.ones(pieces), len(changed))
    shares = shortest_share / pieces + (1 - shortest_share) * spare
    cuts = np.rint(shares.cumsum(axis=1)[:, :-1] * length)
    piece = np.zeros((len(changed), length), np.int64)
    for cut in cuts.T:
        piece += np.arange(length) >= cut[:, None]
    rank = rng.random((len(changed), pieces)) * changed[:, None]
    return np.take_along_axis(rank, piece, axis=1).argsort(axis=1, kind="stable")


def rotate(
    crops: Tensor,
    channels: Sequence[Channel],
    rng: Generator,
    max_deg: float | NDArray[np.float64],
    changed: Mask,
) -> Tensor:
    """Turn each device as a whole: one rotation per crop, shared by the device's sensors."""
    mixing = np.tile(np.eye(len(channels), dtype=np.float32), (len(crops), 1, 1))
    turns: dict[str, NDArray[np.float64]] = {}
    for triad in find_triads(channels):
        placement = channels[triad[0]].placement
        if placement not in turns:
            axis = rng.normal(size=(len(crops), 3))
            angle = rng.uniform(0, max_deg, len(crops)) * changed
            vector = axis * (angle / np.linalg.norm(axis, axis=1))[:, None]
            turns[placement] = Rotation.from_rotvec(vector, degrees=True).as_matrix()
        mixing[:, np.array(triad)[:, None], triad] = turns[placement]
    return torch.from_numpy(mixing).to(crops.device) @ crops


def mirror(
    crops: Tensor, channels: Sequence[Channel], rng: Generator, axis: MirrorAxis, changed: Mask
) -> Tensor:
    """What the devices would record of the movement's mirror image, as on the other wrist."""
    flipped = rng.integers(3, size=len(crops)) if axis == "any" else AXES.index(axis)
    reflection = np.where(np.arange(3) == np.reshape(flipped, (-1, 1)), -1, 1)
    signs = np.ones(crops.shape[:2], np.float32)
    for triad in find_triads(channels):
        # In a mirror, a rotation keeps its sense about the flipped axis and changes the others'.
        signs[:, triad] = -reflection if channels[triad[0]].sensor == "gyro" else reflection
    signs[~changed] = 1
    return crops * torch.from_numpy(signs).to(crops.device)[..., None]


def amplify(crops: Tensor, rng: Generator, sigma: float, changed: Mask, knots: int) -> Tensor:
    """Multiply each channel by a smooth curve around 1; with one knot, by a constant."""
    values = rng.normal(0, sigma, (*crops.shape[:2], knots)) * changed[:, None, None]
    curves = values if knots == 1 else values @ _spline(knots, crops.shape[2])
    return crops * torch.from_numpy(np.exp(curves)).float().to(crops.device)


def jitter(crops: Tensor, rng: Generator, sigma_by_channel: Tensor, changed: Mask) -> Tensor:
    noise = rng.standard_normal(tuple(crops.shape), np.float32) * changed[:, None, None]
    return crops + (torch.from_numpy(noise) * sigma_by_channel[:, None]).to(crops.device)


@lru_cache(maxsize=16)
def _spline(knots: int, length: int) -> NDArray[np.float64]:
    """(knots, length): values at evenly spaced knots, times this, give a cubic spline."""
    through = scipy.interpolate.CubicSpline(
        np.linspace(0, 1, knots), np.eye(knots), bc_type="natural"
    )
    return through(np.linspace(0, 1, length)).T


PIECE_S, FADE_S = 30.0, 3.0  # each piece has a device of its own, and fades into the next
GAIN = 0.015  # the deviation of each axis's factor
# By sensor, in its unit: the deviation of an axis's offset, and the strongest noise.
OFFSET = {"acc": 0.125, "linear_acc": 0.025, "gyro": 0.005, "mag": 2.5}
NOISE = {"acc": 0.025, "linear_acc": 0.025, "gyro": 0.0075, "mag": 0.5}
NOISE_RANGE = 20  # from the strongest noise to the weakest
LOWEST_CUTOFF_HZ, LOWEST_RATE_HZ = 5.0, 15.0
FILTERED_SHARE = SLOWER_SHARE = 0.5


def imitations(
    recordings: Sequence[Recording], copies: int, strength: float, seed: int
) -> list[Recording]:
    """Make `copies` of each recording, as other devices would have recorded it.

    `strength` multiplies the gain's deviation, the offsets and the noise.
    """
    rng, originals = np.random.default_rng([seed, 2]), [*recordings] * copies
    if not originals:
        return []
    on_disk = paging.is_large(sum(r.signal.nbytes for r in originals))
    parts = ([piece.ravel()] for r in originals for piece in _pieces(r, strength, rng))
    (values,) = paging.join(parts, on_disk=on_disk)
    signals = np.split(values, np.cumsum([r.signal.size for r in originals])[:-1])
    return [
        replace(r, signal=signal.reshape(r.signal.shape))
        for r, signal in zip(originals, signals, strict=True)
    ]


def _pieces(recording: Recording, strength: float, rng: Generator) -> Iterator[NDArray[np.float32]]:
    length, fade = (max(1, round(s * recording.rate_hz)) for s in (PIECE_S, FADE_S))
    tail = np.zeros((0, len(recording.channels)))
    for start in range(0, len(recording), length):
        signal = recording.signal[start : start + length + fade]
        made = _imitated(signal, recording.channels, recording.rate_hz, strength, rng)
        share = (np.arange(len(tail)) / fade)[:, None]
        made[: len(tail)] = share * made[: len(tail)] + (1 - share) * tail
        tail = made[length:]
        yield made[:length].astype(np.float32)
    paging.release(recording.signal)


def _imitated(
    signal: NDArray[np.float32],
    channels: Sequence[Channel],
    rate_hz: float,
    strength: float,
    rng: Generator,
) -> NDArray[np.float64]:
    made, steps = signal.astype(np.float64), np.arange(len(signal))
    measured = [index for index, channel in enumerate(channels) if channel.sensor in NOISE]
    sensors, values = [channels[index].sensor for index in measured], made[:, measured]
    if rng.random() < FILTERED_SHARE and rate_hz / 2 > LOWEST_CUTOFF_HZ:
        low_pass = scipy.signal.butter(
            2, rng.uniform(LOWEST_CUTOFF_HZ, rate_hz / 2), fs=rate_hz, output="sos"
        )
        values = scipy.signal.sosfiltfilt(low_pass, values, axis=0, padlen=0)
    loudness = {sensor: NOISE_RANGE ** -rng.random() for sensor in NOISE}
    noise = strength * np.array([NOISE[sensor] * loudness[sensor] for sensor in sensors])
    values = values * np.exp(rng.normal(0, strength * GAIN, len(sensors)))
    values += rng.normal(0, strength * np.array([OFFSET[sensor] for sensor in sensors]))
    values += noise * rng.standard_normal(values.shape)
    if rng.random() < SLOWER_SHARE and rate_hz > LOWEST_RATE_HZ:
        ticks = np.arange(0, len(signal), rate_hz / rng.uniform(LOWEST_RATE_HZ, rate_hz))
        slow = (np.interp(ticks, steps, column) for column in values.T)
        values = np.column_stack([np.interp(steps, ticks, column) for column in slow])
    made[:, measured] = values
    return made
