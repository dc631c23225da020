"""`augment=any_device`: recordings as other devices would have made them.

It changes raw signal, before any preprocessing, since that is where a device's faults enter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import butter, sosfiltfilt

from har import paging
from har.recording import Channel, Recording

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
        low_pass = butter(2, rng.uniform(LOWEST_CUTOFF_HZ, rate_hz / 2), fs=rate_hz, output="sos")
        values = sosfiltfilt(low_pass, values, axis=0, padlen=0)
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
