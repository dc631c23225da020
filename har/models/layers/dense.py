"""Dense layers."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn

from har.models import Penalised
from har.models.layers.dropout import ByteDropout


def dense_head(widths: Sequence[int], n_classes: int, dropout: float = 0.0) -> nn.Sequential:
    """Dense layers from `widths[0]` features to logits. Hidden ones have ReLU and dropout."""
    hidden = [
        layer
        for before, after in pairwise(widths)
        for layer in (nn.Linear(before, after), nn.ReLU(), ByteDropout(dropout))
    ]
    return nn.Sequential(*hidden, nn.Linear(widths[-1], n_classes))


class RidgeLinear(nn.Linear, Penalised):
    """Adds `l2` times the sum of its squared weights to the loss."""

    def __init__(self, n_inputs: int, n_outputs: int, l2: float) -> None:
        super().__init__(n_inputs, n_outputs)
        self.l2 = l2

    def penalty(self) -> Tensor:
        return self.l2 * self.weight.square().sum()
