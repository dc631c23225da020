"""`har.features`: the table that a head on features reads, with a row for each window."""

from typing import Any

import numpy as np
import pandas as pd

from har.api import reading
from har.config.compose import compose_config
from har.config.settings import Settings
from har.data.paging import slices
from har.data.recording import Dataset
from har.errors import InputError
from har.inference.labelling import torch_threads
from har.models.classifier import Blueprint, Classifier
from har.models.heads import Head
from har.runs.plan import make_learner
from har.signals.features import feature_names
from har.signals.framing import frame_labels
from har.signals.frontend import Signal
from har.signals.preprocess import labels_at
from har.validation import checked, checked_number


def features(data: Any, length_s: float, hop_s: float) -> pd.DataFrame:
    seconds = {
        name: checked_number(name, value)
        for name, value in {"length_s": length_s, "hop_s": hop_s}.items()
    }
    dataset = data if isinstance(data, Dataset) else reading.read(data, {})
    classifier = Classifier(_forest_blueprint(dataset, seconds))
    frontend, recordings = classifier.blueprint.frontend, dataset.recordings
    # Counted from 1, "unlabelled" is a class like any other, so its windows are kept.
    windows = frame_labels(
        (labels_at(recording, frontend.rate_hz) + 1 for recording in recordings), frontend.framing
    )
    if not len(windows):
        longest_s = max(len(recording) / recording.rate_hz for recording in recordings)
        raise InputError(
            f"length_s={length_s:g} is more than the longest recording's {longest_s:g} s. Lower it."
        )
    names = feature_names(frontend.outputs, frontend.framing.length, frontend.rate_hz)
    signal, values = Signal(frontend, recordings), np.empty((len(windows), len(names)), np.float32)
    with torch_threads(1):  # on steps this small, threads mostly wait if the machine is busy
        for rows in slices(len(windows), size=Head.ROWS_AT_ONCE):
            some = windows[rows]
            values[rows] = classifier.table(signal, some, np.zeros(len(some))).numpy()
    about = {
        "subject": np.array([r.subject for r in recordings], object)[windows.recording],
        "recording": np.array([r.name for r in recordings], object)[windows.recording],
        "start_s": windows.start / frontend.rate_hz,
        "label": np.array([None, *dataset.classes], object)[windows.label],
    }
    table = pd.DataFrame(values, columns=names, copy=False)
    for place, (name, column) in enumerate(about.items()):
        table.insert(place, name, column)
    return table


def _forest_blueprint(dataset: Dataset, seconds: dict[str, float]) -> Blueprint:
    """Planned as for a run, so that the two share the features that either has computed."""
    config = compose_config(["dataset=csv", "model=forest"])
    config["framing"] |= seconds
    try:
        return make_learner(checked(Settings, config), dataset).blueprint
    except InputError as error:  # here, the two settings are arguments
        raise InputError(str(error).replace("framing.", "")) from None
