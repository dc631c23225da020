"""The two promises: each archive here was written by a release, and is never made anew."""

import json
import tarfile
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import torch

import har
from har import adapt, export, predict, report, sweep, train
from har.inference.bundle import load_bundle, save_bundle
from har.inference.card import marked
from har.runs.record import Record
from har.runs.workspace import Workspace
from har.tracking.mirror import Mirror
from har.tracking.store import open_store
from har.training import checkpoints
from tests.releases.storing import FOLDER, surface, unknown_seconds
from tests.support import listed_files, mlflow_runs, result

ARCHIVES = sorted(FOLDER.glob("*.tar.xz"))


since_ensembles = pytest.mark.parametrize(
    "release",
    [a for a in ARCHIVES if a.name != "0.1.0.tar.xz"],
    indirect=True,
    ids=lambda a: a.name,
)


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("HAR_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("release.json").read_text())


def test_this_version_is_stored():
    assert FOLDER / f"{har.__version__}.tar.xz" in ARCHIVES


def test_no_public_name_has_gone(release):
    assert set(release["surface"]) - set(surface()) == set()


def test_its_models_give_the_same_probabilities(release):
    expected = dict(np.load("expected.npz"))
    samples = expected.pop("samples")
    assert len(expected) > 30
    for name, then in expected.items():
        now = har.load(name).probabilities(samples)
        np.testing.assert_allclose(now, then, atol=1e-5, rtol=0, err_msg=name)


def test_a_stored_mlflow_model_that_is_not_onnx_is_served_by_this_har(home):
    # The archive leaves out the copy of har's source, which an installed har comes before.
    with tarfile.open(FOLDER / "served/0.2.0.tar.xz") as archive:
        archive.extractall(home, filter="data")
    then = np.load("expected.npz")
    samples = pd.DataFrame(then["samples"], columns=then["channels"])
    now = mlflow.pyfunc.load_model("model").predict(samples)
    np.testing.assert_allclose(now, then["probabilities"], atol=1e-5, rtol=0)


def test_its_bundles_are_saved_again_without_names_and_still_know_their_people(release):
    paths = [
        *Path("bundles").glob("adapted*/bundle.json"),
        Path("runs/finished/bundle/bundle.json"),
    ]
    for path in paths:
        stored = json.loads(path.read_bytes())
        stored["card"]["subjects"] = people = ["Zo\u00eb Quill", "07"]
        for member in stored.get("members", ()):
            member["card"]["subjects"] = people
        path.write_text(json.dumps(stored))
        save_bundle(load_bundle(path.parent), Path("again"))
        assert not any(b"Quill" in file.read_bytes() for file in Path("again").iterdir())
        asked = ["zo\u00eb_quill", "7.0", "8"]
        assert marked(asked, load_bundle(Path("again")).card.subjects) == asked[:2]


def test_its_run_labels_exports_and_is_compared_with_its_search_and_its_rerun(release):
    old, (search,) = result("runs/finished"), Path("searches").glob("streamnet-*")
    rerun = ["--config-path", "runs/finished", "dataset.path=people", "final=false", "run_dir=new"]
    rerun += ["tracking.name=again", "tracking.tags={a:1}"]
    assert train.main(rerun) == export.main(["runs/finished"]) == 0
    assert predict.main([old["mlflow_run_id"], "people/a.csv"]) == 0
    assert report.main(["runs/finished", str(search), "new"]) == 0

    assert set(pd.read_csv("predicted.csv").label) <= {"sitting", "walking"}
    assert len(pd.read_csv("report_tables/ranking.csv")) == 3
    assert old.keys() - {"final"} <= result("new").keys()
    assert old["metrics"].keys() <= result("new")["metrics"].keys()


def test_its_stopped_run_resumes(release):
    fit = Record(Path("runs/stopped")).fit(0, 0)
    (first,) = fit.history()
    # A loss that no epoch trained anew would have.
    checkpoint = checkpoints.read(path := fit.folder / "checkpoints/last.ckpt")
    checkpoint["history"][0]["train/loss"] = first["train/loss"] = 123.0
    torch.save(checkpoint, path)

    assert train.main(release["typed"]["stopped"]) == 0
    assert (fit.history()[0], len(fit.history())) == (first, 3)


def test_the_same_command_extends_its_search_and_mlflow_keeps_every_run(release):
    (search,), home = Path("searches").glob("streamnet-*"), Path.cwd()
    before, shown = pd.read_csv(search / "trials.csv"), mlflow_runs(home)
    assert sweep.main([*release["typed"]["search"], "sweep.trials=3"]) == 0

    after = pd.read_csv(search / "trials.csv")
    assert len(after) == 3
    pd.testing.assert_frame_equal(after.iloc[:2][before.columns], before)
    now = {run.info.run_id: run for run in mlflow_runs(home).values()}
    assert {run.info.run_id for run in shown.values()} < now.keys()
    finished = now[result("runs/finished")["mlflow_run_id"]]
    assert "bundle/weights.safetensors" in listed_files(home, finished)


def test_its_workspace_opens_with_every_run_once_and_they_gain_a_score(release):
    home, (search,) = Path.cwd(), Path("searches").glob("streamnet-*")
    client, before = open_store(Workspace(home)).client, mlflow_runs(home)
    finished = result("runs/finished")["mlflow_run_id"]
    client.set_tag(finished, "mlflow.note.content", "My note")
    client.set_tag(finished, "dataset", "pilot")
    for _ in range(2):
        Mirror(Workspace(home)).catch_up()

    after = mlflow_runs(home)
    assert {n: run.info.run_id for n, run in after.items()} == {
        n: run.info.run_id for n, run in before.items()
    }
    for name, run in after.items():
        assert before[name].data.metrics.items() <= run.data.metrics.items()
        assert Path(run.data.tags["har.folder"]).is_relative_to(home)
        if run.data.tags["kind"] != "search":
            assert before[name].data.params.items() <= run.data.params.items()
    scores = {run.info.run_id: run.data.metrics.get("score") for run in after.values()}
    for folder in ("runs/finished", search, search / "best"):
        stored = result(folder)
        assert scores[stored["mlflow_run_id"]] == stored["metrics"]["test/timeline_macro_f1"]
    for trial in pd.read_csv(search / "trials.csv").itertuples():
        own = result(search / f"trials/{trial.number:03}")["mlflow_run_id"]
        assert scores[own] == pytest.approx(trial.value)
    tags = client.get_run(finished).data.tags
    assert (tags["mlflow.note.content"], tags["dataset"]) == ("My note", "pilot")


@pytest.mark.whole_runs
def test_its_finished_search_can_be_registered(release):
    (search,) = Path("searches").glob("streamnet-*")
    assert (
        sweep.main([*release["typed"]["search"], "tracking.register=old", "tracking.tags={a:1}"])
        == 0
    )
    assert len(pd.read_csv(search / "trials.csv")) == 2
    assert har.load("models:/old/1").classes == har.load(search).classes


@since_ensembles
def test_its_models_flag_the_same_movement_as_unknown(release):
    for model, then in release["flagged"].items():
        assert 10 < unknown_seconds(model) == pytest.approx(then, abs=0.5)


@since_ensembles
def test_its_ensemble_and_adapted_models_export_and_adapt_further(release):
    assert sweep.main(release["typed"]["ensemble"]) == export.main(["searches/ensemble"]) == 0
    assert len(pd.read_csv("searches/ensemble/trials.csv")) == 3
    assert export.main(["bundles/adapted_ensemble", "-o", "shipped"]) == 0
    assert adapt.main(["bundles/adapted_network", "people/a.csv", "-o", "again"]) == 0
    assert har.load("again").classes == ["sitting", "walking", "shaking"]


@since_ensembles
def test_its_adapted_model_still_refuses_to_be_scored_on_its_own_seconds(release):
    old = har.load("bundles/adapted_forest")
    for model in (old, har.load(old.save("again"))):
        with pytest.raises(har.HarError, match="holds signal that this model was adapted on"):
            model.evaluate("unusual.csv")
        with pytest.warns(UserWarning, match="adapted on signal in unusual"):
            model.predict("unusual.csv")


def test_its_model_knows_a_training_file_by_its_name(release):
    person = result("runs/finished")["folds"][0]["train"][0]
    Path(f"people/{person}.csv").rename(f"{person}.csv")  # away from the mapping that names it
    data = har.read(f"{person}.csv", rate_hz=25)
    assert data.subjects == [""]
    with pytest.warns(UserWarning, match=f"validated on the subjects {person},"):
        assert "leaky" in har.load("runs/finished").evaluate(data).tags
