"""Sizes and details that the papers give."""

import pytest
import torch
from sklearn.linear_model import SGDClassifier

from har.data.recording import device_channels
from har.errors import InputError
from har.models.layers.recurrent import Autoencoder, Recurrent
from har.models.networks.padded_hatrnet import amplitude_and_angle
from tests.support import CHANNELS, build

NINE = device_channels("waist", "acc", "gyro", "mag")


def count(network):
    return sum(weight.numel() for weight in network.parameters() if weight.requires_grad)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gul_s2s", 929_549),
        ("gul_s2l", 929_549),
        ("gul_attention", 929_806),
        ("hatrnet", 1_015_199),
        ("hatrnet_literal", 1_015_199),
    ],
)
def test_published_parameter_counts(name, expected):
    assert count(build(name, n_classes=13)) == expected  # the authors' output 0 is unused


def lstm(n_inputs, units):
    return 4 * units * (n_inputs + units + 1)


def dense(n_inputs, units):
    return (n_inputs + 1) * units


@pytest.mark.parametrize(
    ("name", "hidden", "n_features"),
    [
        ("bonetto_conv1d", 45 * 64 + 128 + 320 * 32 + 64, 32 * 29),
        ("bonetto_conv2d", dense(16, 32) + dense(800, 64) + dense(64 * 7 * 117, 128), 128),
        ("bonetto_lstm", lstm(9, 512) + lstm(512, 512), 512),
        ("bonetto_gru", 3 * 512 * (9 + 512 + 2) + 3 * 512 * (1024 + 2), 512),
        ("bonetto_cnn_lstm", dense(9, 256) + dense(768, 256) + lstm(15 * 256, 128), 128),
        ("dhaka_lstm_cnn", 2 * (lstm(9, 32) + lstm(64, 32)) + 26 * 64 + 577 * 128 + 256, 128),
        (
            "dhaka_lstm_cnn_dropout",
            2 * (lstm(9, 16) + lstm(32, 16)) + 26 * 16 + 145 * 32 + 129 * 32 + 64,
            32,
        ),
        ("dhaka_cnn_lstm", 768 + 385 * 64 + 193 * 32 + 64 + 2 * (lstm(1, 16) + lstm(32, 16)), 32),
        ("perceptionnet", dense(15, 48) + dense(15 * 48, 96) + dense(45 * 96, 96), 96),
    ],
)
def test_counts_worked_from_the_papers_layers(name, hidden, n_features):
    with torch.device("meta"):
        assert count(build(name, NINE, 128, 7)) == hidden + dense(n_features, 7)


def test_autoencoders_have_the_papers_layers_and_can_give_negative_values():
    sizes = {
        ("cnn", "cnn"): dense(9, 128) + dense(128, 64) + dense(64, 64) + dense(64, 128),
        ("lstm", "lstm"): lstm(9, 128) + lstm(128, 64) + lstm(64, 128),
        ("cnn", "lstm"): dense(9, 128) + dense(128, 64) + lstm(64, 128),
    }
    crops = torch.randn(2, 9, 128)
    for (encoder, decoder), hidden in sizes.items():
        autoencoder = Autoencoder(9, encoder=encoder, decoder=decoder, units=128, code=64)
        assert count(autoencoder) == hidden + dense(128, 9)
        assert autoencoder.encode(crops).shape == (2, 64, 128)
        assert autoencoder(crops).min() < 0


def test_conv2d_puts_three_zero_rows_after_each_triad():
    image = build("bonetto_conv2d", NINE, 16).image(torch.ones(1, 9, 16))
    assert image[0, 0, :, 0].tolist() == [1, 1, 1, 0, 0, 0] * 3


def test_the_depthwise_cnn_keeps_devices_apart_and_takes_six_rows_to_one():
    channels = CHANNELS + device_channels("shin", "acc", "gyro")
    network, images = build("bevilacqua", channels, 204).eval(), torch.randn(1, 2, 6, 204)
    before = network.blocks(images)
    images[:, 1] += 1
    changed = (network.blocks(images) != before).flatten(2).any(dim=2)[0]
    assert before.shape == (1, 80, 1, 100)
    assert (changed[:40].any(), changed[40:].any()) == (False, True)
    with pytest.raises(InputError, match="waist has 6, shin has 3"):
        build("bevilacqua", channels[:9])


@pytest.mark.parametrize(("keep_time", "steps"), [(False, (32, 2, 1)), (True, (16, 2, 32 * 9))])
def test_dhakas_cnn_lstm_reads_every_channel_and_can_keep_time(keep_time, steps):
    network, seen = build("dhaka_cnn_lstm", NINE, 128, keep_time=keep_time), []
    network.first.register_forward_pre_hook(lambda layer, inputs: seen.append(inputs[0].shape))
    crops = torch.randn(2, 9, 128, requires_grad=True)
    network(crops).square().sum().backward()
    assert seen == [steps]
    assert crops.grad.any(dim=2).all()


@pytest.mark.parametrize("keep_time", [False, True])
def test_dhakas_cnn_lstm_can_skip_channels_as_its_keras_file_does(keep_time):
    network = build("dhaka_cnn_lstm", NINE, 128, keep_time=keep_time, channel_stride=2)
    crops = torch.randn(2, 9, 128, requires_grad=True)
    network(crops).square().sum().backward()
    assert crops.grad.any(dim=2).any(dim=0).nonzero().flatten().tolist() == [0, 2, 4, 6, 8]


def test_the_backward_state_is_taken_once_it_has_read_everything():
    layer, steps = Recurrent(2, 3, both_ways=True), torch.randn(5, 1, 2)
    _, (hidden, _) = layer.rnn(steps)
    assert torch.equal(layer.final(steps)[0], hidden.flatten())


def test_the_literal_spectrum_has_true_amplitudes_whatever_the_padding():
    triads = torch.zeros(1, 3, 64)
    triads[0, 0, :32] = -1
    triads[0, 1, :32] = 0.5 * torch.cos(2 * torch.pi * torch.arange(32) / 8)
    rows = amplitude_and_angle(triads)[0]
    assert rows.shape == (6, 64)
    assert (rows[0, 0], rows[3, 0].abs()) == (pytest.approx(1), pytest.approx(torch.pi))
    assert (rows[1].argmax(), rows[1].max()) == (16, pytest.approx(0.5))


def test_the_literal_head_reads_two_softmaxes():
    network, seen = build("hatrnet_literal", n_samples=32), []
    network.head.register_forward_pre_hook(lambda layer, inputs: seen.append(inputs[0]))
    network(torch.randn(2, 6, 32))
    torch.testing.assert_close(seen[0].view(4, 12).sum(dim=1), torch.ones(4))


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("penalty", ["l1", "l2", "elasticnet"])
@pytest.mark.parametrize(("name", "loss"), [("svm", "hinge"), ("logistic", "log_loss")])
def test_linear_models_predict_as_scikit_learn_does(name, loss, penalty, n_classes):
    network = build(name, n_samples=4, n_classes=n_classes, penalty=penalty)
    crops, labels, weights = torch.randn(60, 6, 4), torch.arange(60) % n_classes, torch.rand(60)
    rows = crops.flatten(1).numpy()
    network.fit(rows, labels.numpy(), weights.numpy(), seed=0)
    reference = SGDClassifier(loss, penalty=penalty, max_iter=20, tol=None, average=True)
    reference.set_params(random_state=0).fit(rows, labels.numpy(), sample_weight=weights.numpy())
    assert network(crops).argmax(dim=1).tolist() == reference.predict(rows).tolist()
