"""Hashes of the signal that a model was adapted on, so that it is never scored on the same."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from har.paging import read_slices
from har.recording import UNLABELLED, Recording

STEPS = 16  # samples under one hash
RESOLUTION = 0.02  # m/s^2, so that a file that was saved again with fewer digits mostly agrees
FEWEST_CHANGES = 6  # a still sensor's steps are the same in any recording
FEWEST_MATCHES = 3
MOST_KEPT = 20_000
_PRIME = np.int64(1_000_003)


def hashes_of(recordings: Sequence[Recording]) -> NDArray[np.int64]:
    """An evenly thinned sample of the hashes of the recordings' labelled signal."""
    found = np.concatenate([part[:: STEPS // 4] for r in recordings for part in _hashes(r)])
    return found[:: len(found) // MOST_KEPT + 1]


def first_reused(kept: NDArray[np.int64], recordings: Sequence[Recording]) -> Recording | None:
    for recording in recordings if len(kept) else ():
        if sum(np.isin(part, kept).sum() for part in _hashes(recording)) >= FEWEST_MATCHES:
            return recording
    return None


def _hashes(recording: Recording) -> Iterator[NDArray[np.int64]]:
    """Yield a hash of the `STEPS` samples from each labelled sample on, if they vary enough."""
    parts = read_slices(recording.signal), read_slices(recording.labels)
    for signal, labels in zip(*parts, strict=True):
        # The shift keeps the edges of the levels away from round numbers.
        levels = np.floor(signal[:, :3] / RESOLUTION + 0.449).astype(np.int64)
        samples = levels @ _PRIME ** np.arange(levels.shape[1])
        n_starts = max(len(samples) - STEPS + 1, 0)
        hashes, n_changes = samples[:n_starts], np.zeros(n_starts, np.int8)
        for step in range(1, STEPS):
            own = samples[step : step + n_starts]
            hashes = hashes * _PRIME**3 + own
            n_changes += own != samples[step - 1 : step - 1 + n_starts]
        yield hashes[(labels[:n_starts] != UNLABELLED) & (n_changes >= FEWEST_CHANGES)]
