import json

import numpy as np
import pytest
import torch
from torch import nn

from har.errors import InputError
from har.inference.bundle import load_bundle, save_bundle
from har.inference.labelling import raw_probabilities
from har.inference.model import Single
from har.models.classifier import Blueprint, Classifier
from har.signals.framing import Framing, frame
from har.signals.frontend import Frontend
from tests.support import CHANNELS, recording

FRAMING = Framing("segment", 16, 16)


@pytest.fixture
def model():
    settings, frontend = {"first_units": 4, "second_units": 3}, Frontend(CHANNELS, 50.0, FRAMING)
    return Single(Classifier(Blueprint("lstm", settings, frontend, ("é", "=1+1"))).eval())


class SignOfMean(nn.Module):
    def forward(self, crops):
        return 50 * torch.stack([-crops.mean(dim=(1, 2)), crops.mean(dim=(1, 2))], dim=1)


def two_levels(n_low, n_high):
    signal = np.repeat([-1, 1], [n_low, n_high])[:, None].repeat(6, axis=1)
    return recording([0] * len(signal), signal)


def test_a_segments_vote_is_the_mean_over_its_crops(model):
    model.classifier.network, takes = SignOfMean(), [two_levels(16, 48)]
    votes = model.read(takes).mean_votes(frame(takes, FRAMING))
    np.testing.assert_allclose(votes, [[0.25, 0.75]])


@pytest.mark.parametrize(("n_low", "n_high"), [(40, 43), (0, 5), (1, 0), (16, 0)])
def test_the_timeline_labels_every_sample_and_turns_where_the_signal_does(model, n_low, n_high):
    model.classifier.network = SignOfMean()
    probabilities = raw_probabilities(model, two_levels(n_low, n_high).signal)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, rtol=1e-6)
    assert probabilities.argmax(axis=1).tolist() == [0] * n_low + [1] * n_high


@pytest.mark.parametrize(("n_low", "n_high"), [(40, 43), (3, 2), (1, 15)])
def test_a_streams_timeline_keeps_each_step_in_its_place(model, n_low, n_high):
    model.classifier.forward = lambda crops: 50 * torch.stack([-crops[:, 0], crops[:, 0]], dim=1)
    model.framing = Framing("stream", 16, 8)
    model.frontend = Frontend(CHANNELS, 50.0, model.framing)
    labels = raw_probabilities(model, two_levels(n_low, n_high).signal).argmax(axis=1)
    assert labels.tolist() == [0] * n_low + [1] * n_high


def test_a_bundle_reloads_to_the_same_outputs(model, tmp_path):
    model.classifier.scale.fit([recording([0] * 20)])
    save_bundle(model, tmp_path / "bundle")
    loaded, crops = load_bundle(tmp_path / "bundle"), torch.randn(3, 6, 16)
    assert loaded.classifier.blueprint == model.classifier.blueprint
    assert torch.equal(loaded.classifier(crops), model.classifier(crops))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 4}, "Upgrade har"),
        ({"architecture": "os.system"}, "Unknown model.architecture"),
        ({"classes": ["a", "b", "c"]}, "not a whole model bundle"),
    ],
)
def test_a_changed_description_is_refused(model, tmp_path, change, message):
    save_bundle(model, tmp_path / "bundle")
    path = tmp_path / "bundle/bundle.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | change))
    with pytest.raises(InputError, match=message):
        load_bundle(path.parent)


@pytest.mark.parametrize("name", ["bundle.json", "weights.safetensors"])
def test_a_cut_file_is_refused(model, tmp_path, name):
    save_bundle(model, tmp_path / "bundle")
    path = tmp_path / "bundle" / name
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged"):
        load_bundle(path.parent)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("rate_hz", 0, "rate_hz is 0"),
        ("rate_hz", 1e9, "rate_hz is 1000000000.0"),
        ("rate_hz", "50", "rate_hz is '50'"),
        ("card.temperature", 0, "card.temperature is 0"),
        ("card.temperature", float("nan"), "card.temperature is nan"),
        ("card.scores", {"a": 1}, "card.scores: it should have test/timeline_accuracy"),
        ("card.profile", {"waist acc": {}}, "card.profile.waist acc.strongest is missing"),
        ("classes", [], "classes: "),
        ("classes", ["a", "a"], "classes: it has 'a' 2 times"),
        ("channels.0.sensor", "sonar", "channels.0.sensor is 'sonar'"),
        ("channels.0.unit", "g", "channels.0: its unit should be m/s"),
        ("channels.0.axis", "y", "channels: it has 'waist_acc_y' 2 times"),
        ("framing.hop", 0, "framing.hop is 0"),
        ("framing.length", 10**9, "framing.length is 1000000000 samples"),
        ("preprocessing.frame", "body", "channels lacks some"),
        ("settings.first_units", 0, "model.first_units=0"),
    ],
)
def test_a_wrong_field_is_named_with_its_file(model, tmp_path, field, value, message):
    save_bundle(model, tmp_path / "bundle")
    path = tmp_path / "bundle/bundle.json"
    stored = inner = json.loads(path.read_bytes())
    *outer, last = field.split(".")
    for key in outer:
        inner = inner[int(key) if key.isdigit() else key]
    inner[last] = value
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match=f"bundle.json: {message}"):
        load_bundle(path.parent)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 0])
def test_weights_that_would_give_nan_are_refused(model, tmp_path, value):
    model.classifier.scale.std[0] = value
    save_bundle(model, tmp_path / "bundle")
    with pytest.raises(InputError, match=r"weights\.safetensors: scale\.std"):
        load_bundle(tmp_path / "bundle")
