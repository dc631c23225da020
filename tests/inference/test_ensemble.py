import json

import numpy as np
import pytest
import torch

from har.config.compose import compose_config
from har.datasets import demo
from har.errors import InputError
from har.export.onnx import INPUT, export_onnx, open_session
from har.export.portable import resampled
from har.inference import model
from har.inference.bundle import load_bundle, save_bundle
from har.inference.labelling import raw_probabilities
from har.inference.mix import Ensemble
from har.runs.plan import make_plan
from har.signals.resample import rate_ratio, resample

DATA = demo.simulate()
SIGNAL = DATA.recordings[0].signal[:3001]
MEMBERS = [
    "model=streamnet model.width=8 preprocess.rate_hz=20 preprocess=any_orientation",
    "model=forest model.trees=5 framing.smooth_s=1",
    "model=rocket model.kernels=10 framing.length_s=1.3",
]


@pytest.fixture(scope="module")
def members():
    short = ["dataset=demo", "trainer.max_epochs=1", "trainer.max_examples_per_epoch=256"]
    specs = (make_plan(compose_config([*short, *own.split()]), DATA).learner for own in MEMBERS)
    return [spec.fit(DATA.only(["2"]).recordings).model for spec in specs]


def test_it_is_the_weighted_mean_of_its_members(members):
    mixed = raw_probabilities(Ensemble(members[1:], [3, 1], DATA.rate_hz), SIGNAL)
    forest, rocket = (raw_probabilities(member, SIGNAL) for member in members[1:])
    np.testing.assert_allclose(mixed, 0.75 * forest + 0.25 * rocket, atol=1e-6)


def test_a_member_at_another_rate_lines_up_in_time(members):
    mixed = raw_probabilities(Ensemble(members[:1], [1], 50.0), SIGNAL)
    alone = raw_probabilities(members[0], resample(SIGNAL, 50, 20))
    np.testing.assert_allclose(mixed[::5], alone[::2], atol=1e-6)


def test_its_bundle_its_onnx_form_and_its_spans_agree_with_it(members, tmp_path, monkeypatch):
    ensemble = Ensemble(members, [2, 1, 1], DATA.rate_hz)
    signal = np.tile(SIGNAL, (2, 1))
    expected = raw_probabilities(ensemble, signal)
    save_bundle(ensemble, tmp_path / "bundle")
    loaded = load_bundle(tmp_path / "bundle")
    np.testing.assert_array_equal(raw_probabilities(loaded, signal), expected)
    (exported,) = open_session(export_onnx(loaded).content).run(None, {INPUT: signal})
    np.testing.assert_allclose(exported, expected, atol=1e-4)
    monkeypatch.setattr(model, "SPAN_SAMPLES", 1500)
    np.testing.assert_allclose(raw_probabilities(loaded, signal), expected, atol=1e-4)


@pytest.mark.parametrize("weights", [[1, 1], [1, 0, 1], [1, "1", 1], None])
def test_a_bundle_with_wrong_weights_is_refused(members, tmp_path, weights):
    save_bundle(Ensemble(members, [1, 1, 1], DATA.rate_hz), tmp_path / "bundle")
    path = tmp_path / "bundle/bundle.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"settings": {"weights": weights}}))
    with pytest.raises(InputError, match="a positive number for each member"):
        load_bundle(path.parent)


@pytest.mark.parametrize("rates", [(50, 20), (20, 50), (64, 20), (102.5, 25), (30, 15)])
@pytest.mark.parametrize("n_samples", [1, 7, 500])
def test_the_portable_resampler_equals_the_plain_one(rates, n_samples):
    portable = resampled(torch.tensor(SIGNAL[:n_samples]), rate_ratio(*rates))
    np.testing.assert_allclose(portable, resample(SIGNAL[:n_samples], *rates), atol=2e-5)
