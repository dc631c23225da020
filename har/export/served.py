"""Serves an exported model through MLflow. A copy travels with it, so it imports nothing of har."""

import json
import os
from collections.abc import Callable, Mapping
from typing import Any

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime
import pandas as pd

FIELDS = "channels", "classes", "aliases"


class Served:
    """A model as MLflow calls it. `run` turns (time, channels) into (time, classes)."""

    def __init__(self, description: Mapping[str, Any], run: Callable[[np.ndarray], Any]) -> None:
        self._channels, self._classes, self._aliases = (description[key] for key in FIELDS)
        self._run = run

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        """The probability of each class, with a row for each sample of `model_input`."""
        from mlflow.exceptions import MlflowException

        refuse = MlflowException.invalid_parameter_value
        frame, wanted = pd.DataFrame(model_input), ", ".join(self._channels)
        if any(isinstance(name, str) for name in frame.columns):
            frame = frame.rename(columns=self._aliases)
            if missing := [name for name in self._channels if name not in frame.columns]:
                raise refuse(f"These columns are missing: {', '.join(missing)}.")
            frame = frame[self._channels]
        if frame.shape[1] != len(self._channels) or frame.empty:
            raise refuse(f"Send a row for each sample, with the columns {wanted}.")
        samples = frame.apply(pd.to_numeric, errors="coerce").to_numpy(np.float32)
        if not np.isfinite(samples).all():
            raise refuse("A sample is missing or is no number. Send continuous signal.")
        return pd.DataFrame(self._run(np.ascontiguousarray(samples)), columns=self._classes)


class ServedModel(Served):
    def __init__(self, path: str) -> None:
        session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
        stored = session.get_modelmeta().custom_metadata_map
        description = {key: json.loads(stored[key]) for key in FIELDS}
        super().__init__(description, lambda samples: session.run(None, {"samples": samples})[0])


def _load_pyfunc(path: str) -> ServedModel:
    return ServedModel(path)
