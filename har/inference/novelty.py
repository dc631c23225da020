"""How far movement lies from all that a model was trained on.

A model's confidence hardly shows that. So windows are compared with those in its `Memory`, along
the directions in which the classes differ most.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from har.inference.memory import Memory, WindowReader, spread_by_class, spread_over
from har.recording import Recording

N_REMEMBERED, CLOSEST_S = 1500, 0.32
N_DIRECTIONS, N_NEIGHBOURS = 16, 5
SHRINKAGE = 0.2  # of the covariance within classes
N_SMOOTHED = 9  # windows, which overlap by half
LOST_SHARE = 0.1  # of known movement that the threshold calls unknown
N_FOLDS, N_PROBES = 4, 300  # for the threshold
TINY = 1e-6


class Novelty:
    def __init__(self, features: NDArray[np.float32], labels: NDArray[np.int16]) -> None:
        # On a log-like scale, still postures differ as much as brisk movements do.
        self._unit = np.quantile(np.abs(features), 0.25, axis=0) + TINY
        values = np.arcsinh(features / self._unit).astype(np.float64)
        self._mean, self._deviation = values.mean(axis=0), values.std(axis=0) + TINY
        values = (values - self._mean) / self._deviation
        within = values.copy()
        for label in np.unique(labels):
            within[labels == label] -= values[labels == label].mean(axis=0)
        noise, size = within.T @ within, values.shape[1]
        noise += (SHRINKAGE / (1 - SHRINKAGE) * np.trace(noise) / size + TINY) * np.eye(size)
        largest = max(size - N_DIRECTIONS, 0), size - 1
        self._directions = scipy.linalg.eigh(values.T @ values, noise, subset_by_index=largest)[1]
        self._known = self._embedded(features)

    def _embedded(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        values = (np.arcsinh(features / self._unit) - self._mean) / self._deviation
        points = values @ self._directions
        return (points / np.linalg.norm(points, axis=1, keepdims=True).clip(TINY)).astype("float32")

    def of_windows(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """The logarithm of each window's mean distance to its nearest known ones."""
        n_nearest = min(N_NEIGHBOURS, len(self._known))
        squares = 2 - 2 * self._embedded(features) @ self._known.T
        nearest = np.partition(squares, n_nearest - 1, axis=1)[:, :n_nearest]
        return np.log(np.sqrt(nearest.clip(TINY)).mean(axis=1))

    def of_samples(self, reader: WindowReader, recording: Recording) -> NDArray[np.float64]:
        """For a recording at the reader's rate."""
        centres = _centres(len(recording), reader.length)
        scores = self.of_windows(reader.features(recording, centres))
        smooth = uniform_filter1d(scores, N_SMOOTHED, mode="nearest")
        return np.interp(np.arange(len(recording)), centres, smooth)


def reach_of(reader: WindowReader) -> int:
    """Samples on each side that a sample's score depends on."""
    return (N_SMOOTHED // 2 + 2) * (reader.length // 2) + reader.steps.reach(reader.rate_hz)


def _centres(n_samples: int, length: int) -> NDArray[np.int64]:
    first = min(length, n_samples) // 2
    return np.arange(first, max(n_samples - first, first) + 1, length // 2)


def remember(reader: WindowReader, recordings: Sequence[Recording]) -> Memory:
    """The threshold is cross-validated over the people: one validation person's would be luck."""
    spans = reader.spans(recordings)
    most = N_REMEMBERED // len(np.unique(spans[:, 3])) + 1
    places = spread_by_class(spans, most, CLOSEST_S * reader.rate_hz)
    features = reader.features_at(recordings, places).astype(np.float16).astype(np.float32)
    labels = places[:, 2].astype(np.int16)

    probes = spread_over(spans, N_PROBES, reader.length)
    lengths = np.array([round(len(r) * reader.rate_hz / r.rate_hz) for r in recordings])
    offsets = (np.arange(N_SMOOTHED) - N_SMOOTHED // 2) * (reader.length // 2)
    edge = np.minimum(reader.length, lengths[probes[:, :1]]) // 2
    centres = (probes[:, 1:2] + offsets).clip(edge, lengths[probes[:, :1]] - edge)
    around = reader.features_at(recordings, np.c_[probes[:, 0].repeat(N_SMOOTHED), centres.ravel()])
    folds = np.unique([r.subject for r in recordings], return_inverse=True)[1] % N_FOLDS
    scores = []
    for fold in np.unique(folds[probes[:, 0]]):
        if (others := folds[places[:, 0]] != fold).any():
            own = around[(folds[probes[:, 0]] == fold).repeat(N_SMOOTHED)]
            found = Novelty(features[others], labels[others]).of_windows(own)
            scores += found.reshape(-1, N_SMOOTHED).mean(axis=1).tolist()
    return Memory(features, labels, float(np.quantile(scores, 1 - LOST_SHARE)) if scores else None)
