import filecmp

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import f1_score

from har import train
from har.config.compose import compose_config, load_config
from har.config.settings import Settings
from har.datasets import demo
from har.inference.bundle import load_bundle
from har.runs.data import load_data
from har.runs.plan import make_plan
from har.runs.progress import Observer
from har.runs.record import Record
from har.runs.run import run_experiment
from har.signals.framing import frame
from har.validation import checked
from tests.support import BOUT_SCORES, TINY, mlflow_runs, result

SCORES = ["accuracy", "balanced_accuracy"] + [
    f"{mean}_{name}"
    for mean in ("macro", "weighted")
    for name in ("precision", "recall", "f1", "specificity")
]
METRICS = {f"{p}/{v}{s}" for p in ("val", "test") for v in ("", "timeline_") for s in SCORES}
STRESSES = "turned", "turned_timeline", "spliced", "unspliced"
METRICS |= {f"test/{kind}_{s}" for kind in STRESSES for s in (*SCORES[:2], "macro_f1")}
METRICS |= {f"{part}/{score}" for part in ("val", "test") for score in BOUT_SCORES}
WEIGHTS = "bundle/weights.safetensors"


def run(folder, *overrides, dataset=None):
    config = compose_config(overrides)
    plan = make_plan(config, dataset or load_data(checked(Settings, config)))
    run_experiment(plan, Record(folder), Observer(), name="run", tags={})
    return result(folder)


@pytest.mark.whole_runs
def test_folds_and_repeats_are_pooled_recorded_and_nested(home, capsys):
    arguments = ["framing=window", "augment=none", "split=kfold", "split.folds=2", "repeats=2"]
    assert train.main([*TINY, *arguments, "seed=5"]) == 0
    (folder,) = home.glob("runs/[!.]*")
    stored, table = result(folder), pd.read_parquet(folder / "predictions.parquet")

    assert (stored["format"], stored["status"], set(stored["metrics"])) == (1, "finished", METRICS)
    assert stored["folds"][1] == {"train": list("1357"), "val": ["9"], "test": [*"2468", "10"]}
    assert (
        " ".join(table) == "repeat fold subject recording start_s end_s true predicted confidence"
    )
    assert set(table[table.fold == 1].subject) == set(stored["folds"][1]["test"])
    np.testing.assert_allclose(table.end_s - table.start_s, 2.56)
    f1 = [f1_score(t.true, t.predicted, average="macro") for _, t in table.groupby("repeat")]
    assert f1[0] != f1[1]
    assert stored["metrics"]["test/macro_f1"] == pytest.approx(np.mean(f1))
    assert stored["metrics_std"]["test/macro_f1"] == pytest.approx(np.std(f1, ddof=1))
    assert filecmp.cmp(folder / WEIGHTS, folder / "fits/repeat0_fold0" / WEIGHTS, shallow=False)

    parent, *fits = mlflow_runs(home).values()
    assert parent.info.run_id == stored["mlflow_run_id"]
    assert {run.info.status for run in [parent, *fits]} == {"FINISHED"}
    assert {fit.data.tags["mlflow.parentRunId"] for fit in fits} == {parent.info.run_id}
    assert [fit.data.params["seed"] + fit.data.params["fold"] for fit in fits] == [
        *("50", "51", "60", "61")
    ]
    output = capsys.readouterr()
    assert "over 2 seeds" in output.out
    assert output.err == ""


def test_a_saved_config_reruns_to_the_same_result_and_another_seed_differs(home):
    assert train.main([*TINY, "run_dir=première, [a] #1?"]) == 0
    assert train.main(["--config-path", "première, [a] #1?", "run_dir=again"]) == 0
    assert train.main(["--config-path", "again", "run_dir=other", "seed=1"]) == 0
    first, again, other = (result(home / name) for name in ("première, [a] #1?", "again", "other"))
    assert (first["metrics"], first["val_loss"]) == (again["metrics"], again["val_loss"])
    assert first["val_loss"] != other["val_loss"]


def test_a_run_folder_takes_no_other_configuration_or_data(home, capsys, monkeypatch):
    assert train.main([*TINY, "run_dir=mine"]) == 0
    before = result(home / "mine")
    assert train.main([*TINY, "run_dir=mine"]) == 0
    assert "already finished" in capsys.readouterr().out
    assert train.main([*TINY, "run_dir=mine", "optimizer.lr=0.5"]) == 2
    assert "optimizer.lr was 0.0026, now 0.5" in capsys.readouterr().err
    with Record(home / "mine").claimed():
        assert train.main([*TINY, "run_dir=mine"]) == 2
    assert "Another command" in capsys.readouterr().err
    monkeypatch.setattr(demo, "N_SUBJECTS", 9)
    assert train.main([*TINY, "run_dir=mine"]) == 2
    assert "other data" in capsys.readouterr().err
    assert result(home / "mine") == before
    assert len(mlflow_runs(home)) == 1


def test_each_loss_trains_differently_and_is_validated_by_the_same_measure(tmp_path):
    options = ["loss=ce", "loss=focal", "loss=class_balanced", "loss=class_balanced_focal"]
    same = ["framing=window", "augment=none", "dataset.classes={a:[walking],b:[sitting,laying]}"]
    histories = {}
    for option in [*options, "loss.switch_epoch=1"]:
        folder = tmp_path / option
        run(
            folder,
            *TINY,
            *same,
            "loss=ce",
            option,
            "split=subjects",
            "split.val=[1]",
            "split.test=[]",
        )
        histories[option] = Record(folder / "fits/repeat0_fold0").history()
        assert result(folder)["val_loss"] == pytest.approx(plain_cross_entropy(folder, "1"))
    assert len({history[1]["train/loss"] for history in histories.values()}) == 5
    assert histories["loss.switch_epoch=1"][0] == histories["loss=ce"][0]


def plain_cross_entropy(folder, subject):
    model = load_bundle(folder / "bundle")
    dataset = load_data(checked(Settings, load_config(folder / "config.yaml"))).only([subject])
    examples = frame(dataset.recordings, model.framing)
    signal = torch.tensor(dataset.recordings[0].signal).T
    windows = [signal[:, a:b] for a, b in zip(examples.start, examples.stop, strict=True)]
    logits = model.classifier(torch.stack(windows))
    return torch.nn.functional.cross_entropy(logits, torch.tensor(examples.label)).item()


@pytest.mark.parametrize(
    "model", [["model=lstm", "framing.length_s=0.8"], ["model=hatrnet", "model.filters=12"]]
)
def test_models_learn_real_recordings(tmp_path, real_sbhar, model):
    """On people outside the official test set. Guessing gets a sixth."""
    people = ["split=subjects", "split.train=[1,3,5,6,8,11]", "split.val=[7,16]", "split.test=[]"]
    short = ["dataset.classes=6", "trainer.max_epochs=8", "trainer.batch_size=16"]
    stored = run(tmp_path / "run", f"dataset.path={real_sbhar}", *model, *people, *short)
    assert stored["metrics"]["val/accuracy"] > 0.5
    assert stored["metrics"]["val/timeline_accuracy"] > 0.5
