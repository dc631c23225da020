"""Serves a bundle that ONNX cannot express. A copy travels with it, beside har's source."""

import importlib
import json
import sys
from functools import partial
from pathlib import Path
from typing import Any


def _load_pyfunc(path: str) -> Any:
    bundle = Path(path)
    sys.path.append(str(bundle.with_name("code") / "har.zip"))  # an installed har comes first

    from har.inference.bundle import load_bundle
    from har.inference.labelling import raw_probabilities

    description = json.loads(bundle.with_name("model.json").read_bytes())
    run = partial(raw_probabilities, load_bundle(bundle))
    return importlib.import_module("har_served").Served(description, run)
