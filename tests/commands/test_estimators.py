import os
import pickle
import subprocess

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import skops.io
import torch
from lightgbm import LGBMClassifier
from sklearn import calibration, ensemble, linear_model, neighbors, neural_network, svm
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectKBest
from sklearn.multiclass import OutputCodeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import har
from har import report, train
from har.data.recording import Channel
from har.models import Shape
from har.models.heads.estimator import Estimator
from tests.support import mlflow_runs

SHAPE = Shape(tuple(Channel("wrist", "acc", axis) for axis in "xyz"), 32, n_classes=4)
LOGISTIC, WEAK = linear_model.LogisticRegression(), linear_model.LogisticRegression(C=1e-5)


class Nearest(ClassifierMixin, BaseEstimator):
    def fit(self, rows, y):
        self.classes_ = np.unique(y)
        self.centres_ = np.array([rows[y == label].mean(axis=0) for label in self.classes_])
        return self

    def predict(self, rows):
        return np.square(rows[:, None] - self.centres_).sum(axis=2).argmin(axis=1)


def fitted(template, classes=(0, 1, 3), weights=1.0, spread=1.0):
    head, labels = Estimator(SHAPE, template, {}), np.repeat(classes, 40)
    noise = np.random.default_rng(0).normal(size=(len(labels), head.n_features))
    table = (spread * labels[:, None] + noise / 4).astype(np.float32)
    head.fit(table, labels, np.broadcast_to(np.float32(weights), 4)[labels], seed=0)
    return head, torch.from_numpy(table), labels


def reopened(head, template=None):
    again = Estimator(SHAPE, template, {})
    again.load_state_dict(safetensors.torch.load(safetensors.torch.save(head.state_dict())))
    return again


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("classes", [(0, 1, 3), (1, 2)])
@pytest.mark.parametrize(
    "template",
    [
        ensemble.RandomForestClassifier(5),
        ensemble.HistGradientBoostingClassifier(max_iter=5),
        ensemble.GradientBoostingClassifier(n_estimators=3),
        ensemble.VotingClassifier([("a", LOGISTIC), ("b", svm.LinearSVC())]),
        LGBMClassifier(n_estimators=5, verbose=-1),
        svm.SVC(),
        svm.SVC(decision_function_shape="ovo"),
        neighbors.KNeighborsClassifier(algorithm="kd_tree"),
        neural_network.MLPClassifier((8,), max_iter=60, learning_rate_init=0.01),
        calibration.CalibratedClassifierCV(svm.LinearSVC(), cv=2),
        make_pipeline(SelectKBest(k=5), FunctionTransformer(np.tanh), LOGISTIC),
        OutputCodeClassifier(LOGISTIC, code_size=8),
    ],
    ids=lambda template: type(template).__name__,
)
def test_a_classifier_learns_and_is_opened_without_pickle(template, classes, monkeypatch):
    head, table, labels = fitted(template, classes)
    assert (head.logits(table).argmax(dim=1).numpy() == labels).mean() > 0.95
    assert not hasattr(template, "classes_")
    monkeypatch.setattr(pickle, "loads", None)
    assert torch.equal(reopened(head).logits(table), head.logits(table))
    assert torch.equal(fitted(template, classes)[0].logits(table), head.logits(table))  # seeded


@pytest.mark.parametrize("template", [WEAK, make_pipeline(WEAK)])
def test_class_weights_count_whether_or_not_it_takes_weights(template):
    plain, table, _ = fitted(template, (0, 1), spread=0)
    weighted, _, _ = fitted(template, (0, 1), weights=[1, 50, 1, 1], spread=0)
    shares = [head.logits(table).softmax(dim=1)[:, 1].mean() for head in (plain, weighted)]
    assert shares == pytest.approx([1 / 2, 50 / 51], abs=0.01)


def test_a_class_of_the_users_opens_only_where_it_is_given():
    head, table, _ = fitted(Nearest())
    with pytest.raises(har.HarError, match=r"needs .*Nearest.*network=ESTIMATOR"):
        reopened(head)
    assert torch.equal(reopened(head, Nearest()).logits(table), head.logits(table))


@pytest.mark.parametrize("function", [os.system, calibration.calibration_curve, subprocess.Popen])
def test_a_stored_estimator_cannot_name_other_code(function):
    head, _, _ = fitted(LOGISTIC)
    content = skops.io.dumps(make_pipeline(FunctionTransformer(function), LOGISTIC))
    head.stored = torch.frombuffer(bytearray(content), dtype=torch.uint8)
    for template in (None, LOGISTIC):
        with pytest.raises(har.HarError, match="holds no code"):
            reopened(head, template)


@pytest.mark.parametrize(
    ("model", "settings", "said"),
    [
        (svm.SVR(), [], "not a scikit-learn classifier"),
        (svm.SVC, [], r"model=SVC\(\)"),
        (svm.SVC(), ["model.depth=3"], "Invalid parameter 'depth'"),
        (svm.SVC(C=-1), [], "SVC could not be fitted.*'C' parameter"),
        (make_pipeline(FunctionTransformer(lambda x: x), LOGISTIC), [], "use no lambda"),
        (int, [], "model=int"),
    ],
)
def test_a_model_that_cannot_work_is_told_the_way_out(home, model, settings, said):
    with pytest.raises(har.HarError, match=said):
        har.fit("demo", *settings, model=model)


@pytest.mark.whole_runs
def test_lightgbm_is_tracked_reported_reloaded_and_served(home, capsys):
    data, given = har.read("demo"), LGBMClassifier(n_estimators=8, verbose=-1)
    run = har.fit(data, "model.num_leaves=4", "run_dir=own", "final=true", model=given)
    assert run.metrics["test/timeline_macro_f1"] > 0.6
    assert not any("optimi" in warning for warning in run.result.warnings)
    (tracked,) = mlflow_runs(home).values()
    assert tracked.data.params["model.given"] == "LGBMClassifier(n_estimators=8, verbose=-1)"
    assert tracked.data.params["model.num_leaves"] == "4"
    assert "lightgbm==" in (run.folder / "model/requirements.txt").read_text()

    signal, loaded = data.recordings[0].signal, har.load("own")
    frame = pd.DataFrame(signal, columns=loaded.channels)
    served = mlflow.pyfunc.load_model("own/model").predict(frame)
    np.testing.assert_allclose(served, loaded.probabilities(signal), atol=1e-6)

    assert report.main(["own"]) == 0
    assert train.main(["--config-path", "own"]) != 0
    assert "har.fit as model=" in capsys.readouterr().err
    with pytest.raises(har.HarError, match=r"model\.given"):
        har.fit(data, "model.num_leaves=4", "run_dir=own", "final=true", model=LGBMClassifier())
