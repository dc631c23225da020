import pytest
import torch
from torch.nn import functional

from benchmarks.plain_hatrnet import PlainHATRNet, conv2d_weight
from har.config.compose import compose_config
from har.config.locations import groups
from har.errors import InputError
from har.models import Shape, architectures, build_network
from har.models.hatrnet import block_widths, spectrum_rows
from har.recording import device_channels
from tests.support import CHANNELS


def build(name, channels=CHANNELS, n_samples=256, n_classes=12, **changes):
    torch.manual_seed(0)
    settings = compose_config([f"model={name}"])["model"] | changes
    return build_network(settings.pop("name"), Shape(channels, n_samples, n_classes), settings)


def test_every_architecture_has_a_config():
    assert architectures() == groups()["model"] != []


@pytest.mark.parametrize("name", groups()["model"])
@pytest.mark.parametrize(("n_triads", "n_samples"), [(1, 75), (2, 256), (3, 9), (15, 40)])
def test_contract(name, n_triads, n_samples):
    channels = sum((device_channels(f"place{i}", "acc") for i in range(n_triads)), ())
    network = build(name, channels, n_samples, 5)
    crops = torch.randn(4, 3 * n_triads, n_samples)
    logits = network(crops)
    assert logits.shape == (4, 5)
    functional.cross_entropy(logits, torch.arange(4)).backward()
    assert [key for key, p in network.named_parameters() if not p.grad.any()] == []
    network.eval()
    torch.testing.assert_close(network(crops[:1]), network(crops)[:1])


@pytest.mark.parametrize("name", groups()["model"])
def test_no_tensor_stays_on_the_cpu_when_the_network_moves(name):
    network = build(name).to("meta")
    network(torch.randn(2, 6, 256, device="meta")).sum().backward()
    assert {parameter.grad.device.type for parameter in network.parameters()} == {"meta"}


def test_hatrnet_has_the_papers_size():
    network = build("hatrnet", n_classes=13)  # the authors' output 0 is unused
    assert sum(parameter.numel() for parameter in network.parameters()) == 1_015_199
    assert block_widths(5, 10) == [10, 20, 40, 20, 10]
    assert block_widths(4, 10) == [10, 20, 20, 10]


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 5e-3)])
@pytest.mark.parametrize(
    "changes", [{}, {"blocks": 3, "filters": 9, "kernel": 15, "fusion_kernel": 4, "time_pool": 1}]
)
def test_hatrnet_equals_plain_layers_in_outputs_and_gradients(changes, dtype, tolerance):
    fast = build("hatrnet", dropout=0.0, **changes)
    plain = PlainHATRNet(fast, dropout=0.0)
    crops, labels = torch.randn(4, 6, 300, dtype=dtype), torch.arange(4)
    logits = [network.to(dtype)(crops) for network in (fast, plain)]
    torch.testing.assert_close(*logits)
    for output in logits:
        functional.cross_entropy(output, labels).backward()
    for ours, theirs in zip(fast.parameters(), plain.parameters(), strict=True):
        gradient = conv2d_weight(ours.grad, theirs.shape[2]) if ours.ndim == 3 else ours.grad
        # In float32, rounding can tip a ReLU or a max-pool; in float64 nothing does.
        assert (gradient - theirs.grad).norm() <= tolerance * theirs.grad.norm()
    torch.testing.assert_close(fast.eval()(crops), plain.eval()(crops))


def test_hatrnet_finds_triads_by_name():
    order, crops = [2, 4, 0, 5, 1, 3], torch.randn(2, 6, 256)
    shuffled = build("hatrnet", tuple(CHANNELS[index] for index in order)).eval()
    torch.testing.assert_close(shuffled(crops[:, order]), build("hatrnet").eval()(crops))
    with pytest.raises(InputError, match="waist_gyro_x, waist_gyro_y lack an axis"):
        build("hatrnet", CHANNELS[:5])


def test_spectrum_shows_the_beat_and_the_sign_of_gravity():
    crops = torch.zeros(1, 6, 64)
    crops[0, 0], crops[0, 1] = 1.0, -1.0
    crops[0, 3] = torch.sin(2 * torch.pi * 5 * torch.arange(64) / 64)
    rows = spectrum_rows(crops, 16)[0]
    assert rows.shape == (12, 16)
    assert rows[6].argmax() == 5  # after three magnitudes and three phases of the first triad
    assert rows[3:5, 0].tolist() == pytest.approx([8 / 9, -8 / 9])
    noisy = spectrum_rows(crops + 1e-6 * torch.randn_like(crops), 16)[0]
    torch.testing.assert_close(noisy, rows, atol=1e-4, rtol=0)
