"""Hyperparameter search and experiment tracking for human activity recognition."""

import os

__version__ = "0.1.0"

# MLflow reads these when it is imported, and the servers that we start inherit them.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "1")
# Read when torch is imported. With its default of 300,000, idle threads spin so long that two
# runs at once are each over ten times slower.
os.environ.setdefault("GOMP_SPINCOUNT", "2000")
# oneDNN compiles a kernel per shape. This holds any one network's; its default of 1,024 lets a
# search's worker grow by a gigabyte.
os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "192")
os.environ.setdefault("LRU_CACHE_CAPACITY", "192")  # torch's own cache in front of it
