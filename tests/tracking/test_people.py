"""What other stores are told about people, and what a deletion leaves of them."""

import json
import shutil
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import har
from har import files, runs, sweep, train
from har.runs.record import Record
from har.runs.workspace import Workspace, sqlite_url
from har.tracking.mirror import Mirror
from har.tracking.nameless import forget_people, lists_people
from har.tracking.pseudonyms import Pseudonyms, secret_of
from har.tracking.store import open_store
from tests.support import QUICK, ROOT, result
from tests.tracking.named_study import NAMES, names_in, write_study

SECRET = b"k" * 32
ANNA = Pseudonyms(SECRET).person("anna")


@pytest.fixture
def other_store(home, new_home, tmp_path, monkeypatch):
    """The folder of a database that is not the workspace's, and of its artifacts."""
    folder = new_home(tmp_path / "store")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_url(folder / "mlflow.db"))
    open_store(Workspace(home)).client.create_experiment("har", (folder / "files").as_uri())
    return folder


def shown(home, folder):
    return open_store(Workspace(home)).client.get_run(result(folder)["mlflow_run_id"])


def unpack_release(version, home):
    with tarfile.open(ROOT / f"tests/releases/{version}.tar.xz") as archive:
        archive.extractall(home, filter="data")


def test_a_pseudonym_holds_in_its_workspace_alone(tmp_path):
    (other := tmp_path / "other").mkdir()
    first, again, elsewhere = (
        Pseudonyms(secret_of(Workspace(folder))) for folder in (tmp_path, tmp_path, other)
    )
    assert first.person("anna") == again.person("anna") != elsewhere.person("anna")
    assert first.person("anna (session 5)") == f"{first.person('anna')} (session 5)"
    assert (tmp_path / "pseudonyms.key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("no_anna, ANNA2 noAnnaHere", f"no_{ANNA}, {ANNA}2 no{ANNA}Here"),
        ("mary, Mary_ONeil", ", ".join([Pseudonyms(SECRET).person("Mary O'Neil")] * 2)),
        ("001-forest fold 1 of a savanna, annals, s12", None),
    ],
)
def test_only_a_whole_name_in_a_label_is_replaced(text, expected):
    people = ["anna", "Mary O'Neil", "1", "001", "a", "s1"]
    assert Pseudonyms(SECRET, people).label(text) == (expected or text)


def test_only_settings_of_the_method_keep_their_text():
    names = Pseudonyms(SECRET, ["anna", "adam"])
    assert names.override("split.test=[anna]") == f"split.test=[{ANNA}]"
    assert names.setting("split", {"test": [1]}) == {"test": [names.person("1")]}
    for plain in ("optimizer=adam", "split=loso", "dataset.sensors=[acc]", "seed=1"):
        assert names.override(plain) == plain
    config = {"init": "zoe", "new_key": "zoe", "model": {"name": "own", "weights": "/home/zoe"}}
    assert names.setting("", config) == {
        "init": names.hidden("zoe"),
        "new_key": names.hidden("zoe"),
        "model": {"name": "own", "weights": names.hidden("/home/zoe")},
    }


def test_errors_warnings_and_unknown_fields_and_files_stay_at_home(home, other_store):
    record = Record(home / "runs/a")
    record.create(kind="run", name="a", tags={}, warnings=["benedikt naps"], new="cordelia")
    files.write_text(record.folder / "notes.txt", "dimitrios")
    record.end("failed", "Cannot read annabelle.csv")
    Mirror(Workspace(home)).catch_up()
    assert shown(home, record.folder).info.status == "FAILED"
    assert names_in(other_store) == {}


def test_a_comparison_hides_the_paths_that_it_varies(home, other_store, tmp_path):
    study = write_study(tmp_path)
    for name in NAMES[:2]:
        files.write_text(home / f"{name}.yaml", "rate_hz: 50\n")
    space = {"dataset.mapping": {"choices": [f"{name}.yaml" for name in NAMES[:2]]}}
    files.write_json(home / "own.yaml", {"mode": "compare", "workers": 1, "space": space})
    assert sweep.main([*study, "sweep=own.yaml", "sweep.name=s"]) == 0
    assert shown(home, "searches/s/trials/001").info.run_name.startswith("trial 1 dataset.mapping=")
    assert names_in(other_store) == {}


def test_short_names_leave_the_rest_of_a_row_as_it_is(home, other_store):
    assert train.main([*QUICK, "split=subjects", "split.test=[1]", "tracking.tags={pilot:1}"]) == 0
    run, one = (
        shown(home, "runs/001-forest-demo"),
        Pseudonyms(secret_of(Workspace(home))).person("1"),
    )
    assert run.info.run_name == (f"001-forest-demo model.trees=5 split=subjects split.test=[{one}]")
    assert (run.data.tags["pilot"], run.data.params["trainer.threads"]) == ("1", "1")
    assert {key.rpartition("/")[2] for key in run.data.metrics if "_subject/" in key} == {one}
    assert "--config-path runs/001-forest-demo" in run.data.tags["mlflow.note.content"]


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_runs_of_earlier_releases_arrive_without_their_people(version, home, other_store):
    unpack_release(version, home)
    Mirror(Workspace(home)).catch_up()
    run = shown(home, "runs/finished")
    people = {key.rpartition("/")[2] for key in run.data.metrics if "_subject/" in key}
    assert people == {Pseudonyms(secret_of(Workspace(home))).person("a")}
    sent = other_store / "files"
    for path in sent.rglob("*.json"):  # the archives' people are a, b, c and d
        assert not any(f'"{name}"' in path.read_text() for name in "abcd"), path
    bundle = sent / run.info.run_id / "artifacts/bundle"
    samples = np.random.default_rng(0).normal(size=(200, 6))
    expected = har.load("runs/finished").probabilities(samples)
    np.testing.assert_array_equal(har.load(bundle).probabilities(samples), expected)


def test_an_old_model_that_brings_har_gets_a_har_that_reads_its_new_bundle(home):
    unpack_release("0.2.0", home)
    shutil.copytree("runs/finished/bundle", "model/bundle")
    files.write_text(home / "model/code/har.zip", "of release 0.2.0")
    forget_people(home / "model")
    assert not lists_people(home / "model/bundle")
    source = zipfile.Path("model/code/har.zip", "har/inference/bundle.py").read_bytes()
    assert source == (ROOT / "har/inference/bundle.py").read_bytes()


@pytest.mark.whole_runs
def test_a_deletion_keeps_only_the_registered_model(home, tmp_path):
    study = write_study(tmp_path)
    assert train.main([*study, "run_dir=runs/benedikt", "tracking.register=m"]) == 0
    search = ["-m", "model.max_depth=2,3", "sweep.name=cordelia", "sweep.workers=1"]
    assert sweep.main([*study, *search, "sweep.inner_folds=1"]) == 0
    assert {"home/mlflow.db", "home/optuna.db"} <= names_in(home).keys()
    with closing(sqlite3.connect("mlflow.db")) as reader:  # keeps its log from being removed
        reader.execute("PRAGMA journal_mode=WAL")
        reader.execute("SELECT count(*) FROM runs").fetchall()
        assert runs.main(["--delete", "benedikt", "cordelia"]) == 0
        assert names_in(home) == {}
    (model,) = {path.parent for path in home.rglob("MLmodel")}
    assert all(model in path.parents for path in home.glob("mlartifacts/**/*.*"))
    assert har.load("models:/m/1").classes


def test_a_kept_model_of_an_earlier_release_forgets_its_people(home):
    unpack_release("0.2.0", home)
    assert train.main(["run_dir=runs/finished", "dataset.path=people", "tracking.register=m"]) == 0
    client, source = open_store(Workspace(home)).client, shown(home, "runs/decoded").info
    client.create_model_version("m", f"{source.artifact_uri}/model", source.run_id)
    assert runs.main(["--delete", "finished", "decoded"]) == 0
    assert [p.name for p in home.glob(f"mlartifacts/{source.run_id}/artifacts/*")] == ["model"]
    for version in "12":
        model = client.get_model_version_download_uri("m", version).removeprefix("file://")
        card = json.loads(Path(model, "bundle/bundle.json").read_bytes())["card"]
        assert card["subjects"]
        assert not {*"abcd"} & {*card["subjects"]}
        assert har.load(f"models:/m/{version}").classes == ["sitting", "walking"]


def test_a_run_leaves_the_workspaces_database_also_while_a_server_is_set(
    home, other_store, monkeypatch
):
    record = Record(home / "runs/annabelle")
    record.create(kind="run", name="annabelle", tags={})
    record.end("finished")
    Mirror(Workspace(home)).catch_up()
    with monkeypatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI")
        Mirror(Workspace(home)).catch_up()
    assert {"home/mlflow.db", "home/mlflow.db-servers"} <= names_in(home).keys()
    assert runs.main(["--delete", "annabelle"]) == 0
    assert names_in(home) == {}


@pytest.mark.parametrize("given", ["lnk", "runs/lnk/", "runs/lnk/result.json", "runs/all/mine"])
def test_nothing_is_deleted_through_a_link(given, home, tmp_path, capsys):
    Record(target := tmp_path / "theirs/mine").create(kind="run", name="a", tags={})
    files.write_text(target / "notes.txt", "mine")
    (home / "runs").mkdir()
    (home / "runs/lnk").symlink_to(target)
    (home / "runs/all").symlink_to(target.parent)
    assert runs.main(["--delete", given]) == 2
    assert "is a link" in capsys.readouterr().err
    assert sorted(path.name for path in target.iterdir()) == ["notes.txt", "result.json"]
    shutil.rmtree(home / "runs")
    (home / "runs").symlink_to(target.parent)
    assert runs.main(["--delete", "mine"]) == 0


@pytest.mark.parametrize("text", ['{"format": 1}', '{"format": "x"}', '{"loss": 1}', "[1]", ""])
def test_another_tools_result_is_refused_and_stops_nothing_else(text, home, capsys):
    files.write_text(home / "runs/theirs/result.json", text)
    Record(home / "runs/ours").create(kind="run", name="a", tags={})
    assert runs.main(["--delete", "theirs"]) == 2
    assert "is no run or search of har" in capsys.readouterr().err
    assert [path.name for path in (home / "runs/theirs").iterdir()] == ["result.json"]
    Mirror(Workspace(home)).catch_up()
    assert runs.main(["--delete", "ours"]) == 0


def test_a_run_id_names_its_run_and_not_one_that_mentions_it(home):
    for name, fields in {"a": {"command": "e" * 32}, "b": {"mlflow_run_id": "e" * 32}}.items():
        Record(home / "runs" / name).create(kind="run", name=name, tags={}, **fields)
    assert runs.main(["--delete", "e" * 32]) == 0
    assert [path.name for path in home.glob("runs/[ab]")] == ["a"]
