"""Logged and registered models."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import har
from har import evaluate, example, export, predict, report, runs, train
from har.runs.workspace import Workspace, sqlite_url
from har.tracking.store import open_store
from tests.support import QUICK, result

pytestmark = pytest.mark.whole_runs

# In a process of its own, where har cannot be imported unless the model brings it.
LOAD = """
import sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder)]
import mlflow, pandas
model = mlflow.pyfunc.load_model(sys.argv[1])
assert len(model.predict(model.input_example)) == len(model.input_example)
model.predict(pandas.read_csv("samples.csv").iloc[:, ::-1]).to_csv("served.csv", index=False)
print(sys.modules["har"].__file__ if "har" in sys.modules else "")
"""


@pytest.mark.parametrize("overrides", [[], ["preprocess.scale=subject"]])
def test_a_logged_model_answers_as_its_bundle_does_without_har(overrides, home, monkeypatch):
    assert train.main([*QUICK, *overrides, "tracking.register=my model", "run_dir=a"]) == 0
    model = har.load("a")
    samples = har.read("demo").to_frame().filter(regex="^(acc|gyro)_")[:600]
    samples.to_csv("samples.csv", index=False)
    environment = os.environ | {"MLFLOW_TRACKING_URI": sqlite_url(home / "mlflow.db")}
    command = [sys.executable, "-I", "-c", LOAD, "models:/my model/1"]
    used = subprocess.check_output(command, env=environment, text=True).strip()
    assert "har.zip" in used if overrides else used == ""
    served = pd.read_csv("served.csv")[model.classes]
    np.testing.assert_allclose(served, model.probabilities(samples), atol=1e-4)


def test_its_environment_suits_conda_and_a_container(home):
    from mlflow.models.container import _extract_conda_env
    from mlflow.pyfunc.backend import PyFuncBackend

    assert train.main([*QUICK, "run_dir=a"]) == 0
    store = open_store(Workspace(home))
    (logged,) = store.client.search_logged_models([store.experiment("har")])
    assert (logged.status, logged.name) == ("READY", "forest")
    folder = store.folder_of(logged.artifact_location)
    flavour = yaml.safe_load((folder / "MLmodel").read_text())["flavors"]["python_function"]
    conda = yaml.safe_load((folder / _extract_conda_env(flavour["env"])).read_text())
    assert conda["dependencies"][-1]["pip"] == (folder / "requirements.txt").read_text().split()
    PyFuncBackend(flavour, env_manager=None).generate_dockerfile(str(folder), "image")
    assert Path("image/Dockerfile").read_text().count("FROM python:3.") == 1
    assert json.loads((folder / "serving_input_example.json").read_text())["dataframe_split"]


def test_a_registered_model_is_a_run_everywhere_and_outlives_its_run(
    home, tmp_path, monkeypatch, capsys
):
    assert train.main([*QUICK, "run_dir=runs/a", "tracking.register=m"]) == 0
    assert train.main([*QUICK, "run_dir=runs/b", "dataset.sensors=[acc]"]) == 0
    for _ in range(2):
        assert train.main(["run_dir=runs/b", "tracking.register=m"]) == 0
    assert capsys.readouterr().out.count("Registered as models:/m/2") == 2
    client = open_store(Workspace(home)).client
    for version, n_channels in (("2", 3), ("1", 6)):
        client.set_registered_model_alias("m", "champion", version)
        assert len(har.load("models:/m@champion").channels) == n_channels
    assert len(har.load("models:/m/latest").channels) == 3
    source = client.get_run(run_id := result("runs/b")["mlflow_run_id"]).info.artifact_uri
    client.create_registered_model("by hand")
    client.create_model_version("by hand", f"{source}/model", run_id)
    assert len(har.load("models:/by hand/1").channels) == 3
    assert report.main(["models:/m/1"]) == export.main(["models:/m/1"]) == 0
    assert evaluate.main(["models:/m@champion", "demo", "-o", "scored"]) == 0
    assert result("scored")["status"] == "finished"

    assert runs.main(["--delete", "a"]) == 0
    assert "but kept models:/m/1" in capsys.readouterr().out
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HAR_HOME", str(home.rename(tmp_path / "moved")))
    assert example.main(["example"]) == 0
    assert predict.main(["models:/m@champion", "example/new.csv"]) == 0
    for name, message in [
        ("models:/m/3", "MLflow has no model"),
        ("models:/m@other", "MLflow has no model"),
        ("models:/none/latest", "MLflow has no model"),
        ("models:/m", "names no version"),
    ]:
        assert export.main([name]) == 2
        assert message in capsys.readouterr().err
