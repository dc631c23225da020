"""`Model`, which `har.load` returns. Its names without an underscore are promised to users."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har import privacy
from har.api.inputs import PredictInput, read_samples, refuse_reading_keys
from har.api.options import labelling_options, reading_keys
from har.api.predicting import FileLabeller, Prediction
from har.data.recording import Dataset
from har.datasets.notes import few_warnings
from har.errors import InputError
from har.inference.bundle import load_bundle, save_new_bundle
from har.inference.labelling import Options, raw_probabilities
from har.inference.model import Model as Trained
from har.models import Network
from har.process import as_library_call, explaining_os_errors
from har.validation import check_path

if TYPE_CHECKING:
    from har.evaluation.other_data import Evaluation


class Model:
    def __init__(self, bundle: Path | Trained, network: Network | None = None) -> None:
        self._source = None if isinstance(bundle, Trained) else bundle.resolve()
        with as_library_call():  # building a network draws random numbers
            self._model = bundle if isinstance(bundle, Trained) else load_bundle(bundle, network)

    def __repr__(self) -> str:
        name = self._model.architecture
        return f"<Model {name} at {self.rate_hz:g} Hz: {', '.join(self.classes)}>"

    @property
    def classes(self) -> list[str]:
        return list(self._model.classes)

    @property
    def channels(self) -> list[str]:
        return list(map(str, self._model.channels))

    @property
    def rate_hz(self) -> float:
        return self._model.rate_hz

    def predict(
        self,
        source: PredictInput,
        *,
        smooth_s: float = 0.0,
        unknown_below: float = 0.0,
        flag_unknown: bool = False,
        mapping: str | os.PathLike[str] | None = None,
        rate_hz: float | None = None,
    ) -> pd.DataFrame:
        """Label a recording, as intervals of `start_s`, `end_s`, `label`, `confidence` and `state`.

        The table is the one that `har.predict` writes. `source` is a path, a data frame, a
        `Dataset`, or a (time, `channels`) array in SI units. The result's `attrs` hold the worn
        `minutes` by label, the other `doubtful_minutes` by state, `scores` if the source has
        labels, and what was `inferred` about the source.
        `rate_hz` is the rate of a source with no time column; an array's is the model's by default.
        """
        options = labelling_options(smooth_s, unknown_below, flag_unknown)
        found = self._labelled(source, options, reading_keys(mapping, rate_hz), by_person=False)
        found.intervals.attrs = {
            "minutes": found.minutes,
            "doubtful_minutes": found.doubtful_minutes,
            "scores": found.scores,
            "inferred": found.notes.inferred,
        }
        return found.intervals

    def summary(
        self,
        source: PredictInput,
        *,
        smooth_s: float = 0.0,
        unknown_below: float = 0.0,
        flag_unknown: bool = False,
        mapping: str | os.PathLike[str] | None = None,
        rate_hz: float | None = None,
    ) -> pd.DataFrame:
        """Minutes and bouts by `subject`, `day`, `state` and `activity`, as in `--summary`.

        The arguments are those of `predict`.
        """
        options = labelling_options(smooth_s, unknown_below, flag_unknown)
        found = self._labelled(source, options, reading_keys(mapping, rate_hz), by_person=True)
        return FileLabeller(self._model).summary(found)

    def _labelled(
        self, source: PredictInput, options: Options, keys: Mapping[str, Any], *, by_person: bool
    ) -> Prediction:
        with explaining_os_errors():
            found = FileLabeller(self._model).predict(source, options, keys, by_person=by_person)
        for line in (*few_warnings(found.notes.warnings), *found.warnings):
            warnings.warn(line, stacklevel=3)
        return found

    def evaluate(
        self,
        data: Dataset | str | os.PathLike[str] | pd.DataFrame,
        *,
        mapping: str | os.PathLike[str] | None = None,
        rate_hz: float | None = None,
    ) -> "Evaluation":
        """Score the model on labelled data, which is read as by `har.read`. Nothing is stored."""
        from har.evaluation.other_data import evaluate_on  # a model that only predicts needs less

        found = evaluate_on(self._model, self._read(data, reading_keys(mapping, rate_hz)))
        for line in found.warnings:
            warnings.warn(line, stacklevel=2)
        return found

    def adapt(
        self,
        data: Dataset | str | os.PathLike[str] | pd.DataFrame,
        *,
        mapping: str | os.PathLike[str] | None = None,
        rate_hz: float | None = None,
    ) -> "Model":
        """Return a copy of the model, adapted to seconds of one person's or device's labels."""
        from har.inference.adapting import adapt

        with as_library_call():
            made = adapt(self._model, self._read(data, reading_keys(mapping, rate_hz)))
        for line in made.warnings:
            warnings.warn(line, stacklevel=2)
        return Model(made.model)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the model to a new folder, which `har.load` and every command take as a run."""
        check_path("folder", folder, "a new folder")
        path = Path(folder).expanduser()
        source = self._source if self._source and self._source.exists() else None
        with explaining_os_errors(), privacy.scope():
            privacy.keep_private([source], [path])
            save_new_bundle(self._model, path)
        return path

    def _read(
        self, data: Dataset | str | os.PathLike[str] | pd.DataFrame, keys: Mapping[str, Any]
    ) -> Dataset:
        from har.api import reading

        if isinstance(data, Dataset):
            refuse_reading_keys(keys)
            return data
        return reading.read(data, keys, self._model.decisions)

    def probabilities(self, samples: ArrayLike) -> NDArray[np.floating]:
        """Class probabilities for each sample, as (time, `classes`).

        `samples` is (time, `channels`) at `rate_hz`, in m/s^2, rad/s and uT. A data frame's columns
        are found by name, unless none is named like a channel.
        """
        signal = read_samples(samples, self._model.channels)
        if not np.isfinite(signal).all():
            raise InputError("The samples hold NaN or infinity. Use predict, which handles gaps.")
        return raw_probabilities(self._model, signal)
