"""What the workers of searches inside the tests' process find imported when they are forked."""

import importlib

from har.imports import heavy_imports

with heavy_imports():
    for name in ("har.experiment.run", "har.search.worker", "sklearn.ensemble", "torch._dynamo"):
        importlib.import_module(name)
