"""Adaptation and unknown movement, on simulated people whose models never saw running."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import har
from har import adapt, evaluate, export, predict
from har.api.model import Model
from har.data.recording import UNLABELLED, labelled_spans
from har.data.selecting import choose_classes
from har.datasets import demo
from har.datasets.demo import simulate
from har.export.onnx import export_onnx
from har.inference.bundle import MEMORY, load_bundle
from har.inference.mix import Ensemble
from har.inference.novelty import remember
from tests.support import QUICK, fit_once

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DEMO = simulate()
OLD = ["walking", "sitting", "standing", "laying"]
_NO_RUNNING = (
    replace(r, signal=r.signal[kept], labels=r.labels[kept])
    for r in DEMO.recordings[:-1]
    for kept in [np.isin(r.labels, [0, 2, 3, 4])]
)
KNOWN = choose_classes(replace(DEMO, recordings=tuple(_NO_RUNNING)), OLD, {})
NETWORK = ["model=streamnet", "model.width=16", "trainer.max_epochs=2"]


def person(*, turned=False, classes=DEMO.classes):
    """The tenth, as seconds to adapt on and signal to test on."""
    (own,) = DEMO.only(["10"]).recordings
    if turned:  # upright now looks like lying
        own = replace(own, signal=own.signal[:, [2, 1, 0, 5, 4, 3]] * np.float32([1, 1, -1] * 2))
    is_first = np.zeros(len(own), bool)  # each activity comes twice
    for start, stop, _ in {span[2]: span for span in labelled_spans(own.labels)[::-1]}.values():
        is_first[start:stop] = True
    given, others = (
        replace(DEMO, recordings=(replace(own, labels=np.where(part, own.labels, UNLABELLED)),))
        for part in (is_first, ~is_first)
    )
    return choose_classes(given, list(classes), {}), others


def recalls(model, data):
    right = {name: [] for name in data.classes}
    for own in data.recordings:
        said = np.array(model.classes)[model.probabilities(own.signal).argmax(axis=1)]
        for index, name in enumerate(data.classes):
            right[name] += (said[own.labels == index] == name).tolist()
    return {name: np.mean(values) for name, values in right.items()}


@pytest.fixture(scope="module")
def run(new_home, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HAR_HOME", str(new_home(tmp_path_factory.mktemp("home"))))
        return har.fit(KNOWN, *QUICK[1:]).folder


@pytest.fixture(scope="module")
def models(run, tmp_path_factory):
    forest = load_bundle(run / "bundle")
    sizes = ["trainer.max_examples_per_epoch=480", "trainer.mixed_precision=false"]
    network = fit_once(tmp_path_factory.mktemp("fit"), KNOWN, *NETWORK, *sizes).model
    ensemble = Ensemble([forest, network], [1, 1], 50.0)
    for classifier in (network, ensemble):
        classifier.memory = remember(classifier.window_reader, KNOWN.recordings)
    return {"forest": forest, "network": network, "ensemble": ensemble}


@pytest.mark.parametrize("kind", ["forest", "network", "ensemble"])
def test_a_turned_device_and_a_new_class_are_learnt_and_the_result_exports(models, kind, tmp_path):
    stored, (given, others) = Model(models[kind]), person(turned=True)
    signal = others.recordings[0].signal
    before = stored.probabilities(signal)
    adapted = har.load(stored.adapt(given).save(tmp_path / "mine"))
    assert adapted.classes == [*OLD, "running"]
    assert np.mean([*recalls(stored, others).values()]) < 0.5
    assert min(recalls(adapted, others).values()) > 0.7
    np.testing.assert_array_equal(stored.probabilities(signal), before)
    assert export_onnx(load_bundle(tmp_path / "mine")).description["classes"] == adapted.classes


@pytest.mark.parametrize("classes", [["walking", "running"], ["sitting", "standing"]])
def test_classes_that_were_not_given_keep_their_labels(models, classes):
    stored, (given, others) = Model(models["forest"]), person(classes=classes)
    before, after = recalls(stored, others), recalls(stored.adapt(given), others)
    assert all(after[name] > before[name] - 0.1 for name in OLD)
    assert (after["running"] > 0.7) == ("running" in classes)


def test_an_adapted_model_adapts_again_to_one_new_class(models, tmp_path):
    given, others = person()
    only_running = [replace(r, labels=np.where(r.labels == 1, 1, -1)) for r in given.recordings]
    once = Model(models["forest"]).adapt(person(classes=OLD)[0])
    twice = once.adapt(replace(given, recordings=tuple(only_running))).save(tmp_path / "twice")
    assert min(recalls(har.load(twice), others).values()) > 0.7


def write(data, path):
    Path(path).mkdir()
    for index, (_, rows) in enumerate(data.to_frame().groupby("recording")):
        rows.drop(columns="recording").to_csv(f"{path}/{index}.csv", index=False)
    return path


def test_the_command_leaves_the_run_alone_and_its_model_is_never_scored_on_the_same_signal(
    run, home, capsys
):
    given, others = person()
    stored = {path: path.read_bytes() for path in (run / "bundle").iterdir()}
    assert adapt.main([str(run), write(given, "seconds"), "-o", "mine"]) == 0
    assert "New to the model: running" in "".join(capsys.readouterr())
    assert stored == {path: path.read_bytes() for path in (run / "bundle").iterdir()}
    assert adapt.main([str(run), "seconds", "-o", "mine"]) != 0
    assert "is not empty" in capsys.readouterr().err

    assert evaluate.main(["mine", write(DEMO.only(["10"]), "whole")]) != 0
    assert "signal that this model was adapted on" in " ".join(capsys.readouterr().err.split())
    found = har.load("mine").evaluate(write(others, "others"))
    assert found.tags == {"same_people": "true"}
    assert found.metrics["test/timeline_macro_f1"] > 0.85
    assert export.main(["mine", "-o", "shipped"]) == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.iloc[:150], r"at least 3 s of one activity, and the data has 2\.\d s of"),
        (lambda t: t.drop(columns="label"), "the data has no labels"),
        (lambda t: t.assign(label="x" + t.label), "none of the model's classes"),
        (lambda t: t.drop(columns=["gyro_x", "gyro_y", "gyro_z"]), "lacks channels"),
    ],
)
def test_data_that_cannot_serve_is_refused(run, spoil, message):
    table = DEMO.only(["10"]).to_frame().drop(columns="recording")
    with pytest.raises(har.HarError, match=message):
        har.load(run).adapt(spoil(table))


def test_a_model_without_a_memory_adapts_to_its_own_classes_and_says_what_it_cannot_do(
    run, tmp_path
):
    shutil.copytree(run / "bundle", tmp_path / "old", ignore=shutil.ignore_patterns(MEMORY))
    old, (given, others) = har.load(tmp_path / "old"), person(classes=["sitting", "standing"])
    after = recalls(har.load(old.adapt(given).save(tmp_path / "new")), others)
    assert min(after[name] for name in OLD) > 0.7
    with pytest.raises(har.HarError, match="also label about 10 s of: sitting, standing, laying"):
        old.adapt(person(classes=["walking", "running"])[0])
    with pytest.raises(har.HarError, match="cannot flag unknown movement"):
        old.predict(others, flag_unknown=True)


def test_a_model_that_scales_by_subject_is_refused(tmp_path):
    fit_once(tmp_path, KNOWN, *QUICK, "preprocess=per_subject", "trainer.max_epochs=1")
    with pytest.raises(har.HarError, match="scale=subject cannot be adapted"):
        har.load(tmp_path / "bundle").adapt(person()[0])


def test_a_damaged_memory_is_named(run, tmp_path):
    shutil.copytree(run / "bundle", tmp_path / "bundle")
    (tmp_path / "bundle" / MEMORY).write_bytes((run / "bundle" / MEMORY).read_bytes()[:-9])
    with pytest.raises(har.HarError, match=f"{MEMORY} is damaged"):
        har.load(tmp_path / "bundle")


def unknown_shares(intervals, own):
    at = intervals.end_s.searchsorted(np.arange(len(own)) / own.rate_hz, "right")
    is_unknown = intervals.label.to_numpy()[at] == "unknown"
    is_known = ~np.isin(own.labels, [1, UNLABELLED])
    return is_unknown[own.labels == 1].mean(), is_unknown[is_known].mean()


def test_movement_that_was_never_trained_on_is_flagged_until_it_is_adapted_to(run, home):
    # Long bouts, since the score is smoothed over 13 s.
    (own,) = DEMO.only(["10"]).recordings
    rows = np.concatenate([np.tile(np.flatnonzero(own.labels == c), 3) for c in range(5)])
    own = replace(own, signal=own.signal[rows], labels=own.labels[rows])
    data = replace(DEMO, recordings=(own,))
    data.to_frame().drop(columns=["recording", "label"]).to_csv("new.csv", index=False)
    assert predict.main([str(run), "new.csv", "--flag-unknown", "-o", "out.csv"]) == 0
    from_file = pd.read_csv("out.csv")
    caught, lost = unknown_shares(from_file, own)
    assert caught > 0.7
    assert lost < 0.25
    model = har.load(run)
    assert model.predict("new.csv", flag_unknown=True).label.tolist() == from_file.label.tolist()
    assert "unknown" not in set(model.predict("new.csv").label)
    adapted = model.adapt(person()[0]).predict(data, flag_unknown=True)
    assert unknown_shares(adapted, own)[0] < 0.3


def test_about_a_tenth_of_new_peoples_known_time_is_flagged(run):
    people = [demo.simulate_person(number) for number in range(11, 91)]
    forest, others = load_bundle(run / "bundle"), replace(DEMO, recordings=tuple(people[50:]))
    forest.memory = remember(forest.window_reader, people[:50])
    minutes = Model(forest).summary(others, flag_unknown=True).groupby("state").minutes.sum()
    assert 0.02 < minutes["unlike training"] / minutes.sum() < 0.25


def test_a_phone_that_is_carried_upright_is_unlike_the_training_data(models):
    """Its gravity is that of someone lying, whom training has seen, but it keeps moving."""
    (own,) = DEMO.only(["10"]).recordings
    walking = own.signal[own.labels == 0]
    upright = walking[:, [2, 1, 0, 5, 4, 3]] * np.float32([1, 1, -1] * 2)
    with pytest.warns(UserWarning, match="unlike the training data: for 100% of its movement"):
        Model(models["forest"]).predict(upright)
    with warnings.catch_warnings(action="error"):
        Model(models["forest"]).predict(walking)
