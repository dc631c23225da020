"""How far movement lies from all that a model was trained on.

A model's confidence hardly shows that. So windows are compared with windows of the training data,
along the directions in which its classes differ most.

They keep its classes in mind when it is adapted, and show what is unknown to it. They do not depend
on its network, so every model has them alike. They are summaries, and hold no raw signal.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy
import scipy
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from threadpoolctl import threadpool_limits

from har.data.recording import Recording
from har.data.selecting import spread_over
from har.errors import InputError
from har.signals.features import WindowReader, spread_by_class

WINDOW_S, HOPS_PER_WINDOW, N_SMOOTHED = 5.12, 4, 9
N_KNOWN, CLOSEST_S = 2000, 0.64  # windows of the training data
N_DIRECTIONS, N_NEIGHBOURS = 16, 5
SHRINKAGE = 0.2  # of the covariance within classes
LOST_SHARE = 0.1  # of known movement that the threshold calls unknown
N_FOLDS, N_PROBES = 4, 250  # for the threshold
TINY = 1e-6

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Novelty:
    unit: Floats  # by feature: where its scale turns from linear to logarithmic
    centre: Floats
    directions: Floats  # (feature, direction)
    known: Floats  # (window, direction), of length 1
    threshold: float = 0.0  # a higher score is unknown

    def embedded(self, features: Floats) -> Floats:
        points = (np.arcsinh(features / self.unit) - self.centre) @ self.directions
        return points / np.linalg.norm(points, axis=1, keepdims=True).clip(TINY)

    def of_windows(self, features: Floats) -> Floats:
        """The logarithm of each window's mean distance to its nearest known ones."""
        n_nearest = min(N_NEIGHBOURS, len(self.known))
        squares = 2 - 2 * self.embedded(features) @ self.known.T
        nearest = np.partition(squares, n_nearest - 1, axis=1)[:, :n_nearest]
        return np.log(np.sqrt(nearest.clip(TINY)).mean(axis=1))

    def of_samples(self, reader: WindowReader, recording: Recording) -> NDArray[np.float64]:
        """A smoothed novelty score for each sample of a recording at the reader's rate."""
        reader = long_windows(reader)
        first = min(reader.length, len(recording)) // 2
        centres = np.arange(first, max(len(recording) - first, first) + 1, _hop(reader))
        scores = self.of_windows(reader.features(recording, centres))
        smooth = uniform_filter1d(scores, N_SMOOTHED, mode="nearest")
        return np.interp(np.arange(len(recording)), centres, smooth)

    def knowing(
        self, reader: WindowReader, recordings: Sequence[Recording], places: NDArray[np.int64]
    ) -> "Novelty":
        """A copy that also counts the windows at `places` as known movement."""
        features = _features_within(long_windows(reader), recordings, places)
        return replace(self, known=np.vstack([self.known, self.embedded(features)]))


def long_windows(reader: WindowReader) -> WindowReader:
    return replace(reader, window_s=WINDOW_S)


def reach_of(reader: WindowReader) -> int:
    """Samples on each side that a sample's score depends on."""
    reader = long_windows(reader)
    return N_SMOOTHED // 2 * _hop(reader) + reader.length + reader.steps.reach(reader.rate_hz)


def fit_novelty(reader: WindowReader, recordings: Sequence[Recording]) -> Novelty | None:
    """Fit the detector of unknown movement, with its threshold. None if there is only one person.

    The threshold is cross-validated over people, since one alone would set it by luck.
    """
    reader = long_windows(reader)
    spans = reader.spans(recordings)
    most = N_KNOWN // len(np.unique(spans[:, 3])) + 1
    places = spread_by_class(spans, most, CLOSEST_S * reader.rate_hz)
    features, labels = _features_within(reader, recordings, places), places[:, 2]

    probes = spread_over(spans, N_PROBES, reader.length).repeat(N_SMOOTHED, axis=0)
    probes[:, 1] += (np.arange(len(probes)) % N_SMOOTHED - N_SMOOTHED // 2) * _hop(reader)
    probed = _features_within(reader, recordings, probes)
    folds = np.unique([r.subject for r in recordings], return_inverse=True)[1] % N_FOLDS
    scores = []
    for fold in np.unique(folds[probes[:, 0]]):
        if (others := folds[places[:, 0]] != fold).any():
            without = _fitted(features[others], labels[others])
            found = without.of_windows(probed[folds[probes[:, 0]] == fold])
            scores += found.reshape(-1, N_SMOOTHED).mean(axis=1).tolist()
    if not scores:
        return None
    return replace(_fitted(features, labels), threshold=float(np.quantile(scores, 1 - LOST_SHARE)))


def _hop(reader: WindowReader) -> int:
    return reader.length // HOPS_PER_WINDOW


def _features_within(
    reader: WindowReader, recordings: Sequence[Recording], places: NDArray[np.int64]
) -> Floats:
    """Features of the windows at `places`, moved to lie within the recording as in `of_samples`."""
    lengths = np.array([round(len(r) * reader.rate_hz / r.rate_hz) for r in recordings])
    own = lengths[places[:, 0]]
    edge = np.minimum(reader.length, own) // 2
    return reader.features_at(recordings, np.c_[places[:, 0], places[:, 1].clip(edge, own - edge)])


def _fitted(features: Floats, labels: NDArray[np.int64]) -> Novelty:
    """A linear discriminant analysis that may keep more directions than there are classes."""
    # On a log-like scale, still postures differ as much as brisk movements do.
    unit = np.quantile(np.abs(features), 0.25, axis=0) + TINY
    values = np.arcsinh(features / unit).astype(np.float64)
    centre, deviation = values.mean(axis=0), values.std(axis=0) + TINY
    values = (values - centre) / deviation
    within = values.copy()
    for label in np.unique(labels):
        within[labels == label] -= values[labels == label].mean(axis=0)
    noise, size = within.T @ within, values.shape[1]
    noise += (SHRINKAGE / (1 - SHRINKAGE) * np.trace(noise) / size + TINY) * np.eye(size)
    largest = max(size - N_DIRECTIONS, 0), size - 1
    directions = scipy.linalg.eigh(values.T @ values, noise, subset_by_index=largest)[1]
    blank = Novelty(
        unit=unit.astype(np.float32),
        centre=centre.astype(np.float32),
        directions=(directions / deviation[:, None]).astype(np.float32),
        known=np.zeros(0, np.float32),
    )
    return replace(blank, known=blank.embedded(features))


N_WINDOWS, CLOSEST_REMEMBERED_S = 1500, 0.32


@dataclass(frozen=True)
class Memory:
    features: NDArray[np.float32]  # (window, feature)
    labels: NDArray[np.int16]
    novelty: Novelty | None = None

    def as_bytes(self) -> bytes:
        arrays = {
            "features": self.features.astype(np.float16),
            "labels": self.labels,
            **(asdict(self.novelty) if self.novelty else {}),
        }
        return safetensors.numpy.save({k: np.ascontiguousarray(v) for k, v in arrays.items()})


def remember(reader: WindowReader, recordings: Sequence[Recording]) -> Memory:
    spans = reader.spans(recordings)
    most = N_WINDOWS // len(np.unique(spans[:, 3])) + 1
    places = spread_by_class(spans, most, CLOSEST_REMEMBERED_S * reader.rate_hz)
    features = reader.features_at(recordings, places).astype(np.float16).astype(np.float32)
    with threadpool_limits(1, "blas"):  # on matrices this small, threads only wait for each other
        novelty = fit_novelty(reader, recordings)
    return Memory(features, places[:, 2].astype(np.int16), novelty)


def read_memory(path: Path, reader: WindowReader, n_classes: int) -> Memory:
    with suppress(KeyError, ValueError, safetensors.SafetensorError):
        arrays = safetensors.numpy.load(path.read_bytes())
        features, labels, novelty = arrays["features"].astype(np.float32), arrays["labels"], None
        if "threshold" in arrays:
            own = {part.name: arrays[part.name] for part in fields(Novelty)}
            novelty = Novelty(**own | {"threshold": own["threshold"].item()})  # type: ignore[arg-type]
            novelty.of_windows(np.zeros((1, long_windows(reader).n_features), np.float32))
        fits = features.shape == (len(labels), reader.n_features)
        is_finite = all(np.isfinite(array).all() for array in arrays.values())
        if fits and is_finite and np.isin(labels, range(n_classes)).all():
            return Memory(features, labels, novelty)
    raise InputError(
        f"{path} is damaged. Restore it, or delete it: only --flag-unknown and har.adapt use it."
    )
