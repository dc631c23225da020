"""Losses in place of cross-entropy. Each module names its class `LOSS`.

It maps logits (examples, classes) and true classes (examples) to a loss for each example. Class
weights, focal scaling and the mean are applied around it.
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
