"""What `har.load` returns. Every name on it without an underscore is promised to users."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har.errors import InputError
from har.inference.bundle import load_bundle
from har.inference.file_labeller import FileLabeller
from har.inference.inputs import PredictInput
from har.inference.labelling import raw_probabilities
from har.inference.samples import read_samples
from har.models import Network
from har.recording import Dataset

if TYPE_CHECKING:
    from har.inference.evaluating import Evaluation


class Model:
    def __init__(self, bundle: Path, network: Network | None = None) -> None:
        self._classifier = load_bundle(bundle, network)

    def __repr__(self) -> str:
        name = self._classifier.blueprint.architecture
        return f"<Model {name} at {self.rate_hz:g} Hz: {', '.join(self.classes)}>"

    @property
    def classes(self) -> list[str]:
        return list(self._classifier.blueprint.classes)

    @property
    def channels(self) -> list[str]:
        return list(map(str, self._classifier.blueprint.channels))

    @property
    def rate_hz(self) -> float:
        return self._classifier.blueprint.rate_hz

    def predict(
        self,
        source: PredictInput,
        *,
        smooth_s: float = 0.0,
        unknown_below: float = 0.0,
        mapping: str | os.PathLike[str] | None = None,
        rate_hz: float | None = None,
    ) -> pd.DataFrame:
        """Intervals of `start_s`, `end_s`, `label` and `confidence`, as `har.predict` writes them.

        `source` is a path, a data frame, a `Dataset`, or a (time, `channels`) array in SI units.
        The result's `attrs` hold `minutes` by label, `scores` if the source has labels, and what
        was `inferred` about it. `rate_hz` is that of a source with no time column; an array's is
        the model's by default.
        """
        labeller = FileLabeller(self._classifier)
        found = labeller.predict(source, smooth_s, unknown_below, mapping, rate_hz)
        for line in (*found.notes.warnings, *found.warnings):
            warnings.warn(line, stacklevel=2)
        found.intervals.attrs = {
            "minutes": found.minutes,
            "scores": found.scores,
            "inferred": found.notes.inferred,
        }
        return found.intervals

    def evaluate(self, data: Dataset | str | os.PathLike[str] | pd.DataFrame) -> "Evaluation":
        """Its scores on labelled data, which is read as `har.read` does. Nothing is stored."""
        from har.config import reading  # a model that only predicts never needs these
        from har.inference.evaluating import evaluate_on

        if not isinstance(data, Dataset):
            data = reading.read(data, {}, self._classifier.decisions)
        found = evaluate_on(self._classifier, data)
        for line in found.warnings:
            warnings.warn(line, stacklevel=2)
        return found

    def probabilities(self, samples: ArrayLike) -> NDArray[np.floating]:
        """From (time, `channels`) at `rate_hz`, in m/s^2, rad/s and uT, to (time, `classes`).

        A data frame's columns are found by name, unless none is named like a channel.
        """
        signal = read_samples(samples, self._classifier.blueprint.channels)
        if not np.isfinite(signal).all():
            raise InputError("The samples hold NaN or infinity. Use predict, which cuts at gaps.")
        return raw_probabilities(self._classifier, signal)
