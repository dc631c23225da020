from contextlib import nullcontext

import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from torch.nn import functional

from benchmarks.plain_layers import plain_twin
from har.models.layers import conv, matmul
from har.models.layers.basic import ByteDropout
from har.models.layers.conv import TimeNorm
from har.models.layers.recurrent import Recurrent
from tests.support import build


def assert_equals_conv1d(length, taps, in_channels, dtype, tolerance):
    torch.manual_seed(0)
    layer = conv.TimeConv(in_channels, 5, taps).to(dtype)
    steps = torch.randn(length, 3, in_channels, dtype=dtype, requires_grad=True)
    padded = functional.pad(steps.permute(1, 2, 0), ((taps - 1) // 2, taps // 2))
    plain = functional.conv1d(padded, layer.weight.permute(2, 1, 0), layer.bias).permute(2, 0, 1)
    fast, probe = layer(steps), torch.randn_like(plain)
    inputs = steps, layer.weight, layer.bias
    torch.testing.assert_close(
        (fast, *torch.autograd.grad(fast, inputs, probe)),
        (plain, *torch.autograd.grad(plain, inputs, probe)),
        atol=tolerance,
        rtol=tolerance,
    )


@given(st.integers(1, 300), st.integers(1, 50), st.sampled_from([1, 7, 100]))
@example(1, 42, 100)
@example(2, 1, 100)
@example(128, 14, 100)
@example(129, 14, 100)
@example(192, 80, 7)
def test_convolution_equals_torch(length, taps, in_channels):
    assert_equals_conv1d(length, taps, in_channels, torch.float64, 1e-10)
    assert_equals_conv1d(length, taps, in_channels, torch.float32, 2e-4)


def test_convolution_equals_torch_without_onednn(monkeypatch):
    monkeypatch.setattr(matmul, "onednn_is_exact", lambda: False)
    assert_equals_conv1d(32, 14, 60, torch.float32, 2e-4)


def test_onednns_products_have_the_plain_gradients_on_any_cpu(monkeypatch):
    """Small whole numbers are exact in bfloat16 too, so no CPU has to be spared."""
    monkeypatch.setattr(matmul, "onednn_is_exact", lambda: True)
    left, right, probe = (
        torch.randint(-3, 4, shape).float() for shape in [(2, 5, 7), (2, 7, 3), (2, 5, 3)]
    )
    inputs = left.requires_grad_(), right.requires_grad_()
    fast, plain = matmul.matmul(*inputs), left @ right
    assert "OneDnn" in fast.grad_fn.name()
    torch.testing.assert_close(
        (fast, *torch.autograd.grad(fast, inputs, probe)),
        (plain, *torch.autograd.grad(plain, inputs, probe)),
    )


@pytest.mark.skipif(not matmul.onednn_is_exact(), reason="this CPU never takes oneDNN's path")
@pytest.mark.parametrize("shape", [(58, 32, 11520), (34, 384, 60, 60), (22, 128, 180, 60)])
def test_products_keep_float32_precision_and_leave_torchs_setting_alone(shape):
    *stack, rows, inner, columns = shape
    left, right = torch.randn(*stack, rows, inner), torch.randn(*stack, inner, columns)
    before = torch.backends.mkldnn.matmul.fp32_precision
    error = matmul.matmul(left, right) - left.double() @ right.double()
    assert error.abs().max() < 2e-4  # bfloat16 would be off by about 0.1
    assert torch.backends.mkldnn.matmul.fp32_precision == before


def test_a_gru_through_onednn_equals_torchs(monkeypatch):
    monkeypatch.setattr(matmul, "onednn_is_exact", lambda: True)
    monkeypatch.setattr(matmul, "_through_onednn", nullcontext)  # which may be inexact on this CPU
    torch.manual_seed(0)
    layer, steps = Recurrent(5, 7, "gru"), torch.randn(20, 3, 5, requires_grad=True)
    for weight in layer.parameters():
        weight.data.normal_(std=0.5)
    fast, plain, probe = layer(steps), layer.rnn(steps)[0], torch.randn(20, 3, 7)
    inputs = steps, *layer.parameters()
    assert not torch.equal(fast, plain)  # so the fast path was taken
    torch.testing.assert_close(
        (fast, *torch.autograd.grad(fast, inputs, probe)),
        (plain, *torch.autograd.grad(plain, inputs, probe)),
        atol=1e-4,
        rtol=1e-4,
    )


def test_predicting_first_does_not_spoil_training():
    with torch.inference_mode():
        conv.TimeConv(60, 5, 13)(torch.randn(37, 3, 60))
    assert_equals_conv1d(37, 13, 60, torch.float32, 2e-4)


@pytest.mark.parametrize("rate", [0.15, 0.366, 0.9])
def test_dropout_drops_its_rate_and_keeps_the_mean(rate):
    torch.manual_seed(0)
    dropout, ones = ByteDropout(rate), torch.ones(100_000, 8)
    dropped = dropout(ones)
    # Each of a random number's eight bytes must be fair.
    assert (dropped == 0).float().mean(dim=0).tolist() == pytest.approx([rate] * 8, abs=0.008)
    assert dropped.mean().item() == pytest.approx(1, abs=0.01)
    assert not torch.equal(dropped, dropout(ones))
    assert torch.equal(dropout.eval()(ones), ones)


@given(st.integers(1, 12), st.integers(2, 5), st.sampled_from([0.5, 0.0, -0.5]))
def test_norm_and_pool_equal_torch(length, rows, first_scale):
    torch.manual_seed(0)
    fast, plain = TimeNorm(4, pool=True).double(), torch.nn.BatchNorm1d(4).double()
    fast.weight.data = torch.tensor([first_scale, 1, 2, 3], dtype=torch.float64)
    fast.bias.data.normal_()
    plain.load_state_dict(fast.state_dict())
    steps = torch.randn(length, rows, 4, dtype=torch.float64).relu().requires_grad_()  # has ties
    ours = fast(steps)
    theirs = functional.max_pool1d(plain(steps.permute(1, 2, 0)), 2, ceil_mode=True).permute(
        2, 0, 1
    )
    probe = torch.randn_like(ours)
    torch.testing.assert_close(
        (ours, *torch.autograd.grad(ours, [steps, *fast.parameters()], probe)),
        (theirs, *torch.autograd.grad(theirs, [steps, *plain.parameters()], probe)),
    )
    torch.testing.assert_close(fast.running_mean, plain.running_mean)
    torch.testing.assert_close(fast.running_var, plain.running_var)


@pytest.mark.parametrize("name", ["bonetto_conv1d", "streamnet"])
def test_a_network_on_strips_equals_one_dimensional_layers(name):
    fast = build(name, n_samples=203, dropout=0.0).double()
    plain, crops = (
        plain_twin(build(name, n_samples=203, dropout=0.0)).double(),
        torch.randn(3, 6, 203),
    )
    logits = [network(crops.double()) for network in (fast, plain)]
    torch.testing.assert_close(*logits)
    for output in logits:
        output.square().sum().backward()
    for ours, theirs in zip(fast.parameters(), plain.parameters(), strict=True):
        torch.testing.assert_close(ours.grad.view_as(theirs), theirs.grad)
    torch.testing.assert_close(fast.eval()(crops.double()), plain.eval()(crops.double()))
