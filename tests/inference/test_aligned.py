"""`preprocess.align=true`, wherever a model reads signal."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import har
from har.api.model import Model
from har.cli.summary import show_places
from har.config.compose import compose_config
from har.data.recording import UNLABELLED, device_channels, part_name
from har.datasets.demo import simulate
from har.errors import InputError
from har.evaluation.predictors import OutOfFold
from har.evaluation.scoring import evaluate
from har.export import portable
from har.export.onnx import INPUT, export_onnx, open_session
from har.inference import labelling
from har.inference.bundle import load_bundle, save_bundle
from har.inference.labelling import raw_probabilities
from har.inference.mix import Ensemble
from har.runs.plan import make_plan
from har.tracking import nameless
from tests.support import QUICK, flipped, long_person

NAMES = "ann", "ben", "cem", "dora", "eli", "fay", "gus"
PEOPLE = [replace(long_person(n), subject=name) for n, name in enumerate(NAMES, start=1)]
WORN = [flipped(r) if r.subject in ("ben", "gus") else r for r in PEOPLE]
NEW = long_person(9)
SPLIT = ["split=subjects", "split.val=[fay]", "split.test=[gus]"]


def study(recordings):
    return replace(simulate(), recordings=tuple(recordings))


def fitted(recordings, *overrides):
    plan = make_plan(compose_config([*QUICK, *SPLIT, *overrides]), study(PEOPLE))
    return plan.learner.fit(recordings).model


@pytest.fixture(scope="module")
def run(new_home, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setenv("HAR_HOME", str(new_home(tmp_path_factory.mktemp("aligned"))))
        return har.fit(study(WORN), *QUICK[1:], *SPLIT, "preprocess.align=true")


@pytest.fixture
def model(run):
    return load_bundle(run.record.bundle)


def test_it_learns_what_it_would_from_devices_worn_alike_and_only_when_asked():
    plain, aligned = fitted(PEOPLE[:3]), fitted(WORN[:3], "preprocess.align=true")
    assert plain.alignment is None
    assert aligned.card.profile == plain.card.profile
    expected = raw_probabilities(plain, NEW.signal)
    for recording in (NEW, flipped(NEW, "mirror x")):
        np.testing.assert_array_equal(raw_probabilities(aligned, recording.signal), expected)


def test_a_run_scores_a_reversed_person_and_names_people_only_at_home(run, printed):
    assert run.metrics["test/timeline_accuracy"] > 0.85
    show_places(run.record)
    assert "round: waist (half turn about z) of ben, gus.\n" in printed.readouterr().out
    assert "flipped" not in nameless.FIELDS
    assert "ben" not in (run.record.bundle / "bundle.json").read_text()


def test_predict_flips_across_gaps_and_spans_and_says_so(run, monkeypatch):
    monkeypatch.setattr(labelling, "SPAN_SAMPLES", 2000)
    usual, turned = (r.signal.copy() for r in (NEW, flipped(NEW)))
    for signal in (usual, turned):
        signal[np.arange(len(signal)) % 6000 > 5600] = np.nan
    with warnings.catch_warnings(record=True, action="always") as said:
        expected, found = (run.model.predict(s, flag_unknown=True) for s in (usual, turned))
    assert found.equals(expected)
    assert not [line for line in said if "unlike" in str(line.message)]
    assert found.attrs["inferred"] == [
        "Flipped, as worn the other way round: waist (half turn about z) in The array"
    ]
    assert not expected.attrs["inferred"]


def test_a_datasets_parts_are_predicted_as_they_are_scored(run, model):
    def in_parts(whole):
        pairs = enumerate(zip(np.split(whole.signal, 3), np.split(whole.labels, 3), strict=True))
        return study(
            replace(whole, name=part_name("day", i, 3), signal=signal, labels=labels)
            for i, (signal, labels) in pairs
        )

    usual, turned = in_parts(NEW), in_parts(flipped(NEW))
    assert run.model.predict(turned).equals(run.model.predict(usual))
    scores = [run.model.evaluate(own).metrics["test/timeline_macro_f1"] for own in (turned, usual)]
    assert scores[0] == scores[1] > 0.85
    apart = evaluate(OutOfFold({NEW.subject: model}), turned.recordings)
    assert (apart.predictions.true == apart.predictions.predicted).mean() > 0.85


def test_a_reversed_clip_is_left_alone_and_warned_of(run):
    with pytest.warns(UserWarning, match="may be worn another way"):
        assert not run.model.predict(flipped(NEW).signal[:3000]).attrs["inferred"]


def test_members_keep_their_own_usual_way_in_bundle_predict_and_export(model, tmp_path):
    opposite = fitted([flipped(r) for r in PEOPLE[:3]], "preprocess.align=true")
    save_bundle(Ensemble([model, opposite], [1, 1], model.rate_hz), tmp_path / "both")
    both, turned = load_bundle(tmp_path / "both"), flipped(NEW).signal
    members = [raw_probabilities(model, NEW.signal), raw_probabilities(opposite, turned)]
    np.testing.assert_allclose(raw_probabilities(both, turned), np.mean(members, 0), atol=1e-4)
    assert Model(both).predict(turned).equals(Model(both).predict(NEW.signal))
    session = open_session(export_onnx(both).content)
    for signal in (turned, NEW.signal, turned[:3000], turned[:40]):
        (exported,) = session.run(None, {INPUT: signal})
        np.testing.assert_allclose(exported, raw_probabilities(both, signal), atol=1e-4)


def test_an_export_that_did_not_flip_would_be_refused(model, monkeypatch):
    monkeypatch.setattr(portable._Aligning, "forward", lambda _, samples: samples)
    with pytest.raises(har.HarError, match="differs from the original"):
        export_onnx(model)


@pytest.mark.parametrize("n_samples", [4000, len(NEW)])
def test_adapting_to_a_reversed_device_holds_for_its_long_recordings(run, n_samples):
    turned = flipped(NEW)
    given = replace(turned, signal=turned.signal[:n_samples], labels=turned.labels[:n_samples])
    said = run.model.adapt(study([given])).probabilities(turned.signal).argmax(axis=1)
    assert (said == NEW.labels)[NEW.labels != UNLABELLED].mean() > 0.85


@pytest.mark.parametrize("wrong", [{"waist": [[-1.0] * 98]}, {"arm": [[-1.0] * 98] * 2}])
def test_a_damaged_reference_is_refused(model, tmp_path, wrong):
    save_bundle(model, tmp_path / "bundle")
    path = tmp_path / "bundle" / "bundle.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"alignment": wrong}))
    with pytest.raises(InputError, match="alignment"):
        load_bundle(path.parent)


def test_training_further_keeps_the_usual_way_under_another_devices_name(home):
    tiny = ["model=streamnet", "model.width=8", "trainer.max_epochs=1", "trainer.threads=1", *SPLIT]
    channels = device_channels("belt", "acc", "gyro")
    others = (replace(flipped(long_person(20 + n)), channels=channels) for n in range(4))
    with warnings.catch_warnings(action="ignore"):
        first = har.fit(study(WORN), *tiny, "preprocess.align=true")
        second = har.fit(
            study(others), f"init={first.folder}", "trainer.max_epochs=1", "split=holdout"
        )
    assert second.result.flipped == {"belt (half turn about z)": ["20", "21", "22", "23"]}


def test_windows_cannot_be_aligned():
    names = list(map(str, NEW.channels))
    classifier = har.WindowClassifier(50, names, "forest", settings={"preprocess.align": True})
    with pytest.raises(InputError, match="needs minutes of a recording"):
        classifier.fit(NEW.signal.reshape(-1, 100, 6), NEW.labels[::100] % 2)
