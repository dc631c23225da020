"""Batch norm and max-pooling in one step.

Torch's CPU kernels for the two gain nothing from a second core at these shapes. A positive scale
keeps the order of values, so the pool can come first, and only half of them need normalising.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

MOMENTUM = 0.1


def pool_pairs(steps: Tensor, *, round_up: bool) -> Tensor:
    """The larger of each two steps of (time, rows, channels)."""
    image = steps[None].permute(0, 3, 1, 2)  # channels-last, so no copy is made
    return functional.max_pool2d(image, (2, 1), ceil_mode=round_up).permute(0, 2, 3, 1).squeeze(0)


class TimeNorm(nn.BatchNorm1d):
    """Batch norm on (time, rows, channels); with `pool`, then the larger of each two steps."""

    running_mean: Tensor
    running_var: Tensor

    def __init__(self, channels: int, *, pool: bool) -> None:
        super().__init__(channels, momentum=MOMENTUM)
        self.pool = pool

    def forward(self, steps: Tensor) -> Tensor:
        can_pool_first = self.pool and steps.is_cpu and len(steps) % 2 == 0
        if self.training and can_pool_first and bool((self.weight > 0).all()):
            mean, variance = self._track_statistics(steps.detach())
            inverse_std = (variance + self.eps).rsqrt()
            return _PoolThenNorm.apply(steps, self.weight, self.bias, mean, inverse_std)
        steps = super().forward(steps.flatten(0, 1)).view(steps.shape)
        # Rounding up lets a deep stack take a short input.
        return pool_pairs(steps, round_up=True) if self.pool else steps

    def _track_statistics(self, steps: Tensor) -> tuple[Tensor, Tensor]:
        # Row by row first: threads that sum into a few channels would fight over the same memory.
        by_row = torch.batch_norm_update_stats(steps.flatten(1), None, None, 0.0)
        means, variances = (statistic.view(steps.shape[1:]) for statistic in by_row)
        mean = means.mean(dim=0)
        variance = (variances + (means - mean).square()).mean(dim=0)
        count = steps.shape[0] * steps.shape[1]
        self.running_mean.lerp_(mean, MOMENTUM)
        self.running_var.lerp_(variance * (count / (count - 1)), MOMENTUM)
        return mean, variance


class _PoolThenNorm(torch.autograd.Function):
    """Pools, then normalises by the statistics of `steps`, for which the gradient accounts."""

    @staticmethod
    def forward(
        ctx: Any, steps: Tensor, weight: Tensor, bias: Tensor, mean: Tensor, inverse_std: Tensor
    ) -> Tensor:
        early, late = steps[0::2], steps[1::2]
        centred = torch.maximum(early, late).sub_(mean)
        late_won = torch.gt(late, early, out=torch.empty_like(centred))
        scale = weight * inverse_std
        ctx.save_for_backward(steps, centred, late_won, scale, mean, inverse_std)
        return torch.addcmul(bias, centred, scale)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        (grad,) = grads
        steps, centred, late_won, scale, mean, inverse_std = ctx.saved_tensors
        count = steps.shape[0] * steps.shape[1]
        bias_grad = grad.sum(dim=0).sum(dim=0)
        weight_grad = (grad * centred).sum(dim=0).sum(dim=0) * inverse_std

        # Every step moves the batch's mean and variance; the winners also reach the output.
        slope = scale * inverse_std * weight_grad / -count
        steps_grad = torch.addcmul(scale * bias_grad / -count - slope * mean, steps, slope)
        to_winner = grad * scale
        steps_grad[1::2].addcmul_(to_winner, late_won)
        steps_grad[0::2].add_(to_winner.addcmul_(to_winner, late_won, value=-1))
        return steps_grad, weight_grad, bias_grad, None, None
