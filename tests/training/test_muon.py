from copy import deepcopy

import pytest
import torch
from torch import nn

from har.datasets import demo
from har.training.optimizers import make_optimizer
from tests.support import fit_once


@pytest.mark.parametrize("shape", [(4, 8, 3), (40, 4, 3)])
def test_a_step_is_that_of_torchs_muon_for_a_kernel_and_adamws_for_a_bias(shape):
    torch.manual_seed(0)
    ours = nn.Conv1d(shape[1], shape[0], shape[2])
    start = ours.weight.detach().flatten(1).clone()
    matrix, bias = nn.Parameter(start.clone()), deepcopy(ours.bias)
    optimizers = [
        make_optimizer(ours, 0.01, 0.1, "muon"),
        torch.optim.Muon([matrix], 0.01, 0.1, 0.9, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW([bias], 0.01, weight_decay=0.1),
    ]
    for _ in range(3):
        ours.weight.grad, ours.bias.grad = torch.randn(shape), torch.randn(shape[0])
        matrix.grad, bias.grad = ours.weight.grad.flatten(1).clone(), ours.bias.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (ours.weight.flatten(1) - matrix).norm() < 0.05 * (matrix - start).norm()
    torch.testing.assert_close(ours.bias, bias)


def test_a_stopped_fit_resumes_exactly(tmp_path):
    options = ["model=streamnet", "optimizer=muon", "model.width=8", "trainer.max_epochs=2"]
    options += ["trainer.max_examples_per_epoch=32"]
    data = demo.simulate().only([1, 2, 3])

    def stop(row):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_once(tmp_path / "a", data, *options, on_epoch=stop)
    resumed, whole = (
        fit_once(tmp_path / n, data, *options).model.classifier.state_dict() for n in "ab"
    )
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)
