"""A real MLflow server on loopback, with served artifacts, basic auth and two users."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import requests

import har
from har import predict, report, runs, train
from har.runs.workspace import Workspace, sqlite_url
from har.tracking.store import open_store
from tests.support import QUICK, result, unused_port, wait_until

# MLflow's defaults, but a password is hashed once and not at every request.
AUTH = """
[mlflow]
default_permission = READ
database_uri = sqlite:///basic_auth.db
admin_username = admin
auth_cache_ttl_seconds = 600
"""
PASSWORDS = {name: secrets.token_hex(8) for name in ("admin", "first", "second")}


def answers(port):
    with suppress(requests.RequestException):
        return requests.get(f"http://127.0.0.1:{port}/health", timeout=2).ok
    return False


@contextmanager
def mlflow_command(folder, port, *words, **variables):
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (folder / f"{port}.log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "mlflow", *words, "--host", "127.0.0.1", "--port", str(port)],
            cwd=folder,
            env=os.environ | {"PATH": programs} | variables,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            wait_until(lambda: answers(port), process, every_s=0.3)
            yield f"http://127.0.0.1:{port}"
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def server(new_home, tmp_path):
    folder = new_home(tmp_path / "server")
    (folder / "auth.ini").write_text(AUTH)
    with mlflow_command(
        folder,
        unused_port(),
        *("server", "--app-name", "basic-auth", "--workers", "1", "--serve-artifacts"),
        *("--backend-store-uri", sqlite_url(folder / "mlflow.db")),
        MLFLOW_AUTH_CONFIG_PATH=str(folder / "auth.ini"),
        MLFLOW_FLASK_SERVER_SECRET_KEY=secrets.token_hex(16),
        MLFLOW_AUTH_ADMIN_PASSWORD=PASSWORDS["admin"],
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        MLFLOW_ENABLE_AI_GATEWAY="false",
        MLFLOW_MODEL_CATALOG_URI="",
    ) as address:
        for name in ("first", "second"):
            requests.post(
                f"{address}/api/2.0/mlflow/users/create",
                json={"username": name, "password": PASSWORDS[name]},
                auth=("admin", PASSWORDS["admin"]),
            ).raise_for_status()
        yield address


@pytest.mark.whole_runs
def test_two_users_train_and_a_registered_model_outlives_the_workspace(
    server, tmp_path, cache, monkeypatch, capsys
):
    def sign_in(name):
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", name)
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", PASSWORDS[name])
        monkeypatch.setenv("HAR_HOME", str(tmp_path / name))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    ids = {}
    for name in ("first", "second"):
        sign_in(name)
        assert train.main([*QUICK, "tracking.register=wrist"]) == 0
        ids[name] = result(tmp_path / name / "runs/001-forest-demo")["mlflow_run_id"]
    said = capsys.readouterr()
    assert said.out.count("Registered as models:/wrist/1") == 1
    assert "You may not add a version to the registered model 'wrist'" in said.err
    assert "could not be updated" not in said.err
    client = open_store(Workspace.current()).client
    shown = [client.get_run(run_id) for run_id in ids.values()]
    experiments = [client.get_experiment(run.info.experiment_id).name for run in shown]
    assert experiments == ["har", "har-second"]
    assert [run.info.status for run in shown] == ["FINISHED"] * 2
    assert all(run.info.artifact_uri.startswith("mlflow-artifacts:") for run in shown)
    assert runs.main(["--delete", "001-forest-demo"]) == 0
    assert client.get_run(ids["second"]).info.lifecycle_stage == "deleted"

    sign_in("first")
    client.set_registered_model_alias("wrist", "champion", "1")
    samples = har.read("demo").to_frame().filter(regex="^(acc|gyro)_")[:600]
    expected = har.load(ids["first"]).probabilities(samples)
    shutil.rmtree(tmp_path / "first")

    sign_in("second")
    samples.to_csv("new.csv", index=False)
    assert predict.main(["models:/wrist/1", "new.csv", "--rate-hz", "50"]) == 0
    assert report.main(["models:/wrist@champion"]) == 0
    model = har.load("models:/wrist@champion")
    np.testing.assert_array_equal(model.probabilities(samples), expected)
    serve = "models", "serve", "-m", "models:/wrist@champion", "--env-manager", "local"
    with mlflow_command(tmp_path, unused_port(), *serve) as address:
        answer = requests.post(
            f"{address}/invocations",
            samples.to_csv(index=False),
            headers={"Content-Type": "text/csv"},
        )
    served = pd.DataFrame(answer.json()["predictions"])[model.classes]
    np.testing.assert_allclose(served, expected, atol=1e-4)

    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", "wrong")
    assert predict.main(["models:/wrist/1", "new.csv"]) == 1
    assert "Set MLFLOW_TRACKING_USERNAME" in capsys.readouterr().err
