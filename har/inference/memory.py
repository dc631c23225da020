"""What a model keeps of its training data: features of some windows of each class.

They keep its classes in mind when it is adapted, and show what is unknown to it. They do not depend
on its network, so every model has them alike. They are summaries, and hold no raw signal.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from har.errors import InputError
from har.inference.novelty import Novelty, fit_novelty, long_windows
from har.inference.windows import WindowReader, spread_by_class
from har.recording import Recording

N_WINDOWS, CLOSEST_S = 1500, 0.32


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
    places = spread_by_class(spans, most, CLOSEST_S * reader.rate_hz)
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
