from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.ensemble import ExtraTreesClassifier

from har.config.compose import compose_config
from har.data import paging
from har.datasets.demo import simulate
from har.export.onnx import export_onnx, open_session
from har.inference.labelling import raw_probabilities
from har.inference.model import Single
from har.models.classifier import Classifier
from har.runs.plan import make_plan
from tests.support import build, fit_once


def untrained(*overrides):
    torch.manual_seed(0)
    return Single(
        Classifier(
            make_plan(compose_config(["dataset=demo", *overrides]), simulate()).learner.blueprint
        ).eval()
    )


@pytest.mark.parametrize("rate_hz", [12.5, 25, 50, 100])
@pytest.mark.parametrize("context_s", [3, 21.5])
def test_a_label_depends_on_most_of_its_context_and_nothing_beyond(rate_hz, context_s):
    model = untrained(
        "model=streamnet", f"preprocess.rate_hz={rate_hz}", f"model.context_s={context_s}"
    )
    crops = torch.randn(1, 6, 4000, dtype=torch.float64, requires_grad=True)
    logits, reaches = model.classifier.double()(crops), []
    for at in range(2000, 2000 + model.step):
        (gradient,) = torch.autograd.grad(logits[0, 0, at], crops, retain_graph=True)
        reaches.append(int((gradient[0].abs().sum(dim=0).nonzero() - at).abs().max()))
    assert 0.8 * context_s < 2 * max(reaches) / rate_hz <= model.context_s <= context_s


def test_labelling_in_spans_equals_one_pass(monkeypatch):
    model, signal = untrained("model=streamnet"), simulate().recordings[0].signal
    monkeypatch.setattr("har.inference.model.SPAN_SAMPLES", 1024)
    whole = model.classifier.evaluated(torch.from_numpy(signal).T[None])[0].T.softmax(dim=1)
    np.testing.assert_allclose(raw_probabilities(model, signal), whole, atol=1e-6)


@pytest.mark.parametrize("smooth_s", [0, 1.3])
@pytest.mark.parametrize("name", ["streamnet", "bonetto_conv1d"])
def test_a_timeline_in_parts_equals_the_whole(name, smooth_s, monkeypatch):
    framing = "stream" if name == "streamnet" else "window"
    model = untrained(f"model={name}", f"framing={framing}", f"framing.smooth_s={smooth_s}")
    if name == "streamnet":
        torch.nn.init.normal_(model.classifier.network.scores.weight, std=1)
    recordings = simulate().recordings[:2]
    (whole,) = (part.probabilities for part in model.read(recordings).timelines(1))
    monkeypatch.setattr("har.inference.model.SPAN_SAMPLES", 701)
    monkeypatch.setattr(paging, "LARGE_BYTES", 0)
    parts = [part.probabilities for part in model.read(recordings).timelines(1)]
    assert {len(part) for part in parts[:-1]} == {701}
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-5)


@pytest.mark.parametrize(
    "preprocess", ["any_orientation", "gravity_split", "vertical_horizontal", "invariant"]
)
def test_preprocessing_and_smoothing_export(preprocess):
    model = untrained("model=streamnet", f"preprocess={preprocess}", "framing.smooth_s=1")
    torch.nn.init.normal_(model.classifier.network.scores.weight, std=1)
    signal = simulate().recordings[0].signal[:2222]
    expected = raw_probabilities(model, signal)
    (exported,) = open_session(export_onnx(model).content).run(None, {"samples": signal})
    assert expected.std(axis=0).max() > 0.01
    np.testing.assert_allclose(exported, expected, atol=1e-4)


def test_the_forests_tensors_vote_as_scikit_learns_trees():
    forest = build("forest", n_samples=64, n_classes=5, trees=14)
    crops, labels = torch.randn(300, 6, 64), np.random.default_rng(0).choice([0, 2, 3], 200)
    features = forest.table(crops).numpy()
    grown = ExtraTreesClassifier(14, random_state=0).fit(features[:200], labels, np.ones(200))
    forest.fit(features[:200], labels, np.ones(200), seed=0)
    votes = forest(crops[200:]).exp() - 0.1
    np.testing.assert_allclose(
        votes[:, [0, 2, 3]], 14 * grown.predict_proba(features[200:]), atol=1e-4
    )
    np.testing.assert_allclose(votes[:, [1, 4]], 0, atol=1e-6)


@pytest.mark.parametrize("preprocess", ["any_orientation", "gravity_split"])
def test_an_exported_forest_falls_on_the_same_side_of_every_threshold(preprocess, tmp_path):
    data, rng = simulate().only([1, 2, 3]), np.random.default_rng(0)
    # Random labels make deep trees, whose neighbouring leaves disagree.
    noisy = (
        replace(r, labels=rng.integers(5, size=len(r), dtype=np.int16)) for r in data.recordings
    )
    data = replace(data, recordings=tuple(noisy))
    options = [
        "model=forest",
        f"preprocess={preprocess}",
        "model.trees=300",
        "trainer.max_epochs=1",
    ]
    model = fit_once(tmp_path, data, *options).model
    signal = np.concatenate([recording.signal for recording in data.recordings])
    (exported,) = open_session(export_onnx(model).content).run(None, {"samples": signal})
    np.testing.assert_allclose(exported, raw_probabilities(model, signal), atol=1e-5)
