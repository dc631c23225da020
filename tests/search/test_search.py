import dataclasses
import shlex

import numpy as np
import optuna
import pandas as pd

from har import sweep, train
from har.config.compose import load_config
from har.datasets import demo
from har.runs.workspace import sqlite_url
from tests.support import SMALL, listed_files, mlflow_runs, result

SEARCH = ["-m", *SMALL, "trainer.max_epochs=3", "sweep=tiny.yaml"]
PICTURES = ["history.png", "importance.png", "settings.png"]


def trials(folder):
    return pd.read_csv(folder / "trials.csv").drop(columns="seconds")


def scrambled(dataset, subjects):
    rng = np.random.default_rng(0)

    def scramble(take):
        noise = rng.normal(0, 50, take.signal.shape).astype(np.float32)
        return dataclasses.replace(take, signal=noise, labels=rng.permutation(take.labels))

    takes = tuple(scramble(r) if r.subject in subjects else r for r in dataset.recordings)
    return dataclasses.replace(dataset, recordings=takes)


def test_a_search_never_sees_its_test_subjects(home, handed, monkeypatch, capsys):
    arguments = [*SEARCH, "sweep.trials=10", "sweep.pruning.startup_trials=2"]
    assert sweep.main([*arguments, "sweep.name=clean"]) == 0
    clean, spoilt = home / "searches/clean", home / "searches/spoilt"
    (fold,) = result(clean)["folds"]
    assert handed == [{*fold["train"], *fold["val"]}] * 10
    assert_is_a_whole_search(home, clean, capsys.readouterr().out)

    dataset = scrambled(demo.simulate(), fold["test"])
    monkeypatch.setattr(demo, "simulate", lambda: dataset)
    assert sweep.main([*arguments, "sweep.name=spoilt"]) == 0
    pd.testing.assert_frame_equal(trials(clean), trials(spoilt), check_exact=True)
    assert result(clean)["winner"] == result(spoilt)["winner"]
    weights = [(f / "best/bundle/weights.safetensors").read_bytes() for f in (clean, spoilt)]
    assert weights[0] == weights[1]
    assert result(clean)["metrics"]["test/accuracy"] > result(spoilt)["metrics"]["test/accuracy"]


def assert_is_a_whole_search(home, folder, output):
    assert [path.parent.name for path in folder.rglob("confusion.png")] == ["best"]
    table, stored = trials(folder), result(folder)
    assert table.stage.tolist() == ["coarse"] * 5 + ["fine"] * 3 + ["repeat"] * 2
    assert table.loc[0, ["model.dense", "optimizer.lr"]].tolist() == [71, 0.0026]
    assert set(table.state) == {"COMPLETE", "PRUNED"}
    assert stored["winner"]["value"] == table.value[8:].max()
    assert stored["times_tested"] == 1
    (study,) = optuna.get_all_study_summaries(sqlite_url(home / "optuna.db"))
    assert study.n_trials == 10

    parent, *nested = mlflow_runs(home).values()
    children = [r for r in nested if r.data.tags["mlflow.parentRunId"] == parent.info.run_id]
    *tried, refit = children
    assert [(run.info.status, run.data.tags.get("pruned")) for run in tried] == [
        ("KILLED", "true") if state == "PRUNED" else ("FINISHED", None) for state in table.state
    ]
    tested = [run for run in nested if any(key.startswith("test") for key in run.data.metrics)]
    assert tested == [refit]
    assert len(nested) == 11  # a finalist's two seeds are one row

    listed = listed_files(home, parent)
    assert set(listed) == {
        "best.yaml",
        "config.yaml",
        "defaults.yaml",
        "result.json",
        "trials.csv",
        "tables/per_class.json",
        "tables/per_subject.json",
        *PICTURES,
    }
    for run, trial in zip(tried, sorted(folder.glob("trials/*")), strict=True):
        weights = [p for p in trial.rglob("*") if p.suffix in (".ckpt", ".safetensors")]
        assert [p.name for p in weights] == ["best.ckpt"] * result(trial)["n_fits"]
        shown = {name for name in listed_files(home, run) if "ckpt" in name or "bundle" in name}
        assert shown == {p.relative_to(trial).as_posix() for p in weights}
        for name in shown:
            assert (home / "mlartifacts" / run.info.run_id / "artifacts" / name).samefile(
                trial / name
            )
    assert not list(folder.rglob("*.npy"))

    assert load_config(folder / "best.yaml") == load_config(folder / "best/config.yaml")
    command = output.partition("Retrain the winner with:\n")[2]
    assert train.main([*shlex.split(command)[3:], "run_dir=again"]) == 0
    assert result(home / "again")["metrics"] == result(folder / "best")["metrics"]


def test_two_workers_then_the_same_name_resumes_extends_or_refuses(home, monkeypatch, capsys):
    space = "sweep.space={loss:{choices:[ce,focal]},optimizer.lr:{choices:[0.00001,0.02,0.03]}}"
    arguments, folder = [*SEARCH, space, "sweep.name=é, [1]"], home / "searches/é, [1]"
    assert sweep.main([*arguments, "sweep.trials=1"]) == 0
    first, stored = trials(folder), result(folder)
    assert sweep.main([*arguments, "sweep.trials=1"]) == 0
    assert (len(mlflow_runs(home)), result(folder)) == (4, stored)

    assert sweep.main([*arguments, "sweep.trials=4", "sweep.workers=2"]) == 0
    pd.testing.assert_frame_equal(trials(folder)[:2], first)
    assert trials(folder).state.tolist() == ["COMPLETE"] * 5  # the defaults come on top
    assert result(folder)["winner"]["trial"] > 1  # its rate is far too low
    assert (result(folder)["times_tested"], result(folder / "best-1")["tags"]["trial"]) == (2, "1")
    assert "used its test subjects 2 times" in capsys.readouterr().err

    assert sweep.main([*arguments, "sweep.fidelity=0.5"]) == 2
    assert "sweep.fidelity was 1.0, now 0.5" in capsys.readouterr().err
    assert sweep.main([*arguments, "loss=ce,focal,class_balanced"]) == 2
    assert "sweep.space.loss.choices was" in capsys.readouterr().err
    swapped = "sweep.space={optimizer.lr:{choices:[0.00001,0.02,0.03]},loss:{choices:[ce,focal]}}"
    assert sweep.main([*arguments, swapped]) == 2
    assert "in another order" in capsys.readouterr().err
    dataset = scrambled(demo.simulate(), ["2"])
    monkeypatch.setattr(demo, "simulate", lambda: dataset)
    assert sweep.main(arguments) == 2
    assert "on other data" in capsys.readouterr().err


def test_a_search_in_which_every_trial_fails_stops_early_and_says_why(home, capsys):
    hopeless = ["optimizer.lr=1e30", "sweep.trials=50", "sweep.name=s"]
    assert sweep.main([*SEARCH, *hopeless]) == 1
    assert "All 5 trials failed. The last: The loss became NaN" in capsys.readouterr().err
    assert [run.info.status for run in mlflow_runs(home).values()] == ["FAILED"] * 6
