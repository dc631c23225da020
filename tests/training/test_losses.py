import math

import numpy as np
import pytest
import torch

from har.losses import build_loss
from har.training.losses import Loss, class_balanced_weights

# The true classes get probabilities 1/2 and 1/4.
LOGITS = torch.tensor([[0.5, 0.25, 0.25], [0.5, 0.25, 0.25]]).log()
TRUE = torch.tensor([0, 1])
LN2 = math.log(2)
WEIGHTS = torch.tensor([0.5, 2.0, 0.5])


def gradient(loss, epochs_done, logits=LOGITS):
    logits = logits.clone().requires_grad_()
    loss(logits, TRUE, epochs_done).backward()
    return logits.grad


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (Loss(), (LN2 + 2 * LN2) / 2),
        (Loss(gamma=2), (1 / 4 * LN2 + 9 / 16 * 2 * LN2) / 2),
        (Loss(gamma=0.5), (0.5**0.5 * LN2 + 0.75**0.5 * 2 * LN2) / 2),
        (Loss(weights=WEIGHTS), (0.5 * LN2 + 2 * 2 * LN2) / 2),
        (Loss(gamma=2, weights=WEIGHTS), (0.5 / 4 * LN2 + 2 * 9 / 16 * 2 * LN2) / 2),
        (Loss(label_smoothing=0.3), 0.7 * 1.5 * LN2 + 0.3 * 5 / 3 * LN2),
    ],
)
def test_values_worked_by_hand(loss, expected):
    assert loss(LOGITS, TRUE, 0).item() == pytest.approx(expected)


def test_effective_number_weights_worked_by_hand():
    # With beta 1/2, one example counts 1 and two count 3/2; weights 1 and 2/3 have mean 5/6.
    weights = class_balanced_weights(np.array([1, 2, 0]), 0.5)
    assert weights.tolist() == pytest.approx([1.2, 0.8, 0])
    assert class_balanced_weights(np.array([1, 900]), 0.0).tolist() == [1, 1]


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_the_switch_changes_the_gradients_at_its_epoch(weights):
    switching = Loss(gamma=2, weights=weights, switch_epoch=3)
    assert torch.equal(gradient(switching, 2), gradient(Loss(weights=weights), 2))
    assert torch.equal(gradient(switching, 3), gradient(Loss(gamma=2, weights=weights), 3))
    assert not torch.allclose(gradient(switching, 2), gradient(switching, 3), atol=0.01)


def test_focal_gradient_is_finite_on_a_certain_answer():
    certain = torch.tensor([[200.0, 0, 0], [200.0, 0, 0]])
    assert gradient(Loss(gamma=0.5), 0, certain).isfinite().all()


def test_unlabelled_steps_of_a_stream_count_for_nothing():
    loss = Loss(gamma=0.5, weights=WEIGHTS, label_smoothing=0.1)
    steps = torch.cat([LOGITS, torch.randn(3, 3)]).T[None].requires_grad_()
    value = loss(steps, torch.tensor([[0, 1, -1, -1, -1]]), 0)
    value.backward()
    assert value.item() == pytest.approx(loss(LOGITS, TRUE, 0).item())
    assert steps.grad[0].any(dim=0).tolist() == [True, True, False, False, False]
    assert loss(steps, torch.full((1, 5), -1), 0) == 0


def test_another_function_takes_the_place_of_cross_entropy_on_a_streams_labelled_steps():
    logits, true = torch.randn(3, 4, 10), torch.randint(-1, 4, (3, 10))
    options = {"gamma": 2.0, "weights": torch.tensor([1.0, 2.0, 3.0, 4.0])}
    nearly_plain = Loss(function=build_loss("generalised", {"q": 1e-5}), **options)
    torch.testing.assert_close(
        nearly_plain(logits, true, 0), Loss(**options)(logits, true, 0), rtol=1e-3, atol=0
    )
    absolute = build_loss("generalised", {"q": 1.0})(
        torch.tensor([[0.2, 0.8]]).log(), torch.tensor([0])
    )
    assert float(absolute) == pytest.approx(0.8)
