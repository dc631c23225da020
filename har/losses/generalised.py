"""Generalised cross-entropy (Zhang and Sabuncu), which a wrong label pulls on less."""

from typing import Annotated

from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from har.validation import checked_settings


class Generalised(nn.Module):
    """The loss (1 - p^q) / q: cross-entropy as q nears 0, and the absolute error at 1."""

    @checked_settings
    def __init__(self, *, q: Annotated[float, Field(gt=0, le=1)]) -> None:
        super().__init__()
        self.q = q

    def forward(self, logits: Tensor, true: Tensor) -> Tensor:
        surprise = functional.cross_entropy(logits, true, reduction="none")
        return -(-self.q * surprise).expm1() / self.q


LOSS = Generalised
