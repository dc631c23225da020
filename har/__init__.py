"""Hyperparameter search and experiment tracking for human activity recognition."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from har import logs
from har.errors import HarError

if TYPE_CHECKING:
    import pandas as pd

    from har.inference.model import Model
    from har.recording import Dataset

__version__ = "0.1.0"
__all__ = ["HarError", "from_arrays", "load", "read"]

# MLflow reads these when it is imported, and the servers that we start inherit them.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "1")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

logs.LOGGER.addHandler(logs.AS_PYTHON_WARNING)


def read(source: "str | os.PathLike[str] | pd.DataFrame", **keys: Any) -> "Dataset":
    """The recordings in a file, folder or zip, in a published dataset, or in a data frame.

    Takes the keys of `dataset`, such as `classes`, `sensors`, `placements`, `mapping` and
    `rate_hz`. The recordings need no labels or subjects. What was dropped is told in warnings.
    """
    from har.config import reading

    return reading.read(source, keys)


def from_arrays(
    signals: Iterable[Any],
    labels: Iterable[Any] | None = None,
    subjects: Iterable[Any] | None = None,
    *,
    rate_hz: float,
    channels: Iterable[str],
) -> "Dataset":
    """A dataset of recordings or windows that are in memory. The values are copied.

    Args:
        signals: A list of (time, channel) arrays or DataFrames, or a (window, time, channel) array,
            in m/s^2 (`acc` with gravity), rad/s and uT.
        labels: For each entry of `signals` one label, or one for each sample. None, NaN and "" are
            unlabelled.
        subjects: For each entry of `signals`, who was recorded.
        rate_hz: Samples per second.
        channels: The columns' names, such as `acc_x`, `linear_acc_x`, `gyro_x` and `mag_x`. With
            several devices, each has its placement in front, as in `wrist_acc_x`.
    """
    from har.datasets import arrays

    return arrays.from_arrays(signals, labels, subjects, rate_hz, channels)


def load(run: str | os.PathLike[str]) -> "Model":
    """The model of a run's folder, a search's folder, a bundle or an MLflow run id."""
    from har.inference.model import Model
    from har.tracking.lookup import find_bundle

    return Model(find_bundle(run))
