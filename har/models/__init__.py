"""Networks from (batch, channels, time) to logits. Each module names its class `NETWORK`."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError, validate_call
from torch import nn

from har.errors import unknown_name
from har.recording import Channel
from har.validation import STRICT, explain

# On a network's `__init__`: its annotations become the checks on its settings.
checked_settings = validate_call(config=STRICT)


@dataclass(frozen=True)
class Shape:
    """What the data fixes about a network."""

    channels: tuple[Channel, ...]
    n_samples: int
    n_classes: int


def architectures() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.ispkg]


def build_network(name: str, shape: Shape, settings: Mapping[str, Any]) -> nn.Module:
    """Only this package's modules can be named, so a bundle cannot make us import other code."""
    if name not in architectures():
        raise unknown_name("model.name", name, architectures())
    try:
        network: nn.Module = importlib.import_module(f"{__name__}.{name}").NETWORK(
            shape, **settings
        )
    except ValidationError as error:
        raise explain(error, settings, "model") from error
    return network
