"""Hyperparameter search and experiment tracking for human activity recognition."""

import os

__version__ = "0.1.0"

# MLflow reads these when it is imported, and the servers that we start inherit them.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "1")
