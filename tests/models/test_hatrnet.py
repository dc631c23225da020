import pytest
import torch
from torch.nn import functional

from benchmarks.plain_layers import conv2d_weight, plain_twin
from har.errors import InputError
from har.models.networks.hatrnet import block_widths, spectrum_rows
from tests.support import CHANNELS, build


def test_widths_double_to_the_middle_and_halve():
    assert block_widths(5, 10) == [10, 20, 40, 20, 10]
    assert block_widths(4, 10) == [10, 20, 20, 10]


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 5e-3)])
@pytest.mark.parametrize(
    "changes", [{}, {"blocks": 3, "filters": 9, "kernel": 15, "fusion_kernel": 4, "time_pool": 1}]
)
def test_hatrnet_equals_plain_layers_in_outputs_and_gradients(changes, dtype, tolerance):
    fast = build("hatrnet", dropout=0.0, **changes)
    plain = plain_twin(fast)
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
