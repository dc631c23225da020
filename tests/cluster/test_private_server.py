"""What a real MLflow server on loopback holds of a study's people."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from mlflow import MlflowClient

import har
from har import evaluate, predict, report, runs, sweep, train
from har.runs.workspace import sqlite_url
from tests.cluster.test_shared_server import mlflow_command
from tests.support import result, unused_port
from tests.tracking.named_study import NAMES, names_in, write_study


@pytest.fixture
def server(new_home, tmp_path, monkeypatch):
    """The server's folder, with its database, its artifacts and its log."""
    folder = new_home(tmp_path / "server")
    with mlflow_command(
        folder,
        unused_port(),
        *("server", "--workers", "1", "--backend-store-uri", sqlite_url(folder / "mlflow.db")),
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        MLFLOW_ENABLE_AI_GATEWAY="false",
        MLFLOW_MODEL_CATALOG_URI="",
    ) as address:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        yield folder


@pytest.mark.whole_runs
def test_a_server_holds_no_name_unless_people_are_shared(
    server, tmp_path, cache, monkeypatch, capsys
):
    def work_in(name):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        monkeypatch.setenv("HAR_HOME", str(folder))
        monkeypatch.chdir(folder)

    study, client = write_study(tmp_path), MlflowClient()
    files = sorted(map(str, tmp_path.glob("annabelle*/*.csv")))
    work_in("cordelia")
    split = ["split=subjects", "split.test=[annabelle]", "split.val=[benedikt]"]
    labels = ["tracking.tags={left_out:Annabelle}", "tracking.register=wrist"]
    assert train.main([*study, *split, *labels, "run_dir=runs/notAnnabelle"]) == 0
    assert train.main([*study, "split=kfold", "split.folds=2", "run_dir=runs/folds"]) == 0
    assert evaluate.main(["models:/wrist/1", files[0], "-o", "runs/scored"]) == 0
    search = ["-m", "model.trees=2,3", "sweep.name=for-dimitrios", "sweep.workers=1"]
    search += ["sweep.inner_folds=1", "tracking.register=tuned"]
    assert sweep.main([*(a for a in study if "trees" not in a), *search]) == 0
    assert "MLflow could not" not in capsys.readouterr().err
    assert names_in(server) == {}
    pictures = {path.name for path in server.rglob("*.png")}
    assert "confusion.png" in pictures
    assert not pictures & {"timeline.png", "worst_subject.png", "suspect_labels.png"}
    assert not list(server.rglob("*.parquet"))

    assert runs.main(["--people"]) == 0
    lookup = dict(line.split()[::-1] for line in capsys.readouterr().out.splitlines())
    assert tuple(lookup) == NAMES
    folders = "runs/notAnnabelle", "runs/folds", "runs/scored", "searches/for-dimitrios"
    ids = [result(folder)["mlflow_run_id"] for folder in folders]
    for folder, run_id in zip(folders, ids, strict=True):
        metrics = client.get_run(run_id).data.metrics
        for name, scores in result(folder)["per_subject"]["test"].items():
            assert metrics[f"test_subject/accuracy/{lookup[name]}"] == scores["accuracy"]
    samples = har.read(files[0]).to_frame().filter(regex="^(acc|gyro)_")[:600]
    expected = har.load(folders[0]).probabilities(samples)

    work_in("elsewhere")
    np.testing.assert_array_equal(har.load(ids[0]).probabilities(samples), expected)
    for run in (*ids, "models:/tuned/1"):
        assert report.main([run]) == 0
        page = Path("report.html").read_text(encoding="utf-8")
        assert re.search(r"The worst subject is (\S+),", page)[1] in lookup.values()
        assert "Confusion matrix" in page
    assert report.main(ids[:2]) == 0

    work_in("cordelia")
    assert runs.main(["--delete", *folders]) == 0
    assert "but kept models:/wrist/1" in capsys.readouterr().out
    assert names_in(server) == {}
    left = [path for path in (server / "mlartifacts").rglob("*") if path.is_file()]
    assert all("models" in path.parts for path in left)
    assert sum(path.name == "MLmodel" for path in left) == 2

    work_in("elsewhere")
    shutil.rmtree(cache)
    np.testing.assert_array_equal(har.load("models:/wrist/1").probabilities(samples), expected)
    assert predict.main(["models:/tuned/1", files[0], "-o", "labels.csv"]) == 0

    assert train.main([*study, "repeats=2", "run_dir=open", "tracking.share_people=true"]) == 0
    found = {Path(path).name: names for path, names in names_in(server).items()}
    assert found["result.json"] == set(NAMES)
    assert {"mlflow.db", "outcomes.npz", "predictions.parquet"} <= found.keys()
    listed = client.list_artifacts(result("open")["mlflow_run_id"], "fits/repeat1_fold0")
    assert [entry.path for entry in listed] == ["fits/repeat1_fold0/outcomes.npz"]
