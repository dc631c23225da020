"""Losses that take the place of cross-entropy. Each module names its class `LOSS`.

That class maps logits (examples, classes) and true classes (examples) to a loss for each example.
`har.training.losses.Loss` applies class weights, focal scaling and the mean around it. `build_loss`
finds a loss by name, and `generalised` is an example to start from.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from torch import nn

from har import plugins
from har.validation import explain


def build_loss(name: str, settings: Mapping[str, Any]) -> nn.Module:
    try:
        loss: nn.Module = plugins.load("losses", name, "loss.function")(**settings)
    except ValidationError as error:
        raise explain(error, settings, "loss.settings") from error
    return loss
