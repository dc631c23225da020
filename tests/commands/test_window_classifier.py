"""`har.WindowClassifier`."""

import os
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
import torch
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from sklearn.utils import check_array, get_tags
from sklearn.utils.estimator_checks import check_estimator
from torch import nn

import har
from har.training.learner import Learner
from tests.importer.making import ACC, GYRO


def swings(n_windows=72, length=64):
    """Windows of six people who swing slowly, briskly or fast."""
    rng, rows = np.random.default_rng(0), np.arange(n_windows)
    phases = rng.uniform(0, 7, (n_windows, 1, 6))
    angles = (1 + 2 * (rows % 3))[:, None, None] * np.arange(length)[:, None] / 8 + phases
    windows = np.sin(angles) + rng.normal([0, 0, 9.8, 0, 0, 0], 0.1, angles.shape)
    return windows, np.array(["slow", "brisk", "fast"])[rows % 3], rows * 6 // n_windows


X, Y, PEOPLE = swings()
TWO_EPOCHS = {"trainer.max_epochs": 2}


def classifier(model="ridge", settings=None, **others):
    return har.WindowClassifier(50, ACC + GYRO, model, settings=settings, **others)


class Tiny(nn.Sequential):
    def __init__(self, shape, width=4):
        layers = nn.Conv1d(len(shape.channels), width, 3), nn.ReLU(), nn.Flatten()
        super().__init__(*layers, nn.LazyLinear(shape.n_classes))


class OfRows(har.WindowClassifier):
    """Makes a 3-D window of each row of a table, as scikit-learn's checks only give tables."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def _read(self, table):
        rows = check_array(table, ensure_all_finite=False)
        return super()._read(rows.repeat(4, axis=1)[:, :, None].repeat(3, axis=2))


@pytest.mark.filterwarnings("ignore")
def test_it_passes_scikit_learns_checks_on_3d_input():
    tags = get_tags(classifier()).input_tags
    assert (tags.two_d_array, tags.three_d_array) == (False, True)
    results = check_estimator(
        OfRows(50, GYRO, "forest", settings={"model.trees": 10}), on_fail=None
    )
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    # These two count a table's columns. The test of another length stands in for them.
    assert failed == {"check_n_features_in", "check_n_features_in_after_fitting"}
    assert sum(result["status"] == "passed" for result in results) > 45


def test_a_pipeline_is_searched_and_scored_on_unseen_groups():
    in_g = X / 9.8
    steps = make_pipeline(FunctionTransformer(lambda windows: windows * 9.8), classifier("forest"))
    steps.set_params(windowclassifier__settings={"model.trees": 5})
    grid = {"windowclassifier__settings__model.leaf_examples": np.array([100, 1])}
    search = GridSearchCV(steps, grid, cv=GroupKFold(2)).fit(in_g, Y, groups=PEOPLE)
    assert search.cv_results_["mean_test_score"] == pytest.approx([1 / 3, 1])
    assert search.best_estimator_[-1].settings == {"model.trees": 5, "model.leaf_examples": 1}
    assert steps[-1].settings == {"model.trees": 5}
    assert list(cross_val_score(steps, in_g, Y, groups=PEOPLE, cv=GroupKFold(3))) == [1, 1, 1]


@pytest.mark.parametrize("labels", [Y, Y.astype(object), Y == "slow", 7 * (Y == "fast") - 9])
def test_labels_come_back_as_they_were_given(labels):
    predicted = classifier().fit(X, labels).predict(X)
    assert (predicted.dtype, predicted.tolist()) == (labels.dtype, labels.tolist())


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("rocket", {"model.kernels": 20}),
        ("ridge", {"preprocess.components": "motion"}),
        ("ridge", {"preprocess.rate_hz": 33}),
        ("hatrnet", TWO_EPOCHS),
        ("streamnet", TWO_EPOCHS | {"model.width": 8}),
        (Tiny, TWO_EPOCHS | {"model.width": 2}),
    ],
)
def test_a_window_is_labelled_by_itself_and_alike_after_pickling(model, settings):
    fitted = classifier(model, settings).fit(X, Y, PEOPLE)
    together = fitted.predict_proba(X)
    assert together.shape == (len(X), 3)
    assert np.allclose(together.sum(axis=1), 1)
    reopened = pickle.loads(pickle.dumps(fitted))
    assert np.allclose(reopened.predict_proba(X[::-5]), together[::-5], atol=1e-5)


def test_channels_may_come_in_any_order():
    backwards = har.WindowClassifier(50, (ACC + GYRO)[::-1], "ridge").fit(X[..., ::-1], Y)
    expected = classifier().fit(X, Y).predict_proba(X)
    assert np.array_equal(backwards.predict_proba(X[..., ::-1]), expected)


@pytest.mark.parametrize(
    ("model", "labels", "groups", "held_out"),
    [
        (Tiny, Y, PEOPLE, {4}),
        (Tiny, Y, None, set()),
        (Tiny, Y, 0 * PEOPLE, set()),
        (Tiny, np.where(PEOPLE == 4, "own", Y), PEOPLE, set()),  # which nobody else could teach
        ("ridge", Y, PEOPLE, set()),
    ],
)
def test_only_a_network_holds_out_and_only_whole_groups(
    model, labels, groups, held_out, monkeypatch
):
    marked, parts, fit = X.copy(), [], Learner.fit
    marked[..., 3] = PEOPLE[:, None]
    monkeypatch.setattr(Learner, "fit", lambda own, *given: parts.extend(given) or fit(own, *given))
    fitted = classifier(model, TWO_EPOCHS).fit(marked, labels, groups)
    trained, validated = ({int(v) for r in part for v in r.signal[:, 3]} for part in parts)
    assert (trained, validated) == (set(PEOPLE) - held_out, held_out)
    losses = [row.get("val/loss", -row["epoch"]) for row in fitted.history_]
    assert fitted.kept_epoch_ == 1 + np.argmin(losses)
    assert ("val/loss" in fitted.history_[0]) == bool(held_out)


def test_a_search_routes_groups_to_a_network():
    with config_context(enable_metadata_routing=True):
        network = classifier(Tiny, TWO_EPOCHS).set_fit_request(groups=True)
        search = GridSearchCV(network, {"settings__model.width": [2]}, cv=GroupKFold(2))
        assert "val/loss" in search.fit(X, Y, groups=PEOPLE).best_estimator_.history_[0]


def test_a_stretched_crop_holds_nothing_of_the_next_window():
    spreads = []

    class Watching(Tiny):
        def forward(self, crops):
            spreads.append(float(crops.std(dim=2).max()))
            return super().forward(crops)

    constant = X[:, :1].repeat(64, axis=1)
    classifier(Watching, TWO_EPOCHS | {"augment": "stretch"}).fit(constant, Y)
    assert max(spreads) < 1e-5


def test_a_fit_follows_its_seed_and_leaves_no_trace(home, capfd):
    def state():
        draws = torch.get_rng_state().tolist(), random.getstate(), np.random.get_state()[1].tolist()
        return draws, torch.get_num_threads(), dict(os.environ), sorted(home.rglob("*"))

    network = classifier(Tiny, TWO_EPOCHS | {"trainer.threads": 3})
    before = state()
    first, again, other = (
        clone(network).set_params(random_state=seed).fit(X, Y, PEOPLE).predict_proba(X)
        for seed in (1, 1, 2)
    )
    assert state() == before
    assert capfd.readouterr() == ("", "")
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_importing_har_loads_no_large_library_until_the_class_is_used():
    code = "import har, sys; print({'torch', 'pandas', 'sklearn'} & {*sys.modules}, dir(har))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.startswith("set() ")
    assert "'WindowClassifier'" in printed


WITH_A_HOLE = X.copy()
WITH_A_HOLE[7, 3, 4] = np.nan


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        (X.reshape(len(X), -1), r"shape \(72, 384\), not \(windows, time, channels\)"),
        (X.transpose(0, 2, 1), r"channels before time. Give X.transpose\(0, 2, 1\)"),
        (X[..., :3], "channels has 6 names"),
        (X[:, :3], "a window needs 4 samples"),
        (WITH_A_HOLE, "NaN or infinity in gyro_y, first in window 7 at sample 3"),
        ([X[0], X[1, :9]], "X is not an array of"),
    ],
)
def test_wrong_windows_are_refused_at_fit_and_at_predict(windows, message):
    with pytest.raises(ValueError, match=message):
        classifier().fit(windows, Y)
    with pytest.raises(har.HarError, match=message):
        classifier().fit(X, Y).predict(windows)


def test_windows_of_another_length_are_refused():
    fitted = classifier().fit(X, Y)
    assert fitted.n_features_in_ == 64
    with pytest.raises(ValueError, match="of 50 samples, and the classifier was fitted on 64"):
        fitted.predict(X[:, :50])


@pytest.mark.parametrize(
    ("labels", "groups", "message"),
    [
        (Y[1:], None, "y should be a 1d array with one value for each of X's 72 windows"),
        (Y, PEOPLE[1:], "groups should be a 1d array"),
        ([None, *Y[1:]], None, "y is None or NaN for window 0"),
        (["sit"] * len(X), None, "only one class, 'sit'"),
    ],
)
def test_wrong_labels_and_groups_are_refused(labels, groups, message):
    with pytest.raises(har.HarError, match=message):
        classifier().fit(X, labels, groups)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"model": "forrest"}, "Did you mean 'forest'"),
        ({"settings": {"model.alhpa": 1}}, "Did you mean 'model.alpha'"),
        ({"settings": ["model.alpha=1"]}, "Give a dict"),
        ({"settings": {"framing.length_s": 1}}, "length comes from X"),
        ({"settings": {"preprocess.scale": "subject"}}, "predict is given windows"),
        ({"settings": {"loss": "smoothed_ce"}}, "has its own loss"),
        ({"channels": "acc"}, "a name for each channel"),
        ({"rate_hz": 0}, "rate_hz is 0"),
        ({"random_state": -1}, "random_state is -1"),
    ],
)
def test_a_wrong_parameter_is_refused_at_fit(parameters, message):
    with pytest.raises(har.HarError, match=message):
        classifier().set_params(**parameters).fit(X, Y)


def test_a_scikit_learn_model_is_searched_by_its_own_parameters():
    own = classifier(SVC())
    grid = GridSearchCV(own, {"model__gamma": [1e3, "scale"]}, cv=GroupKFold(2))
    assert grid.fit(X, Y, groups=PEOPLE).best_params_ == {"model__gamma": "scale"}
    assert list(pickle.loads(pickle.dumps(grid)).predict(X)) == list(Y)
