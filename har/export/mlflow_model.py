"""A model as a folder that MLflow can serve: ONNX where it exports, and else har's own code."""

import re
import sys
import zipfile
from collections.abc import Iterable
from importlib.metadata import requires, version
from pathlib import Path
from typing import Any

import yaml

import har
from har import files
from har.export.decoder import LABELS, export_decoder
from har.export.onnx import describe, export_onnx
from har.inference.model import Model

BUNDLE = "bundle"  # inside a model that is not ONNX
ONNX, DECODER = "model.onnx", "decoder.onnx"
DESCRIPTION = "model.json"
SOURCE = "code/har.zip"
OWN_FILES = (
    *(ONNX, DECODER, DESCRIPTION),
    *("MLmodel", "requirements.txt", "python_env.yaml", "conda.yaml"),
)
SERVING_NEEDS = ("mlflow", "numpy", "onnxruntime", "pandas")


def ship(model: Model, folder: Path) -> dict[str, Any]:
    """Write a model into `folder` as ONNX that MLflow can serve, and return its description.

    Nothing is written unless the export passes its check.
    """
    exported, decoder = export_onnx(model), export_decoder(model)
    about = {"file": DECODER, "output": LABELS} if decoder else None
    description = exported.description | {"decoder": about}
    files.write_bytes(folder / ONNX, exported.content)
    if decoder:
        files.write_bytes(folder / DECODER, decoder)
    else:
        files.remove(folder / DECODER)  # an earlier export's
    files.write_json(folder / DESCRIPTION, description)
    _write_flavour(folder, "served", ONNX, SERVING_NEEDS)
    return description


def ship_with_har(model: Model, bundle: Path, folder: Path) -> None:
    """Write a servable model that holds the bundle and har's source: har is on no package index."""
    files.write_json(folder / DESCRIPTION, describe(model))
    (folder / BUNDLE).mkdir()
    for path in bundle.iterdir():
        files.link_or_copy(path, folder / BUNDLE / path.name)
    needs = [re.split(r"[^\w-]", line)[0] for line in requires("har") or () if "extra" not in line]
    own = (getattr(part.classifier.network, "libraries", ()) for part in model.parts)
    _write_flavour(folder, "served_by_har", BUNDLE, sorted(set(needs).union(*own)))
    pack_source(folder)


def pack_source(folder: Path) -> None:
    package = Path(har.__file__).parent
    with (
        files.replacing(folder / SOURCE) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for path in sorted(package.rglob("*.py")):
            archive.writestr(path.relative_to(package.parent).as_posix(), path.read_bytes())


def _write_flavour(folder: Path, loader: str, data: str, libraries: Iterable[str]) -> None:
    for name in {"served", loader}:
        source = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
        files.write_text(folder / "code" / f"har_{name}.py", source)
    # A local version, such as torch's +cpu, is on no package index.
    needs = [f"{name}=={version(name).partition('+')[0]}" for name in libraries]
    python = ".".join(map(str, sys.version_info[:3]))
    flavour = {
        "loader_module": f"har_{loader}",
        "code": "code",
        "data": data,
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        "python_version": python,
    }
    documents = {
        "python_env.yaml": {"python": python, "dependencies": ["-r requirements.txt"]},
        "conda.yaml": {
            "name": "har-model",
            "channels": ["conda-forge"],
            "dependencies": [f"python={python}", "pip", {"pip": needs}],
        },
        "MLmodel": {"flavors": {"python_function": flavour}, "mlflow_version": version("mlflow")},
    }
    files.write_text(folder / "requirements.txt", "".join(f"{line}\n" for line in needs))
    for name, content in documents.items():
        files.write_text(folder / name, yaml.safe_dump(content))
