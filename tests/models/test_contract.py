"""What every model must do. A YAML file in conf/model enrols it."""

import numpy as np
import onnx
import pytest
import torch
from torch.nn import functional

from har import plugins
from har.config.locations import groups
from har.data.recording import Dataset, device_channels
from har.errors import InputError
from har.export.mlflow_model import ship
from har.export.served import ServedModel
from har.inference.bundle import load_bundle
from har.inference.labelling import raw_probabilities
from har.models.heads import Head
from har.models.heads.stack import Stack
from har.signals.framing import frame
from tests.support import build, fit_once, model_settings, recording

MODELS = groups()["model"]
UNFITTED = [name for name in MODELS if name != "stack"]  # that run before they are fitted
SHORT, LONG = 10, 150
LAYOUTS = {
    3: device_channels("waist", "acc"),
    6: device_channels("waist", "acc", "gyro"),
    9: device_channels("waist", "acc", "gyro", "mag"),
    45: sum((device_channels(f"place{i}", "acc", "gyro", "mag") for i in range(5)), ()),
}
# Any other shape must work.
FEWEST_SAMPLES = {
    "bonetto_cnn_lstm": 16,
    "bonetto_conv1d": 16,
    "bonetto_conv2d": 12,
    "deepconvlstm": 18,
    "tinyhar": 17,
    "dhaka_cnn_lstm": 15,
    "dhaka_lstm_cnn": 15,
    "dhaka_lstm_cnn_dropout": 27,
}
FEWEST_CHANNELS = {"bonetto_conv2d": 6}


def test_every_architecture_has_a_config():
    configured = {model_settings(name)["architecture"] for name in MODELS}
    assert set(plugins.names("models")) == {*configured, plugins.ESTIMATOR}  # which a script gives


@pytest.mark.parametrize("name", UNFITTED)
@pytest.mark.parametrize("n_channels", LAYOUTS)
@pytest.mark.parametrize("n_samples", [SHORT, LONG])
def test_it_takes_the_shape_with_gradients_for_all_weights_or_names_its_limit(
    name, n_channels, n_samples
):
    limits = {"samples": (FEWEST_SAMPLES, n_samples), "channels": (FEWEST_CHANNELS, n_channels)}
    for what, (fewest, given) in limits.items():
        if given < fewest.get(name, 0):
            with pytest.raises(InputError, match=f"at least {fewest[name]} {what}, .* has {given}"):
                build(name, LAYOUTS[n_channels], n_samples)
            return
    assert_works(name, n_channels, n_samples)


@pytest.mark.parametrize(("name", "n_samples"), [*FEWEST_SAMPLES.items(), ("bevilacqua", 5)])
def test_a_stated_limit_is_enough(name, n_samples):
    assert_works(name, 6, n_samples)


def assert_works(name, n_channels, n_samples):
    network = build(name, LAYOUTS[n_channels], n_samples, 5)
    crops = torch.randn(3, n_channels, n_samples)
    steps = (n_samples,) if getattr(network, "labels_each_sample", False) else ()
    logits = network(crops)
    assert logits.shape == (3, 5, *steps)
    if logits.requires_grad:  # a forest has no weights
        functional.cross_entropy(logits, torch.randint(5, (3, *steps))).backward()
    trained = [(key, p) for key, p in network.named_parameters() if p.requires_grad]
    assert [key for key, p in trained if not p.grad.any()] == []
    with torch.no_grad():
        torch.testing.assert_close(network.eval()(crops[:1]), network(crops)[:1])


def beats():
    """Three classes, each with a beat and a tilt of its own."""
    rng, labels = np.random.default_rng(0), np.arange(30).repeat(32) % 3

    def person(subject):
        beat = np.sin(np.arange(len(labels)) * 2 * np.pi / np.array([4, 8, 32])[labels])
        signal = beat[:, None] + np.eye(3, 6)[labels] + rng.normal(0, 0.1, (len(labels), 6))
        return recording(labels, 3 * signal, subject)

    return Dataset("beats", ("a", "b", "c"), tuple(map(person, "1234")))


@pytest.mark.parametrize(
    "choice",
    [f"model={name}" for name in MODELS]
    + ["model=dhaka_cnn_lstm model.keep_time=true", "model=gul_s2s model.layers=1"]
    + [f"model=logistic autoencoder={name}" for name in ("cnn", "lstm", "cnn_lstm")],
)
def test_it_learns_and_its_bundle_and_onnx_form_give_the_same_outputs(choice, tmp_path):
    short = ["framing.length_s=0.64", "framing.hop_s=0.64", "augment=none", "trainer.batch_size=10"]
    epochs = 30 if "dropout" in choice else 8  # its rate is half the others'
    short += [f"trainer.max_epochs={epochs}", "trainer.checkpoint=loss"]
    short += ["model.units=128"] * (choice in ("model=bonetto_lstm", "model=bonetto_gru"))
    trained = fit_once(tmp_path, beats(), *choice.split(), *short).model

    loaded, unseen = load_bundle(tmp_path / "bundle"), beats().only(["1"]).recordings
    cropper = loaded.frontend.cropper(unseen)
    examples = frame(unseen, cropper.framing)
    crops, times = cropper.cut(examples, 0.0), cropper.times(examples, 0.0)
    assert loaded.classifier.blueprint == trained.classifier.blueprint
    assert torch.equal(logits := loaded.classifier(crops), trained.classifier(crops))
    assert (logits.argmax(dim=1).numpy() == cropper.targets(examples, times)).mean() > 0.9

    raw, trained.card = unseen[0].signal[:333], loaded.card
    described = ship(loaded, tmp_path / "model")
    graph = onnx.shape_inference.infer_shapes(onnx.load(tmp_path / "model/model.onnx")).graph
    types = {value.type.tensor_type.elem_type for value in graph.value_info}
    assert described["needs_float64"] == (onnx.TensorProto.DOUBLE in types)
    assert described["needs_float64"] == (choice in ("model=forest", "model=hatrnet_literal"))
    served = ServedModel(str(tmp_path / "model/model.onnx")).predict(raw)
    np.testing.assert_allclose(served, raw_probabilities(trained, raw), atol=1e-4)


@pytest.mark.parametrize("name", UNFITTED)
def test_no_tensor_stays_on_the_cpu_when_the_network_moves(name):
    with torch.device("meta"):
        outline = build(name, n_samples=28)
    network = build(name, n_samples=28).to("meta")
    assert outline.state_dict().keys() == network.state_dict().keys()
    assert network(torch.randn(2, 6, 28, device="meta")).is_meta


@pytest.mark.parametrize("name", MODELS)
def test_mixed_precision_changes_a_networks_rounding_and_little_else(name, tmp_path):
    short = ["framing.length_s=0.64", "framing.hop_s=0.64", "trainer.max_epochs=1"]
    short += ["trainer.batch_size=10", "trainer.max_examples_per_epoch=20"]
    short += ["model.units=16"] * ("units" in model_settings(name))  # some CPUs emulate bfloat16
    rows = []
    for is_mixed in (False, True):
        overrides = [f"model={name}", *short, f"trainer.mixed_precision={is_mixed}"]
        fit_once(tmp_path / str(is_mixed), beats(), *overrides, on_epoch=rows.append)
    plain, mixed = (row["train/loss"] for row in rows)
    classifier = load_bundle(tmp_path / "True/bundle").classifier
    assert (plain == mixed) == isinstance(classifier.network, Head | Stack)
    assert mixed == pytest.approx(plain, rel=0.1)
    assert {weight.dtype for weight in classifier.parameters()} <= {torch.float32}
