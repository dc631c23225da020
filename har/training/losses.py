"""Cross-entropy and focal loss, with optional class-balanced weights."""

from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from har.data.recording import UNLABELLED


def class_balanced_weights(counts: NDArray[np.integer], beta: float, power: float = 0.0) -> Tensor:
    """One over each class's effective number of examples, (1 - beta^n) / (1 - beta).

    From Cui et al. (2019). They are scaled to a mean of 1 over the classes that have examples,
    so that the learning rate keeps its meaning. Each is also divided by n to the `power`.
    """
    present = counts > 0
    weights = np.zeros(len(counts))
    weights[present] = (1 - beta) / (1 - beta ** counts[present].astype(float))
    weights[present] /= counts[present] ** power
    return torch.tensor(weights / weights[present].mean(), dtype=torch.float32)


class Loss(nn.Module):
    """The mean over examples of weight[true] * (1 - p[true])^gamma * cross-entropy.

    For the first `switch_epoch` epochs gamma is 0. The weights apply, once, throughout. A stream's
    examples are its labelled steps. `function` takes the place of cross-entropy.
    """

    weights: Tensor | None

    def __init__(
        self,
        *,
        gamma: float = 0.0,
        weights: Tensor | None = None,
        switch_epoch: int = 0,
        label_smoothing: float = 0.0,
        function: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.function = function
        self.gamma = gamma
        self.switch_epoch = switch_epoch
        self.label_smoothing = label_smoothing
        self.register_buffer("weights", weights, persistent=False)

    def forward(self, logits: Tensor, true: Tensor, epochs_done: int) -> Tensor:
        each = partial(functional.cross_entropy, reduction="none", ignore_index=UNLABELLED)
        if self.function is None:
            losses = each(logits, true, label_smoothing=self.label_smoothing)
        else:
            rows = logits.movedim(1, -1).flatten(0, -2)
            losses = self.function(rows, true.clamp_min(0).flatten()).view_as(true)
            losses = losses * (true != UNLABELLED)
        if self.gamma and epochs_done >= self.switch_epoch:
            miss = -torch.expm1(-each(logits, true))
            # At a miss of exactly 0, a gamma below 1 would have an infinite gradient.
            losses = losses * miss.clamp_min(1e-12) ** self.gamma
        if self.weights is not None:
            losses = losses * self.weights[true]
        return losses.sum() / (true != UNLABELLED).sum().clamp_min(1)
