"""Optimisers, and how their rate changes as training goes from 0 to 1."""

import math
from collections.abc import Callable

import torch
from torch import nn

from har.training.muon import Muon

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
