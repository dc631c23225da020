"""The Python API, and `har.evaluate`."""

import json
import re
import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import RidgeClassifier
from torch import nn

import har
from har import evaluate, predict, report, train
from har.errors import InputError
from har.evaluation import scoring
from har.runs import fits
from har.runs.outcomes import OUTCOMES
from tests.importer.making import ACC, GYRO
from tests.support import ROOT, mlflow_runs, result

QUICK = ["model=bonetto_conv1d", "trainer.max_epochs=2", "trainer.threads=1"]
pytestmark = pytest.mark.filterwarnings("ignore")


class Tiny(nn.Sequential):
    def __init__(self, shape, width=4):
        layers = nn.Conv1d(len(shape.channels), width, 3), nn.Flatten()
        super().__init__(*layers, nn.LazyLinear(shape.n_classes))


def as_arrays(data, subjects=None):
    names = np.array([*data.classes, None])
    return har.from_arrays(
        [r.signal for r in data.recordings],
        [names[r.labels] for r in data.recordings],
        subjects or [r.subject for r in data.recordings],
        rate_hz=data.rate_hz,
        channels=ACC + GYRO,
    )


def test_the_pages_examples_run_on_real_data_and_are_the_notebook(home, real_data, monkeypatch):
    monkeypatch.setenv("HAR_DATA_DIR", real_data("."))
    blocks = re.findall(
        r"```python\n(.*?)\n```", (ROOT / "docs/python.md").read_text("utf-8"), re.S
    )
    cells = json.loads((ROOT / "examples/from_python.ipynb").read_text("utf-8"))["cells"]
    assert ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"] == blocks
    names = {}
    for block in blocks:
        exec(block, names)
    search, listed = names["search"], har.list_runs()
    assert search.metrics["test/timeline_macro_f1"] > 0.7
    assert (len(search.trials), search.model.classes) == (2, [*names["mine"].classes, "other"])
    assert set(search.predictions.true) == set(search.model.classes)
    assert list(listed.model) == ["forest", "forest", "SVC", "MyNetwork", "MyNetwork"]
    for own, key in ((names["tuned"], "model.C"), (names["widths"], "model.width")):
        assert own.trials[key].nunique() == own.trials.value.nunique() == 2
        assert own.model.classes == search.model.classes
    assert names["tuned"].metrics["test/timeline_macro_f1"] > 0.7
    assert names["tuned"].result.command.endswith(", model=SVC())")
    assert listed["test/timeline_macro_f1"][1] == search.metrics["test/timeline_macro_f1"]
    assert search.result.verdict[0] in repr(search)


def test_fit_and_train_give_the_same_weights_and_leave_the_process_alone(home, capfd):
    before = torch.get_rng_state(), torch.get_num_threads(), signal.getsignal(signal.SIGINT)
    run = har.fit(har.read("demo", sensors=["acc"]), *QUICK, "trainer.threads=2")
    assert capfd.readouterr() == ("", "")
    assert torch.equal(torch.get_rng_state(), before[0])
    assert (torch.get_num_threads(), signal.getsignal(signal.SIGINT)) == before[1:]
    typed = ["dataset=demo", "dataset.sensors=[acc]", *QUICK, "trainer.threads=2", "run_dir=typed"]
    assert train.main(typed) == 0
    torch.set_num_threads(1)
    assert run.metrics == result("typed")["metrics"]
    for name in ("bundle/weights.safetensors", "config.yaml"):
        assert (run.folder / name).read_bytes() == (home / "typed" / name).read_bytes()
    assert len(mlflow_runs(home)) == 2
    assert "<table" in run._repr_html_()


@pytest.mark.whole_runs
def test_a_scripts_own_network_needs_its_class_again(home, capsys):
    data = as_arrays(har.read("demo"))
    run = har.fit(data, "model.width=3", "trainer.max_epochs=2", "final=true", model=Tiny)
    samples = data.recordings[0].signal
    assert np.array_equal(
        har.load(run.folder, network=Tiny).probabilities(samples), run.model.probabilities(samples)
    )
    assert (run.folder / "model/model.onnx").exists()
    with pytest.raises(InputError, match=r"har\.load\(RUN, network=Tiny\)"):
        har.load(run.folder)
    assert predict.main([str(run.folder), "any.csv"]) == 2
    assert "network=Tiny" in capsys.readouterr().err
    assert report.main([str(run.folder)]) == 0


@pytest.mark.parametrize(
    ("change", "overrides", "model", "message"),
    [
        (lambda d: d, [], lambda shape: nn.Flatten(), r"into logits \(2, 5\), and gave \(2, 768\)"),
        (lambda d: d, [], lambda shape: nn.Linear(3, 3), "and failed"),
        (lambda d: d, [], nn.Flatten(), "the class itself"),
        (lambda d: d, [], RidgeClassifier, r"Give an estimator: model=RidgeClassifier\(\)"),
        (lambda d: d, [], 3, "Give a model's name, a scikit-learn classifier, or a class"),
        (lambda d: d, ["model.depth=2"], Tiny, "cannot be called as Tiny"),
        (lambda d: d, [Tiny], None, "as text"),
        (lambda d: d, ["dataset=sbhar"], None, "is for har.read"),
        (lambda d: as_arrays(d, ["anna"] * len(d.recordings)), [], None, "only the subject anna"),
        (lambda d: d.to_frame().drop(columns=["subject", "recording"]), [], None, "has no subject"),
        (lambda d: d.to_frame().drop(columns="label"), [], None, "0 different labels"),
        (lambda d: replace_first(d), [], None, "hold the same labelled signal"),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, overrides, model, message, home):
    with pytest.raises(InputError, match=message):
        har.fit(change(har.read("demo")), *overrides, model=model)
    assert har.list_runs().empty


def replace_first(data):
    """By a copy of the second person's recording."""
    copy = replace(data.recordings[1], subject=data.recordings[0].subject)
    return as_arrays(replace(data, recordings=(copy, *data.recordings[1:])))


def test_evaluating_the_test_people_gives_the_runs_own_scores(home, capsys):
    data = har.read("demo")
    run = har.fit(data, *QUICK)
    tested = data.only(result(run.folder)["folds"][0]["test"])
    found = run.model.evaluate(tested)
    assert found.metrics == {k: v for k, v in run.metrics.items() if k.startswith("test/")}
    pd.testing.assert_frame_equal(found.predictions, run.predictions)
    with pytest.warns(UserWarning, match="validated on the subjects 2, 3"):
        assert "leaky" in run.model.evaluate(data).tags

    frame = tested.to_frame()
    frame[frame.columns[::-1]].to_csv("new.csv", index=False)
    assert evaluate.main([str(run.folder), "new.csv", "-o", "scored"]) == 0
    stored = result("scored")
    assert stored["metrics"]["test/timeline_macro_f1"] == found.metrics["test/timeline_macro_f1"]
    assert har.load("scored").classes == run.model.classes
    assert (report.main(["scored"]), "scored" in mlflow_runs(home)) == (0, True)
    assert evaluate.main([str(run.folder), "new.csv", "-o", "scored"]) == 2
    frame.drop(columns=GYRO).to_csv("new.csv", index=False)
    assert evaluate.main([str(run.folder), "new.csv"]) == 2
    assert "lacks channels that the model needs" in capsys.readouterr().err


def test_a_resumed_run_scores_no_finished_fit_again(home, monkeypatch):
    settings = [*QUICK, "repeats=2", "run_dir=run"]
    whole = har.fit("demo", *settings)
    predictions = whole.predictions
    stored = result("run") | {"status": "killed", "metrics": {}}
    (home / "run/result.json").write_text(json.dumps(stored))
    (home / "run/fits/repeat1_fold0" / OUTCOMES).write_bytes(b"damaged")
    calls = []
    monkeypatch.setattr(
        fits, "evaluate", lambda *a, **k: calls.append(1) or scoring.evaluate(*a, **k)
    )
    resumed = har.fit("demo", *settings)
    assert (len(calls), resumed.metrics) == (2, whole.metrics)  # "val" and "test" of one fit
    pd.testing.assert_frame_equal(resumed.predictions, predictions)


def test_a_subject_with_only_short_recordings_is_named(home):
    demo = har.read("demo")
    frame = demo.to_frame()
    frame = frame[(frame.subject != "1") | frame.time.between(3, 4)]
    with pytest.warns(UserWarning, match="no labelled window of 2.56 s.*own: 1\\."):
        har.fit(frame, "model=logistic", "trainer.max_epochs=1")
