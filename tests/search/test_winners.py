"""Searches that end in an ensemble or in the defaults, and folders that were tampered with."""

import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest

import har
from har import evaluate, report, sweep, train
from har.runs.workspace import sqlite_url
from har.search import search
from har.training.learner import Learner
from tests.support import mlflow_runs, result

QUICK = ["dataset=demo", "trainer.threads=1", "sweep=own.yaml", "sweep.name=s"]
OWN = """
base: [model=ridge, framing.length_s=8]
fidelity: 1.0
workers: 1
trials: 4
ensemble: 3
pruning: {name: none}
portfolio: [{input: short}, {input: hopeless}, {input: network}]
space:
  input:
    variants:
      long: []
      short: [framing.length_s=0.2, framing.hop_s=2, preprocess.rate_hz=25]
      hopeless: [framing.smooth_s=200, framing.length_s=2.56]
      network: [model=streamnet, model.width=16, trainer.max_epochs=1, framing.length_s=5,
        trainer.max_examples_per_epoch=800]
"""
FOLDER = Path("searches/s")


@pytest.fixture(autouse=True)
def _own_sweep(home):
    Path("own.yaml").write_text(OWN)


@pytest.mark.whole_runs
def test_an_ensemble_wins_and_is_a_run_like_any_other(home, monkeypatch, capsys):
    trained, fit = [], Learner.fit
    monkeypatch.setattr(Learner, "fit", lambda *given: trained.append(given[0]) or fit(*given))
    loaded, load = [], search.load_candidate
    monkeypatch.setattr(search, "load_candidate", lambda *a: loaded.append(a[0]) or load(*a))
    assert sweep.main(QUICK) == 0
    assert not loaded  # the workers handed them over
    said, won = capsys.readouterr().out, result(FOLDER)["winner"]
    assert pd.read_csv(FOLDER / "trials.csv").state[2] == "PRUNED"
    assert len(list(FOLDER.glob("trials/002/fits/*"))) == 1
    assert "3" in won["members"]
    # Only the linear members were fitted again, once each.
    assert [spec.blueprint.architecture for spec in trained] == ["ridge"] * (
        len(won["members"]) - 1
    )
    for words in ("An ensemble of", "against the defaults'", "luck", "best member", "ms for a"):
        assert words in said
    assert "val: timeline (optimistic)" in said
    *others, shown = mlflow_runs(home).values()
    assert len(others) == 5
    assert float(shown.data.params["model.members.0.weight"]) == max(won["members"].values())

    command = said.partition("Retrain the winner with:\n")[2]
    assert train.main([*shlex.split(command)[3:], "run_dir=again", "final=true"]) == 0
    assert result("again")["metrics"] == result(FOLDER)["metrics"]
    assert Path("again/model/model.onnx").exists()
    assert not list(Path().rglob("members"))

    model, data = har.load(FOLDER), har.read("demo")
    (fold,) = result(FOLDER)["folds"]
    scored = model.evaluate(data.only(fold["test"])).metrics["test/timeline_macro_f1"]
    assert scored == result(FOLDER)["metrics"]["test/timeline_macro_f1"]
    assert set(model.predict(data.only(fold["test"][:1])).label) == set(data.classes)
    assert np.allclose(model.probabilities(data.recordings[0].signal[:99]).sum(axis=1), 1)
    assert report.main([str(FOLDER), "again", "-o", "page.html"]) == 0
    assert "An ensemble of" in Path("page.html").read_text()
    assert evaluate.main([str(FOLDER), "demo"]) == 0


def test_with_too_little_time_the_defaults_stay_and_more_time_goes_on(capsys):
    assert sweep.main([*QUICK, "sweep.refit_in_time=true", "sweep.minutes=0.01"]) == 0
    assert "Time ran out before the defaults were validated" in capsys.readouterr().out
    assert train.main([*QUICK[:2], "model=ridge", "framing.length_s=8", "run_dir=plain"]) == 0
    assert result("plain")["metrics"] == result(FOLDER)["metrics"]
    assert "One person (7) validates" in capsys.readouterr().err

    assert sweep.main(["sweep.name=s"]) == 0
    assert "already finished" in capsys.readouterr().out
    assert sweep.main(["sweep.name=s", "sweep.minutes=9", "sweep.trials=2"]) == 0
    trials = pd.read_csv(FOLDER / "trials.csv")
    assert (list(trials.input), list(trials.state)) == (["long"] * 2, ["PRUNED", "COMPLETE"])


def test_one_validation_person_cannot_displace_the_defaults(capsys):
    assert sweep.main([*QUICK, "sweep.inner_folds=1", "sweep.trials=2"]) == 0
    assert "it takes 3 validation people to displace them" in capsys.readouterr().out
    assert result(FOLDER)["winner"]["trial"] == 0


def test_a_copy_goes_on_by_itself_and_a_deleted_winner_is_trained_again(home):
    quick = [*QUICK, "sweep.inner_folds=1"]
    assert sweep.main([*quick, "sweep.trials=1"]) == 0
    shutil.copytree(FOLDER, "searches/copy")
    assert sweep.main([*quick, "sweep.trials=2"]) == 0
    assert sweep.main(["sweep.name=copy", "sweep.trials=3"]) == 0
    studies = optuna.get_all_study_summaries(sqlite_url(home / "optuna.db"))
    assert [study.n_trials for study in studies] == [2, 3]
    records = [result(path.parent)["id"] for path in Path("searches").rglob("result.json")]
    assert len(set(records)) == len(records)

    before = result(FOLDER)
    shutil.rmtree(FOLDER / "best")
    assert sweep.main(["sweep.name=s"]) == 0
    assert result(FOLDER / "best")["metrics"] == before["metrics"]
    assert len(pd.read_csv(FOLDER / "trials.csv")) == 2


def test_the_advice_for_an_older_optuna_database_works(home, capsys):
    storage = optuna.storages.RDBStorage(sqlite_url(home / "optuna.db"))
    older = storage.get_all_versions()[1]
    storage.engine.dispose()
    with closing(sqlite3.connect(home / "optuna.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = ?", [older])
        database.execute("DROP INDEX ix_trials_study_id")  # all that the last step added
    assert sweep.main(QUICK) == 1
    url = shlex.split(capsys.readouterr().err.partition("optuna storage upgrade --storage ")[2])[0]
    optuna.storages.RDBStorage(url, skip_compatibility_check=True).upgrade()
    assert sweep.main([*QUICK, "sweep.trials=1", "sweep.inner_folds=1"]) == 0


def test_a_portfolio_with_a_stray_key_is_refused(capsys):
    Path("own.yaml").write_text(OWN.replace("{input: short}", "{inptu: short}"))
    assert sweep.main(QUICK) == 2
    assert "sweep.portfolio" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*aps")
def test_training_warns_of_a_class_that_validation_lacks():
    table = har.read("demo").to_frame()
    table = table[(table.subject != "7") | (table.label != "walking")]
    with pytest.warns(UserWarning, match="validat") as caught:
        har.fit(table, "model=ridge")
    assert any("validation people have no walking" in str(each.message) for each in caught)
