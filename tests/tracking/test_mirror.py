import csv
import os
import shutil
import subprocess
import sys
import threading

import pytest

from har import files, train, ui
from har.runs.record import Record
from har.runs.result import Result
from har.runs.workspace import Workspace
from har.tracking import view
from har.tracking.mirror import Mirror
from har.tracking.publisher import Publisher
from har.tracking.store import open_store, without_passwords
from tests.support import ONE_VALIDATES, TINY, listed_files, mlflow_runs, result


@pytest.mark.whole_runs
def test_a_run_is_whole_in_mlflow(home):
    assert train.main([*TINY, "loss=focal"]) == 0
    ((name, run),) = mlflow_runs(home).items()
    client, folder = open_store(Workspace(home)).client, home / "runs/001-hatrnet-demo"

    assert name.startswith("001-hatrnet-demo ")
    assert name.endswith(" loss=focal")
    assert (run.info.status, run.data.tags["simulated"]) == ("FINISHED", "true")
    assert (run.data.params["loss.gamma"], run.data.params["model.filters"]) == ("2.0", "4")
    assert result(folder)["metrics"].items() <= run.data.metrics.items()
    assert {"test_class/f1/walking", "test_subject/accuracy/6"} <= set(run.data.metrics)
    curve = client.get_metric_history(run.info.run_id, "val/loss")
    history = Record(folder / "fits/repeat0_fold0").history()
    assert [(m.step, m.value) for m in curve] == [
        (row["epoch"], row["val/loss"]) for row in history
    ]
    assert set(listed_files(home, run)) >= {
        "config.yaml",
        "result.json",
        "predictions.parquet",
        "confusion.png",
        "timeline.png",
        "curves.png",
        "per_class.csv",
        "per_subject.csv",
        "bundle/bundle.json",
        "bundle/weights.safetensors",
        "fits/repeat0_fold0/checkpoints/best.ckpt",
        "fits/repeat0_fold0/checkpoints/last.ckpt",
    }


def test_a_failure_is_recorded_with_its_cause(home, capsys):
    assert train.main([*TINY, "optimizer.lr=1e30"]) == 1
    (run,) = mlflow_runs(home).values()
    assert (run.info.status, result(home / "runs/001-hatrnet-demo")["status"]) == (
        "FAILED",
        "failed",
    )
    assert "NaN" in run.data.tags["error"]
    assert "Lower optimizer.lr" in capsys.readouterr().err


@pytest.mark.whole_runs
def test_a_failure_after_training_is_recorded_and_a_rerun_clears_it(home, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("har.reporting.plots.plot_curves", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            train.main([*TINY, "run_dir=a"])
    (run,) = mlflow_runs(home).values()
    assert (run.info.status, run.data.tags["error"][:17]) == ("FAILED", "ZeroDivisionError")
    assert train.main([*TINY, "run_dir=a"]) == 0
    (run,) = mlflow_runs(home).values()
    assert (run.info.status, run.data.tags.get("error")) == ("FINISHED", None)


def test_a_server_that_is_down_loses_no_run_and_shows_no_password(home, serve, monkeypatch, capsys):
    address = serve(lambda handler: handler.send_error(503))
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", address.replace("//", "//me:hunter2@"))
        assert train.main([*TINY, "repeats=2"]) == 0
    warning = capsys.readouterr().err
    assert warning.count("MLflow could not be updated") == 1
    assert "hunter2" not in warning
    assert mlflow_runs(home) == {}

    for _ in range(2):
        Mirror(Workspace(home)).catch_up()
    parent, *fits = mlflow_runs(home).values()
    assert [run.info.status for run in [parent, *fits]] == ["FINISHED"] * 3
    assert parent.info.run_id == result(home / "runs/001-hatrnet-demo")["mlflow_run_id"]

    open_store(Workspace(home)).client.delete_run(fits[0].info.run_id)
    Mirror(Workspace(home)).catch_up()
    assert len(mlflow_runs(home)) == 2


def test_an_address_with_no_scheme_is_quoted_without_its_password(home, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "me:hunter2@127.0.0.1/x")
    assert ui.main(["--no-browser"]) == 1
    assert "'me:***@127.0.0.1/x'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "address", ["http://me:{}@host:5000", "postgresql://host/x?password={}&sslmode=require"]
)
@pytest.mark.parametrize("password", ["hunter2", "//a:b@c"])
def test_only_the_password_is_hidden(address, password):
    assert without_passwords(f"at {address.format(password)}") == f"at {address.format('***')}"


def test_a_twin_that_a_hung_server_made_late_is_removed(home):
    record, mirror = Record(home / "runs/a"), Mirror(Workspace(home))
    record.create(kind="run", name="a", tags={})
    mirror.sync(record)
    mirror.store.client.create_run(
        mirror.store.experiment("har"), tags=view.tags(record), run_name="a"
    )
    record.end("finished")
    Mirror(Workspace(home)).catch_up()
    (run,) = mlflow_runs(home).values()
    assert (run.info.run_id, run.info.status) == (record.result.mlflow_run_id, "FINISHED")


def test_a_workspace_with_an_awkward_name_can_be_made_and_moved(tmp_path, monkeypatch, capsys):
    old, new = tmp_path / "é, [1] #a?b %41", tmp_path / "moved"
    monkeypatch.setenv("HAR_HOME", str(old))
    assert train.main(TINY) == 0
    assert list(tmp_path.iterdir()) == [old]
    shutil.move(old, new)
    monkeypatch.setenv("HAR_HOME", str(new))
    assert train.main(TINY) == 0
    assert list(tmp_path.iterdir()) == [new]
    runs = mlflow_runs(new).values()
    assert ["timeline.png" in listed_files(new, run) for run in runs] == [True, True]
    assert capsys.readouterr().err == 2 * ONE_VALIDATES


def test_awkward_names_stay_distinct_and_inert(tmp_path):
    table = {"a+b": {"f1": 0.1}, "a@b": {"f1": 0.2}, "..": {"f1": 0.3}}
    assert view.final_metrics(Result.model_construct(per_class={"test": table})) == {
        "test_class/f1/a_b": 0.1,
        "test_class/f1/a_b_": 0.2,
        "test_class/f1/_": 0.3,
    }
    files.write_csv(tmp_path / "t.csv", [{"class": "=1+1", "score": -1}])
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))[1] == ["'=1+1", "-1"]


def test_telemetry_is_off():
    """In a bare environment, since MLflow hides its telemetry from tests and CI by itself."""
    ask = "from mlflow.telemetry.utils import is_telemetry_disabled as off; print(off())"
    bare = {key: os.environ[key] for key in ("PATH", "SYSTEMROOT") if key in os.environ}
    done = subprocess.run(
        [sys.executable, "-c", f"import har; {ask}"], env=bare, capture_output=True, text=True
    )
    assert done.stdout == "True\n"


def test_a_record_that_is_gone_for_a_moment_is_sent_again_without_a_warning(home, caplog):
    record, mirror = Record(home / "runs/a"), Mirror(Workspace(home))
    record.create(kind="run", name="a", tags={})
    attempts, arrived = [], threading.Event()

    def sync(own):
        attempts.append(own)
        if len(attempts) == 1:
            _ = own.child("best").result
        arrived.set()

    mirror.sync, mirror.outdated = sync, lambda _: []
    sending = Publisher(mirror, record)
    sending.sync(record)
    assert arrived.wait(60)
    sending.close()
    assert "missing" not in caplog.text
