"""docs/tutorial.md, command by command, and then serving what it made."""

import importlib
import json
import os
import re
import shlex
import signal
import sys
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest

import har
from har.datasets.demo import simulate
from har.inference.bundle import load_bundle
from tests.support import ROOT, result, start, unused_port, wait_until

SHORTER = ["trainer.max_epochs=3"]


def post(port, body, kind="application/json"):
    address = f"http://127.0.0.1:{port}/invocations"
    request = urllib.request.Request(address, body.encode(), {"Content-Type": kind})
    with urllib.request.urlopen(request, timeout=60) as response:
        return pd.DataFrame(json.load(response)["predictions"])


def is_up(port):
    try:
        return urllib.request.urlopen(f"http://127.0.0.1:{port}/ping", timeout=5).status == 200
    except OSError:
        return False


@pytest.mark.whole_runs
def test_from_a_folder_of_csv_files_to_a_served_model(home):
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    commands = [shlex.split(line)[2:] for line in re.findall(r"^python -m .*", text, re.M)]
    steps = "example audit train report predict evaluate adapt evaluate export"
    assert [c[0] for c in commands] == [f"har.{step}" for step in steps.split()]
    for name, *arguments in commands:
        arguments += SHORTER if name == "har.train" else []
        assert importlib.import_module(name).main(arguments) == 0

    demo, labelled = simulate(), pd.read_csv("labelled.csv")
    new = demo.recordings[-1]
    at = np.searchsorted(labelled.end_s, np.arange(len(new)) / 50, "right")
    true = np.array([name.replace("standing", "other") for name in demo.classes])[new.labels]
    assert (labelled.label.to_numpy()[at] == true)[new.labels >= 0].mean() > 0.6
    days = pd.read_csv("days.csv")
    assert ",".join(days.columns) in text
    assert days.minutes.sum() == pytest.approx(len(new) / 50 / 60, abs=0.03)
    before, after = (result(run)["metrics"] for run in sorted(Path("runs").glob("0*")))
    assert before["test/timeline_accuracy"] < 0.6 < 0.8 < after["test/timeline_accuracy"]
    assert Path("labelled.png").stat().st_size > 10_000 < Path("audit.html").stat().st_size

    model, card = har.load("runs/mine"), load_bundle(Path("runs/mine/bundle")).card
    assert card.final
    assert card.scores["test/macro_f1"] == result("runs/mine")["metrics"]["test/macro_f1"]
    samples = pd.read_csv("study/new.csv").iloc[:700, 1:]
    expected = model.probabilities(samples)
    session = onnxruntime.InferenceSession("shipped/model.onnx")
    assert json.loads(session.get_modelmeta().custom_metadata_map["classes"]) == model.classes
    (exported,) = session.run(None, {"samples": samples.to_numpy(np.float32)})
    np.testing.assert_allclose(exported, expected, atol=1e-4)

    port, programs = unused_port(), f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    server = start(
        "mlflow",
        *(
            "models",
            "serve",
            "-m",
            f"runs:/{result('runs/mine')['mlflow_run_id']}/model",
            "-p",
            port,
        ),
        *("--env-manager", "local"),
        env=os.environ | {"PATH": programs},
        start_new_session=True,
    )
    try:
        wait_until(lambda: is_up(port), server, every_s=0.3)
        as_csv = post(port, samples.iloc[:, ::-1].to_csv(index=False), "text/csv")
        as_json = post(port, json.dumps({"inputs": samples.to_numpy().tolist()}))
        with pytest.raises(urllib.error.HTTPError) as refusal:
            post(port, samples.drop(columns="gyro_y").to_csv(index=False), "text/csv")
        assert b"missing: device_gyro_y" in refusal.value.read()
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.communicate()
    for served in (as_csv, as_json):
        np.testing.assert_allclose(served[model.classes], expected, atol=1e-4)
