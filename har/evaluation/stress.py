"""Recordings as if worn another way, which real life brings and a lab does not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from har.recording import Recording, attitude_channels, find_triads

SEED = 0  # never the run's, so that every model is scored on the same signal


def turned(recordings: Sequence[Recording]) -> list[Recording]:
    """Rotate each recording, as if its devices had been put on in a random orientation."""
    rng = np.random.default_rng(SEED)
    return [_turn(recording, rng) for recording in recordings]


def _turn(recording: Recording, rng: np.random.Generator) -> Recording:
    channels, signal = recording.channels, recording.signal.copy()
    for placement in dict.fromkeys(channel.placement for channel in channels):
        matrix = Rotation.from_quat(rng.normal(size=4)).as_matrix().astype(np.float32)
        groups = [t for t in find_triads(channels) if channels[t[0]].placement == placement]
        # Each row of an attitude is a vector in the device's axes too.
        attitude = [channels.index(c) for c in attitude_channels(placement) if c in channels]
        for columns in [*groups, *np.reshape(attitude, (-1, 3))]:
            signal[:, columns] = signal[:, columns] @ matrix.T
    return replace(recording, signal=signal)
