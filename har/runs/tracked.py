"""What a run or search keeps for MLflow: its origin, its `tracking` settings, and `model/`."""

import logging
import os
import platform
import subprocess
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import har
from har import files
from har.config.compose import Config
from har.config.settings import TrackingSettings
from har.errors import HarError, describe
from har.runs.record import Record

if TYPE_CHECKING:
    from har.data.recording import Dataset
    from har.inference.model import Model
    from har.models import Network

logger = logging.getLogger(__name__)

LIBRARIES = ("torch", "pytorch-lightning", "numpy", "scipy", "hydra-core", "optuna")
# A rerun of stored settings takes no run's name, adds no version to the registry, and is not
# shared: its data may be other people's.
ONCE_KEYS = ("tracking.name", "tracking.register", "tracking.share_people")


def for_reruns(config: Mapping[str, Any]) -> Config:
    once = {key.removeprefix("tracking."): None for key in ONCE_KEYS}
    tracking = {"tracking": config["tracking"] | once} if "tracking" in config else {}
    return {**config, "run_dir": None, **tracking}


def origin(dataset: "Dataset", settings: TrackingSettings) -> dict[str, Any]:
    """The fields that every run and search starts with: its data, `tracking` and software."""
    named = os.environ.get("MLFLOW_EXPERIMENT_NAME")
    return {
        "data_fingerprint": dataset.fingerprint(),
        "labels_fingerprint": dataset.labels_fingerprint(),
        "auto_unlabelled": dataset.auto_unlabelled,
        "tracking": ({"experiment": named} if named else {}) | _given(settings),
        **_software(),
    }


@cache
def _software() -> dict[str, Any]:
    versions = {"har": har.__version__, "python": platform.python_version()}
    return {"versions": versions | {n: version(n) for n in LIBRARIES}, "git_commit": _commit()}


def _commit() -> str | None:
    """The commit of har's checkout, with -dirty if it has changes. None for an installed copy."""
    root = Path(har.__file__).parents[1]
    if not (root / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout.strip()


def update_tracking(
    record: Record, settings: TrackingSettings, network: "Network | None" = None
) -> None:
    """Apply new `tracking` settings, so that a repeated command can name, tag or register a run.

    This works for a search too, and after either has finished.
    """
    stored = record.result.tracking.as_stored()
    if (wanted := stored | _given(settings)) != stored:
        record.update(tracking=wanted)
    for run in (record, record.child("best")) if settings.register_as else ():
        if run.is_finished() and not run.model.is_dir() and run.bundle.is_dir():  # from 0.1.0
            from har.inference.bundle import load_bundle

            write_model(load_bundle(run.bundle, network), run)


def _given(settings: TrackingSettings) -> dict[str, Any]:
    given = settings.model_dump(by_alias=True, exclude_none=True)
    if settings.tags:
        texts = (
            (k, str(v).lower() if isinstance(v, bool) else str(v)) for k, v in settings.tags.items()
        )
        given["tags"] = dict(texts)
    return given


def write_model(model: "Model", record: Record) -> None:
    try:
        ship_run(model.to("cpu"), record)
    except OSError:
        raise
    except Exception as error:  # the run has its scores and its bundle, and must not fail for this
        logger.warning(f"The model is saved, but not as an MLflow model. {describe(error)}")


def ship_run(model: "Model", record: Record) -> None:
    """Write the run's `model/`: as ONNX where it exports, and else with har's own code."""
    from har.export.mlflow_model import ship, ship_with_har  # ONNX takes a while to load
    from har.inference.bundle import load_bundle

    with files.replacing(record.model) as folder:
        try:
            ship(model, folder)
        except HarError as refusal:
            try:
                load_bundle(record.bundle)
            except HarError:  # the user's own network, which no server could import
                raise refusal from None
            ship_with_har(model, record.bundle, folder)
