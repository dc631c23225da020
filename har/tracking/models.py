"""A run's model as a logged MLflow model and in the registry."""

import json
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from har.data.recording import STANDARD_GRAVITY
from har.errors import InputError
from har.runs.record import BUNDLE, Record
from har.tracking import facts
from har.tracking.store import (
    DENIED,
    MISSING,
    Contents,
    Store,
    unless,
)

if TYPE_CHECKING:
    from mlflow.entities import LoggedModel, Run

MODEL_ID, REGISTERED = "har.model_id", "har.registered"
EXAMPLE_ROWS = 5


def log_model(store: Store, record: Record, run: "Run", original: Record) -> dict[str, str]:
    """Log a run's model in MLflow, and register it if asked. Returns the files that failed.

    `record` is what the store may see of `original`. It goes on where an earlier attempt stopped.
    """
    client, run_id = store.client, run.info.run_id
    if (model := _model_of(store, record, run)) is None:
        return {}
    if model.status != "READY":

        def send(path: str, folder: str | None) -> None:
            client.log_model_artifacts(model.model_id, str(Path(path).parent), folder)

        contents = _contents(record, run_id, model.model_id)
        if failures := store.upload(run_id, model.artifact_location, contents, send):
            return {f"logged model/{name}": cause for name, cause in failures.items()}
        client.finalize_logged_model(model.model_id, "READY")
    show_as_output(store, run, model.model_id)
    _add_score(store, record, run_id, model)
    if name := record.registered_name():
        _register(store, original, run, model, name)
    return {}


def show_as_output(store: Store, run: "Run", model_id: str) -> None:
    from mlflow.entities import LoggedModelOutput

    if model_id not in (own.model_id for own in (run.outputs.model_outputs if run.outputs else ())):
        store.client.log_outputs(run.info.run_id, [LoggedModelOutput(model_id, 0)])


def logged_model_of(store: Store, run: "Run") -> "LoggedModel | None":
    known = run.data.tags.get(MODEL_ID)
    return unless(lambda: store.client.get_logged_model(known), MISSING) if known else None


def _model_of(store: Store, record: Record, run: "Run") -> "LoggedModel | None":
    """The run's logged model, created if need be. None once the user has deleted it."""
    client, config = store.client, facts.settings(record)
    if MODEL_ID in run.data.tags:
        return logged_model_of(store, run)
    name = re.sub(r"[^\w-]", "_", config["model"]["name"])
    parameters = {"dataset": facts.data_name(config)} | facts.searched_settings(record)
    tags = dict.fromkeys(facts.caveats(record.result), "true")
    model = client.create_logged_model(
        run.info.experiment_id, name, run.info.run_id, tags, parameters
    )
    client.set_tag(run.info.run_id, MODEL_ID, model.model_id)
    return model


def _add_score(store: Store, record: Record, run_id: str, model: "LoggedModel") -> None:
    from mlflow.entities import Metric

    if not model.metrics and (found := facts.score(record)):
        score = Metric("score", found[0], round(time.time() * 1000), 0, model_id=model.model_id)
        store.client.log_batch(run_id, [score])


def _contents(record: Record, run_id: str, model_id: str) -> Contents:
    """The logged model's files. The bundle is among them, so that the model outlives its run."""
    model = record.model
    contents: dict[str, Path | str] = {
        path.relative_to(model).as_posix(): path for path in model.rglob("*") if path.is_file()
    }
    contents |= {f"{BUNDLE}/{path.name}": path for path in record.bundle.iterdir()}
    description = json.loads((model / "model.json").read_bytes())
    columns = list(description["aliases"] or description["channels"])
    example = {"columns": columns, "data": [list(map(_at_rest, columns))] * EXAMPLE_ROWS}
    added: dict[str, Any] = {
        "run_id": run_id,
        "model_id": model_id,
        "signature": {
            "inputs": _schema(columns),
            "outputs": _schema(description["classes"], "float"),
        },
        "saved_input_example_info": {
            "artifact_path": "input_example.json",
            "serving_input_path": "serving_input_example.json",
            "type": "dataframe",
            "pandas_orient": "split",
        },
    }
    return contents | {
        "input_example.json": json.dumps(example),
        "serving_input_example.json": json.dumps({"dataframe_split": example}),
        "MLmodel": yaml.safe_dump(yaml.safe_load((model / "MLmodel").read_bytes()) | added),
    }


def _schema(columns: list[str], kind: str = "double") -> str:
    return json.dumps([{"type": kind, "name": name, "required": True} for name in columns])


def _at_rest(channel: str) -> float:
    """A channel's value in the input example: a device lying flat, not the user's own signal."""
    if re.search(r"attitude_(xx|yy|zz)$", channel):
        return 1.0
    return STANDARD_GRAVITY if re.search(r"(?<!linear_)acc_z$", channel) else 0.0


def _register(store: Store, record: Record, run: "Run", model: "LoggedModel", name: str) -> None:
    client, run_id = store.client, run.info.run_id
    if run.data.tags.get(REGISTERED, "").startswith(f"models:/{name}/"):
        return
    # A kill may have come between making the version and noting it.
    earlier = [v for v in client.search_model_versions(f"run_id = '{run_id}'") if v.name == name]
    unless(lambda: client.create_registered_model(name), "RESOURCE_ALREADY_EXISTS", DENIED)
    source, model_id = model.artifact_location, model.model_id
    version = earlier[0] if earlier else None
    version = version or unless(
        lambda: client.create_model_version(name, source, run_id, model_id=model_id), DENIED
    )
    if version is None:
        raise InputError(
            f"You may not add a version to the registered model '{name}'. Repeat the command with "
            "another tracking.register, and with its run_dir or sweep.name."
        )
    versions = json.loads(model.tags.get("mlflow.modelVersions", "[]"))  # the UI reads this tag
    versions.append({"name": name, "version": version.version})
    client.set_logged_model_tags(model_id, {"mlflow.modelVersions": json.dumps(versions)})
    record.update(registered=(uri := f"models:/{name}/{version.version}"))
    client.set_tag(run_id, REGISTERED, uri)
