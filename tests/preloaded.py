"""What the workers of searches inside the tests' process find imported when they are forked."""

import importlib

from har.process import as_command, heavy_imports

with as_command(), heavy_imports():
    for name in ("har.runs.run", "har.search.engines.worker", "sklearn.ensemble", "torch._dynamo"):
        importlib.import_module(name)
