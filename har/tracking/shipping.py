"""A folder with a model's ONNX file, which is also an MLflow model."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from har import files
from har.inference.classifier import Classifier
from har.inference.onnx_export import export_onnx

ONNX = "model.onnx"
DESCRIPTION = "model.json"
LOADER = "har_served"
SERVING_NEEDS = ("mlflow", "numpy", "onnxruntime", "pandas")


def ship(classifier: Classifier, folder: Path) -> dict[str, Any]:
    """Returns its description. Nothing is written unless the export passes its check."""
    exported = export_onnx(classifier)
    files.write_bytes(folder / ONNX, exported.content)
    files.write_json(folder / DESCRIPTION, exported.description)
    loader = Path(__file__).with_name("served.py").read_text(encoding="utf-8")
    files.write_text(folder / "code" / f"{LOADER}.py", loader)
    needs = "".join(f"{name}=={version(name)}\n" for name in SERVING_NEEDS)
    files.write_text(folder / "requirements.txt", needs)
    python = ".".join(map(str, sys.version_info[:3]))
    environment = {"python": python, "dependencies": ["-r requirements.txt"]}
    files.write_text(folder / "python_env.yaml", yaml.safe_dump(environment))
    flavour = {
        "loader_module": LOADER,
        "code": "code",
        "data": ONNX,
        "env": {"virtualenv": "python_env.yaml"},
        "python_version": python,
    }
    model = {"flavors": {"python_function": flavour}, "mlflow_version": version("mlflow")}
    files.write_text(folder / "MLmodel", yaml.safe_dump(model))
    return exported.description
