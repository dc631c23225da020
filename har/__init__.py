"""Hyperparameter search and experiment tracking for human activity recognition."""

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from har import logs
from har.errors import HarError

if TYPE_CHECKING:
    import pandas as pd

    from har.api.model import Model
    from har.api.run import Run
    from har.api.window_classifier import WindowClassifier
    from har.data.recording import Dataset
    from har.models import Network

__version__ = "0.2.0"
__all__ = [
    "HarError",
    "WindowClassifier",
    "features",
    "fit",
    "from_arrays",
    "list_runs",
    "load",
    "read",
    "tune",
]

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
    from har.api import reading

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
            in m/s^2 (`acc` with gravity), rad/s and uT. NaN is a gap: a short one is bridged, and a
            long one cuts the entry into several recordings.
        labels: For each entry of `signals` one label, or one for each sample. None, NaN and "" are
            unlabelled.
        subjects: For each entry of `signals`, who was recorded.
        rate_hz: Samples per second.
        channels: The columns' names, such as `acc_x`, `linear_acc_x`, `gyro_x` and `mag_x`. With
            several devices, each has its placement in front, as in `wrist_acc_x`.
    """
    from har.importer import arrays

    return arrays.from_arrays(signals, labels, subjects, rate_hz, channels)


def features(
    data: "Dataset | str | os.PathLike[str] | pd.DataFrame",
    length_s: float = 2.56,
    hop_s: float = 1.28,
) -> "pd.DataFrame":
    """A row for each window: subject, recording, start_s, label, and the features of a forest.

    As in training, a window has the label that most of its samples have. It is missing where that
    is no label.

    Args:
        data: A dataset, or what `har.read` takes. It needs no labels or subjects.
        length_s: The seconds in a window. A recording that is shorter has no row.
        hop_s: The seconds from one window's start to the next.
    """
    from har.api.features import features

    return features(data, length_s, hop_s)


def fit(
    data: "Dataset | str | os.PathLike[str] | pd.DataFrame",
    *overrides: str,
    model: Any = None,
) -> "Run":
    """Train a model, score it on people it has not seen, and store the run as `har.train` does.

    Args:
        data: A dataset, or what `har.read` takes.
        overrides: Settings as on the command line, such as "model=forest" or "split=kfold".
        model: A scikit-learn classifier, or a class or function from a `Shape` to an `nn.Module`.
    """
    from har.api import training

    return training.fit(data, overrides, model)


def tune(
    data: "Dataset | str | os.PathLike[str] | pd.DataFrame",
    *overrides: str,
    model: Any = None,
) -> "Run":
    """Search for settings as `har.sweep` does. The result describes the winner.

    `model` is as for `fit`, and overrides such as "model.width=16,32" search its arguments.
    """
    from har.api import training

    return training.tune(data, overrides, model)


def list_runs() -> "pd.DataFrame":
    """A row for each run and search in the workspace, oldest first."""
    from har.api import run
    from har.runs.workspace import Workspace

    table, faults = run.list_runs(Workspace.current())
    for fault in faults:
        warnings.warn(fault, stacklevel=2)
    return table


def load(run: str | os.PathLike[str], network: "Network | None" = None) -> "Model":
    """The model of a run's folder, a search's folder, a bundle, an MLflow run id or `models:/`.

    `network` is what was given to `har.fit` as `model`, if it holds code of your own.
    """
    from har.api.model import Model
    from har.process import as_library_call
    from har.runs.lookup import find_bundle
    from har.validation import check_path, wrong_argument

    check_path("run", run, "a folder, an MLflow run id or models:/NAME/1")
    is_built = hasattr(network, "state_dict") and not isinstance(network, type)
    if network is not None and (is_built or not (callable(network) or hasattr(network, "fit"))):
        raise wrong_argument("network", network, "what har.fit was given as model")
    with as_library_call():
        bundle = find_bundle(run)
    return Model(bundle, network)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any misspelt name for an attribute

    def __getattr__(name: str) -> type:
        """Import `WindowClassifier` at its first use, since it loads torch and scikit-learn."""
        if name != "WindowClassifier":
            raise AttributeError(f"module 'har' has no attribute '{name}'")
        from har.api.window_classifier import WindowClassifier

        return WindowClassifier
