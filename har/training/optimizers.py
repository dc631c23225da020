"""Optimisers, and how their rate changes as training goes from 0 to 1.

Torch's own Muon takes only matrices, and is a second optimiser with a second schedule.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from har.training.hardware import has_fast_bfloat16

NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315
ITERATIONS = 5
ADAMS_STEP_SIZE = 0.2  # root mean square, so that both share one rate and weight decay


class Muon(torch.optim.AdamW):
    def __init__(
        self, weights: Sequence[Tensor], lr: float, momentum: float, weight_decay: float
    ) -> None:
        super().__init__(weights, lr, (momentum, 0.999), weight_decay=weight_decay, fused=True)

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        by_shape = defaultdict(list)  # equal layers are one batch
        for weight in group["params"]:
            if weight.ndim > 2 and weight.grad is not None:
                by_shape[weight.shape].append(weight)
        for shape, weights in by_shape.items():
            directions = torch.stack([self._direction(w, group["betas"][0]) for w in weights])
            size = ADAMS_STEP_SIZE * max(directions.shape[1:]) ** 0.5
            for weight, update in zip(weights, _orthogonal(directions), strict=True):
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.add_(update.reshape(shape), alpha=-group["lr"] * size)
                weight.grad = None  # so that AdamW leaves it alone
        super().step()

    def _direction(self, weight: Tensor, momentum: float) -> Tensor:
        """A weight's gradient with Nesterov's momentum, as a matrix of (outputs, all else)."""
        assert weight.grad is not None
        state = self.state[weight]
        if not state:  # AdamW looks for a step in every state that it loads
            state |= {"step": torch.zeros(()), "momentum": torch.zeros_like(weight)}
        state["momentum"].lerp_(weight.grad, 1 - momentum)
        return weight.grad.lerp(state["momentum"], momentum).flatten(1)


def _orthogonal(matrices: Tensor) -> Tensor:
    """Bring each matrix's singular values near 1, by Newton-Schulz iteration."""
    is_tall = matrices.shape[1] > matrices.shape[2]
    wide = matrices.mT if is_tall else matrices
    wide = wide / wide.norm(dim=(1, 2), keepdim=True).clamp_min(1e-7)
    wide = wide.bfloat16() if has_fast_bfloat16(wide.device) else wide
    linear, cubic, quintic = NEWTON_SCHULZ
    for _ in range(ITERATIONS):
        gram = wide @ wide.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic)
        wide = torch.baddbmm(wide, polynomial, wide, beta=linear)
    return (wide.mT if is_tall else wide).to(matrices.dtype)


WARM_UP_SHARE = 0.2
STARTING_RATE_SHARE = 1 / 25


def cosine(progress: float) -> float:
    return (1 + math.cos(math.pi * progress)) / 2


def one_cycle(progress: float) -> float:
    if progress < WARM_UP_SHARE:
        rise = (1 - math.cos(math.pi * progress / WARM_UP_SHARE)) / 2
        return STARTING_RATE_SHARE + (1 - STARTING_RATE_SHARE) * rise
    return cosine((progress - WARM_UP_SHARE) / (1 - WARM_UP_SHARE))


# Each gives the share of the peak rate. Torch's OneCycleLR divides by zero on a short warm-up.
SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda progress: 1.0,
    "one_cycle": one_cycle,
    "cosine": cosine,
    "step": lambda progress: 0.1 ** ((progress >= 0.5) + (progress >= 0.75)),
    "exponential": lambda progress: 0.01**progress,
}


def make_optimizer(
    model: nn.Module, lr: float, weight_decay: float, method: str = "adam", momentum: float = 0.9
) -> torch.optim.Optimizer:
    weights = [parameter for parameter in model.parameters() if parameter.requires_grad]
    if method == "rmsprop":  # with the constants of Keras, which the papers used
        return torch.optim.RMSprop(weights, lr, 0.9, 1e-7, weight_decay, momentum, foreach=True)
    if method == "muon":
        return Muon(weights, lr, momentum, weight_decay)
    if method == "sgd":
        return torch.optim.SGD(weights, lr, momentum, weight_decay=weight_decay, foreach=True)
    return torch.optim.AdamW(weights, lr, (momentum, 0.999), weight_decay=weight_decay, fused=True)
