"""What a row in MLflow says, and what happens to it afterwards."""

import json
import math
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, nullcontext

import pytest

from har import files, runs, sweep, train, ui
from har.config.compose import save_config
from har.runs.record import Record
from har.runs.workspace import Workspace, sqlite_url
from har.tracking import facts, view
from har.tracking.mirror import Mirror
from har.tracking.store import _place, open_store
from tests.support import QUICK, listed_files, mlflow_runs, result

FIRST = "runs/001-forest-demo"


def client_of(home):
    return open_store(Workspace(home)).client


def ended(folder, **fields):
    record = Record(folder)
    record.create(kind="run", name=folder.name, tags={}, **fields)
    record.end("finished")
    return record


def test_a_run_takes_its_experiment_name_and_tags_and_keeps_the_users_edits(home, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "from the environment")
    named = ["tracking.name=Été, [1]", "tracking.tags={pilot:2,checked:false,site:a}"]
    assert train.main([*QUICK, *named, "tracking.experiment=l'étude"]) == train.main(QUICK) == 0
    client = client_of(home)
    first, second = (
        client.get_run(result(f)["mlflow_run_id"]) for f in sorted(home.glob("runs/0*"))
    )
    experiments = [client.get_experiment(run.info.experiment_id).name for run in (first, second)]
    assert experiments == ["l'étude", "from the environment"]
    assert first.info.run_name == "Été, [1]"
    assert {"pilot": "2", "checked": "false"}.items() <= first.data.tags.items()
    assert not [key for key in first.data.params if key.startswith("tracking")]
    (used,) = first.inputs.dataset_inputs
    assert used.dataset.name == "demo"
    assert result(FIRST)["data_fingerprint"].startswith(used.dataset.digest)

    run_id, edits = first.info.run_id, {"mlflow.note.content": "Mine", "pilot": "3", "mine": "1"}
    for key, value in edits.items():
        client.set_tag(run_id, key, value)
    client.delete_tag(run_id, "checked")
    client.update_run(run_id, name="Renamed")
    client.rename_experiment(first.info.experiment_id, "renamed too")
    assert train.main([f"run_dir={FIRST}", "tracking.tags={pilot:4,checked:true,site:b}"]) == 0
    after = client.get_run(run_id)
    assert (edits | {"site": "b"}).items() <= after.data.tags.items()
    assert (after.info.run_name, "checked" in after.data.tags) == ("Renamed", False)
    assert client.get_experiment_by_name("l'étude") is None


@pytest.mark.parametrize(
    ("command", "setting", "message"),
    [
        (train, "tracking.register=a/b", "none of /"),
        (train, "tracking.tags={leaky:no}", "sets the tag 'leaky' itself"),
        (train, "tracking.tags=[a]", "tracking.tags"),
        (train, "tracking.experiment=", "has no value"),
        (train, "tracking.experimnt=a", "Did you mean 'tracking.experiment'"),
        (train, "tracking.tags.a=1", "tracking.tags={a:VALUE}"),
        (sweep, "sweep=sensors tracking.register=m", "a comparison names no winner"),
        (sweep, "tracking.tags={a:1},{a:2}", "tracking"),
    ],
)
def test_bad_tracking_settings_are_refused_before_training(command, setting, message, home, capsys):
    assert command.main([*QUICK, *setting.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(home.glob("*/*/result.json"))


@pytest.mark.parametrize(
    ("objective", "status", "error", "score", "begins"),
    [
        ("val/macro_f1", "finished", None, 0.9, "A trial. "),
        ("val/loss", "finished", None, math.exp(-2), "A trial. "),
        ("val/macro_f1", "running", None, 0, "A trial that has not met all"),
        ("val/macro_f1", "pruned", None, 0, "    Stopped early: its score was behind"),
        ("val/macro_f1", "pruned", "time ran out", 0, "    Stopped early: time ran out."),
        ("val/macro_f1", "failed", "it hung. " * 30, 0, "    Failed: it hung."),
    ],
)
def test_only_a_finished_trial_has_a_score_and_any_other_says_why(
    objective, status, error, score, begins, tmp_path
):
    save_config(tmp_path / "config.yaml", {"sweep": {"objective": objective}})
    (search := Record(tmp_path)).create(kind="search", name="s", tags={})
    trial = search.child("trials", "000")
    trial.create(kind="run", name="t", tags={}, metrics={"val/macro_f1": 0.9}, val_loss=2.0)
    trial.update(status=status, error=error)
    assert facts.score(trial)[0] == pytest.approx(score)
    description = view.editable_tags(trial)["mlflow.note.content"]
    assert description.startswith(begins)
    assert max(map(len, description.splitlines())) <= 90


@pytest.mark.whole_runs
def test_a_searchs_row_follows_its_winner(home):
    search = [
        *QUICK,
        "sweep=tiny.yaml",
        "sweep.name=s",
        "sweep.sampler=grid",
        "tracking.tags={a:1,b:2}",
    ]
    (home / "tiny.yaml").write_text(
        "space: {model.max_depth: {choices: [1, 12]}}\nworkers: 1\ninner_folds: 1\n"
        "stages: [{name: all, share: 1.0}]\nfinalists: {count: 0}\npruning: {name: none}\n"
    )
    shown = []
    for n_trials in (1, 2):
        assert sweep.main([*search, f"sweep.trials={n_trials}", "tracking.register=m"]) == 0
        row = mlflow_runs(home)["search s"]
        shown.append((row.data.params["model.max_depth"], row.data.tags["changed"]))
    assert shown == [("1", "model.max_depth=1"), ("12", "model.max_depth=12")]
    assert {run.data.tags["b"] for run in mlflow_runs(home).values()} == {"2"}
    assert row.data.tags["warnings"] == "simulated, retested"
    assert "tracking.register" not in row.data.tags["mlflow.note.content"]
    newest = client_of(home).get_model_version("m", "2")
    assert newest.run_id == result("searches/s/best")["mlflow_run_id"]

    assert runs.main(["--delete", "searches/s/best"]) == 2
    assert runs.main(["--delete", "s"]) == 0
    assert (mlflow_runs(home), list(home.glob("searches/*"))) == ({}, [])
    with closing(sqlite3.connect("optuna.db")) as studies:
        assert studies.execute("SELECT count(*) FROM studies").fetchone() == (0,)


@pytest.mark.whole_runs
def test_a_deleted_run_frees_its_files_but_not_its_number(home, capsys):
    assert train.main(QUICK) == train.main(QUICK) == 0
    shutil.copytree(FIRST, "runs/copy")
    (home / "mine").mkdir()
    assert runs.main(["--delete", FIRST, "mine"]) == 2
    assert runs.main(["--delete", "002-forest-demo", "copy"]) == 0
    assert [name[:3] for name in mlflow_runs(home)] == ["001"]
    assert len(list(home.glob("mlartifacts/**/weights.safetensors"))) == 3  # its fit, run and model
    assert train.main(QUICK) == 0
    capsys.readouterr()
    assert runs.main([]) == 0
    score = f"{100 * result(FIRST)['metrics']['test/timeline_macro_f1']:.1f}"
    listed = [line.split() for line in capsys.readouterr().out.splitlines()[1:-1]]
    assert listed == [
        [f"{number}-forest-demo", score, "forest", "demo", "holdout", "finished", "simulated"]
        for number in ("001", "003")
    ]


def test_a_run_is_kept_while_mlflow_cannot_delete_it(home, serve, monkeypatch, capsys):
    ended(home / "runs/a")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", serve(lambda handler: handler.send_error(503)))
    assert runs.main(["--delete", "a"]) == 1
    assert "is kept" in capsys.readouterr().err
    assert result("runs/a")["status"] == "finished"


def test_what_mlflow_gc_removed_stays_away_but_a_new_database_gets_it(home):
    gone, _ = ended(home / "runs/gone"), ended(home / "runs/kept")
    Mirror(Workspace(home)).catch_up()
    client_of(home).delete_run(gone.result.mlflow_run_id)
    uri = sqlite_url(home / "mlflow.db")
    gc = [sys.executable, "-m", "mlflow", "gc", "--backend-store-uri", uri, "--tracking-uri", uri]
    subprocess.run(gc, check=True, capture_output=True)
    gone.update(error=None)
    Mirror(Workspace(home)).catch_up()
    assert list(mlflow_runs(home)) == ["kept"]

    elsewhere = home / "elsewhere"
    shutil.copytree(home / "runs", elsewhere / "runs")
    Mirror(Workspace(elsewhere)).catch_up()
    assert sorted(mlflow_runs(elsewhere)) == ["gone", "kept"]


def test_a_catch_up_reads_only_what_has_changed(home, monkeypatch):
    records = [ended(home / f"runs/{name}") for name in "abc"]
    Mirror(Workspace(home)).catch_up()
    records[1].update(tracking={"tags": {"late": "1"}})
    read, plain = set(), files.read_json
    monkeypatch.setattr(files, "read_json", lambda p, n: read.add(p.parent.name) or plain(p, n))
    Mirror(Workspace(home)).catch_up()
    assert read == {"b"}
    assert mlflow_runs(home)["b"].data.tags["late"] == "1"


def test_folders_follow_a_moved_workspace_and_a_renamed_run(new_home, tmp_path):
    old, new = new_home(tmp_path / "old"), tmp_path / "new"
    mirror = Mirror(Workspace(old))
    for name in ("runs/a", "beside"):
        mirror.settle(ended(old / name))
    old.rename(new)
    (new / "runs/a").rename(new / "runs/b")
    Mirror(Workspace(new)).catch_up()
    folders = {run.data.tags["har.folder"] for run in mlflow_runs(new).values()}
    assert folders == {str(new / "runs/b"), str(new / "beside")}


@pytest.mark.whole_runs
def test_a_file_that_cannot_be_uploaded_blocks_no_other(home, monkeypatch, capsys):
    place = _place

    def refusing(content, target):
        if target.name == "config.yaml":
            raise ValueError("too large")
        place(content, target)

    with monkeypatch.context() as patch:
        patch.setattr("har.tracking.store._place", refusing)
        assert train.main([*QUICK, "repeats=2", "tracking.register=m"]) == 0
    assert capsys.readouterr().err.count("did not take the file config.yaml") == 1
    run = client_of(home).get_run(result(FIRST)["mlflow_run_id"])
    assert (run.info.status, run.data.tags["missing_files"]) == ("FINISHED", "config.yaml")
    assert {"timeline.png", "tables/per_class.json"} <= set(listed_files(home, run))
    assert result(FIRST)["registered"] == "models:/m/1"

    Mirror(Workspace(home)).catch_up()
    run = client_of(home).get_run(run.info.run_id)
    assert "config.yaml" in listed_files(home, run)
    assert "missing_files" not in run.data.tags
    assert len(client_of(home).search_model_versions()) == 1
    tables = json.loads(run.data.tags["mlflow.loggedArtifacts"])
    assert [table["path"] for table in tables] == [
        "tables/per_class.json",
        "tables/per_subject.json",
    ]


def test_the_advice_for_an_old_database_keeps_its_notes(home, tmp_path, capsys):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    Mirror(Workspace(home)).settle(record := ended(home / "runs/a"))
    client_of(home).set_tag(record.result.mlflow_run_id, "mine", "kept")
    shutil.copytree(home, old := tmp_path / "old")  # MLflow checks a database once per process
    command.downgrade(_get_alembic_config(sqlite_url(old / "mlflow.db")), "-1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAR_HOME", str(old))
        assert ui.main(["--no-browser"]) == 1
    advice = capsys.readouterr().err
    assert "move it away" not in advice.lower()
    upgrade = advice.partition("run: ")[2].split()
    subprocess.run([sys.executable, "-m", *upgrade], check=True, capture_output=True)
    assert mlflow_runs(old)["a"].data.tags["mine"] == "kept"


def test_a_read_only_database_is_not_to_be_moved_away(home, monkeypatch, capsys):
    """The fault is injected, since no file is read-only to root."""
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda p, **_: connect(f"file:{p}?mode=ro", uri=True))
    monkeypatch.setattr("har.tracking.server.serving", lambda *_: nullcontext(lambda: None))
    assert ui.main(["--no-browser"]) == 0  # what it holds can still be shown
    advice = capsys.readouterr().err
    assert "readonly database" in advice
    assert "writable" in advice
    assert "move it away" not in advice.lower()
