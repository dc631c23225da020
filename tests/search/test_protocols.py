"""Nested search, inner folds, two objectives, and what workers share."""

import io
import re

import numpy as np
import optuna
import pandas as pd
import pytest
import torch
from rich.console import Console

from har import sweep, terminal
from har.config.compose import compose_config
from har.datasets import demo
from har.runs import sharing
from har.runs.plan import make_plan
from har.runs.record import Record
from har.runs.workspace import sqlite_url
from har.signals.framing import frame
from har.signals.frontend import CPU, Frontend
from tests.support import TINY, listed_files, mlflow_runs, result

SEARCH = ["-m", *TINY, "sweep=tiny.yaml", "sweep.name=s"]


def test_a_nested_search_tests_each_folds_own_winner_on_people_it_never_saw(home, handed, capsys):
    arguments, folder = [*SEARCH, "split=kfold", "split.folds=2"], home / "searches/s"
    assert sweep.main([*arguments, "sweep.trials=2"]) == 0
    stored, output = result(folder), capsys.readouterr().out
    everyone = set(demo.simulate().subjects)
    seen = [everyone - set(fold["test"]) for fold in stored["folds"]]
    assert handed == [seen[0]] * 2 + [seen[1]] * 2 + [everyone] * 2
    assert (
        output.index("Cost: 3 searches")
        < output.index("up to 6 trials")
        < output.index("trial   0")
    )

    inner = [folder / "folds/00", folder / "folds/01"]
    table = pd.read_csv(folder / "folds.csv")
    assert table.val.tolist() == pytest.approx(
        [pd.read_csv(f / "trials.csv").value.max() for f in inner]
    )
    assert table.test.tolist() == pytest.approx(
        [result(f / "best")["metrics"]["test/macro_f1"] for f in inner]
    )
    parts = pd.concat(pd.read_parquet(f / "best/predictions.parquet") for f in inner)
    assert stored["metrics"]["test/accuracy"] == pytest.approx(
        (parts.true == parts.predicted).mean()
    )
    pooled = pd.read_parquet(folder / "predictions.parquet")
    assert pooled.groupby("fold").subject.agg(set).tolist() == [everyone - s for s in seen]
    assert result(folder / "best")["folds"][0]["test"] == []
    assert (folder / "best/bundle/weights.safetensors").exists()
    assert [run.info.status for run in mlflow_runs(home).values()] == ["FINISHED"] * 3 * 4

    assert sweep.main([*arguments, "sweep.trials=2"]) == 0
    assert (result(folder), len(handed)) == (stored, 6)


def test_a_trial_over_inner_folds_is_one_row_in_the_live_table_and_in_mlflow(home, monkeypatch):
    screen = Console(
        file=io.StringIO(),
        force_terminal=True,
        force_interactive=True,
        width=120,
        _environ={"TERM": "xterm"},
    )
    monkeypatch.setattr(terminal, "console", lambda **_: screen)
    assert sweep.main([*SEARCH, "sweep.trials=2", "sweep.inner_folds=3", "sweep.race=false"]) == 0
    shown = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", screen.file.getvalue())
    assert re.search(r"\n1 +fine +━+.* 0:\d\d +\d+\.\d%", shown)
    assert re.search(r"\n1 of 2 done, best \d+\.\d% in trial 0, about \d:\d\d left", shown)

    (outer,), trial = result(home / "searches/s")["folds"], result(home / "searches/s/trials/001")
    validated = [subject for fold in trial["folds"] for subject in fold["val"]]
    assert sorted(validated) == sorted(outer["train"] + outer["val"])
    for fold in trial["folds"]:
        assert (sorted(fold["train"] + fold["val"]), fold["test"]) == (sorted(validated), [])
    assert set(trial["per_subject"]["val"]) == set(validated)
    assert len(mlflow_runs(home)) == 4

    stored = optuna.load_study(study_name=None, storage=sqlite_url(home / "optuna.db")).trials[1]
    assert (stored.value, list(stored.intermediate_values)) == (
        trial["metrics"]["val/macro_f1"],
        [1, 2, 3, 4, 5, 6],
    )
    fits = Record(home / "searches/s/trials/001").children()
    last = [fit.history()[-1]["val/epoch_macro_f1"] for fit in fits]
    assert stored.intermediate_values[6] == pytest.approx(np.mean(last))


def test_two_objectives_give_the_front_that_optuna_finds(home):
    arguments = ["model.dense=2,8,64", "optimizer.lr=0.02", "sweep.sampler=grid", "sweep.cost=size"]
    assert sweep.main([*SEARCH, *arguments]) == 0
    folder = home / "searches/s"
    table, front = pd.read_csv(folder / "trials.csv"), pd.read_csv(folder / "pareto.csv")
    assert (table["cost/size_kb"].diff()[1:] > 0).all()
    study = optuna.load_study(study_name=None, storage=sqlite_url(home / "optuna.db"))
    assert sorted(front.number) == [trial.number for trial in study.best_trials]
    assert front.number[0] == result(folder)["winner"]["trial"]
    assert f"model.dense={front['model.dense'][0]}" in front.command[0]
    parent, first, *_ = mlflow_runs(home).values()
    assert {"pareto.csv", "pareto.png"} <= set(listed_files(home, parent))
    assert first.data.metrics["cost/latency_ms"] > 0


@pytest.mark.parametrize("option", ["standard", "heading_frame", "per_subject"])
def test_shared_arrays_are_made_once_and_equal_a_workers_own(tmp_path, monkeypatch, option):
    def frontend(rate_hz):
        overrides = [*TINY, f"preprocess={option}", f"preprocess.rate_hz={rate_hz}"]
        return make_plan(compose_config(overrides), dataset).outline.frontend

    dataset = demo.simulate()
    theirs = dataset.only(["2", "4"]).recordings
    for own in map(frontend, (25, 40)):
        plain = own.cropper(theirs)
        sharing.shared_cropper(dataset, tmp_path, own, theirs, CPU)
        with monkeypatch.context() as patch:
            patch.setattr(Frontend, "prepare", None)
            shared = sharing.shared_cropper(dataset, tmp_path, own, theirs, CPU)
        examples = frame(plain.recordings, plain.framing)
        assert torch.equal(shared.cut(examples, 0.3), plain.cut(examples, 0.3))
        assert np.shares_memory(shared._samples._signal.numpy(), shared.recordings[0].signal)

    monkeypatch.setattr(sharing, "MAX_BYTES", 1)
    sharing.shared_cropper(dataset, tmp_path, frontend(30), theirs, CPU)
    assert len(list(tmp_path.iterdir())) == 1
