"""`Model`, which `har.load` returns. Its names without an underscore are promised to users."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har import privacy
from har.api.inputs import PredictInput, read_samples
from har.api.predicting import FileLabeller
from har.data.recording import Dataset
from har.errors import InputError
from har.importer.arrays import checked_rate
from har.inference.bundle import load_bundle, save_new_bundle
from har.inference.labelling import Options, raw_probabilities
from har.inference.model import Model as Trained
from har.models import Network
from har.process import as_library_call, explaining_os_errors
from har.validation import check_path, checked_number, wrong_argument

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
        """Label a recording, as intervals of `start_s`, `end_s`, `label` and `confidence`.

        The table is the one that `har.predict` writes. `source` is a path, a data frame, a
        `Dataset`, or a (time, `channels`) array in SI units. The result's `attrs` hold `minutes` by
        label, `scores` if the source has labels, and what was `inferred` about the source.
        `rate_hz` is the rate of a source with no time column; an array's is the model's by default.
        """
        if not isinstance(flag_unknown, bool | np.bool_):
            raise wrong_argument("flag_unknown", flag_unknown, "True or False")
        if mapping is not None:
            check_path("mapping", mapping, "a mapping file")
        rate_hz = None if rate_hz is None else checked_rate(rate_hz)
        options = Options(
            checked_number("smooth_s", smooth_s),
            checked_number("unknown_below", unknown_below),
            flag_unknown,
        )
        with explaining_os_errors():
            found = FileLabeller(self._model).predict(source, options, mapping, rate_hz)
        for line in (*found.notes.warnings, *found.warnings):
            warnings.warn(line, stacklevel=2)
        found.intervals.attrs = {
            "minutes": found.minutes,
            "scores": found.scores,
            "inferred": found.notes.inferred,
        }
        return found.intervals

    def evaluate(self, data: Dataset | str | os.PathLike[str] | pd.DataFrame) -> "Evaluation":
        """Score the model on labelled data, which is read as by `har.read`. Nothing is stored."""
        from har.evaluation.other_data import evaluate_on  # a model that only predicts needs less

        found = evaluate_on(self._model, self._read(data))
        for line in found.warnings:
            warnings.warn(line, stacklevel=2)
        return found

    def adapt(self, data: Dataset | str | os.PathLike[str] | pd.DataFrame) -> "Model":
        """Return a copy of the model, adapted to seconds of one person's or device's labels."""
        from har.inference.adapting import adapt

        with as_library_call():
            made = adapt(self._model, self._read(data))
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

    def _read(self, data: Dataset | str | os.PathLike[str] | pd.DataFrame) -> Dataset:
        from har.api import reading

        if isinstance(data, Dataset):
            return data
        return reading.read(data, {}, self._model.decisions)

    def probabilities(self, samples: ArrayLike) -> NDArray[np.floating]:
        """Class probabilities for each sample, as (time, `classes`).

        `samples` is (time, `channels`) at `rate_hz`, in m/s^2, rad/s and uT. A data frame's columns
        are found by name, unless none is named like a channel.
        """
        signal = read_samples(samples, self._model.channels)
        if not np.isfinite(signal).all():
            raise InputError("The samples hold NaN or infinity. Use predict, which handles gaps.")
        return raw_probabilities(self._model, signal)
