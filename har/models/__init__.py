"""Networks from (batch, channels, time) to logits. Each module names its class `NETWORK`.

Start at `build_network`, which builds one by name from a `Shape` and its settings. `conv1d` is a
short example, and `layers` holds the shared blocks. docs/models.md lists each network's departures
from its paper.

A network with `labels_each_sample` gives logits per step, for `framing=stream`. One with
`reads_raw` takes unscaled signal. One with `has_large_tensors` keeps their memory between
training steps. One with `has_thresholds` has outputs that can jump when its
input is rounded differently.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from pydantic import ValidationError
from torch import Tensor, nn

from har import plugins
from har.data.recording import Channel, find_triads
from har.errors import InputError
from har.plugins import ESTIMATOR, FROM_SCRIPT
from har.validation import explain


@dataclass(frozen=True)
class Shape:
    """The sizes that the data fixes for a network: channels, input length, classes and rate."""

    channels: tuple[Channel, ...]
    n_samples: int
    n_classes: int
    rate_hz: float = 50.0

    def require_samples(self, minimum: int, network: str) -> None:
        if self.n_samples < minimum:
            raise InputError(
                f"{network} needs at least {minimum} samples, and the input has {self.n_samples}. "
                "Raise framing.length_s or preprocess.rate_hz."
            )

    def triad_columns(self, network: str) -> Tensor:
        """The channels' indices in groups of x, y and z, for a network that reads them so."""
        columns = [column for triad in find_triads(self.channels) for column in triad]
        if strays := [str(c) for index, c in enumerate(self.channels) if index not in columns]:
            named = ", ".join(strays[:3]) + (" and others" if len(strays) > 3 else "")
            raise InputError(
                f"{network} reads the x, y and z of each sensor together, and {named} lack an "
                "axis. Leave out those channels or what makes them, or use another model."
            )
        return torch.tensor(columns)


class Penalised(nn.Module):
    """A layer that adds a term of its own to the training loss."""

    def penalty(self) -> Tensor:
        raise NotImplementedError


class Convolutional(nn.Module):
    """A network that labels each sample of an input of any length, so no crops need to slide."""

    reach: int  # samples that it reads on each side
    stride: int  # shifting its input by a multiple of this shifts its output


# A class, or a function, from a `Shape` and its settings to a network. Where a script gives one,
# it can give a scikit-learn classifier instead.
Network = Callable[..., nn.Module]


def build_network(
    name: str, shape: Shape, settings: Mapping[str, Any], given: Network | None = None
) -> nn.Module:
    """Build a network by name. `given` builds it if the architecture is a script's own."""
    try:
        if name.startswith(FROM_SCRIPT):
            return _build_own(name.removeprefix(FROM_SCRIPT), shape, settings, given)
        kind: Network = plugins.load("models", name, "model.architecture")
        return kind(shape, given, settings) if name == ESTIMATOR else kind(shape, **settings)
    except ValidationError as error:
        raise explain(error, settings, "model") from error


def _build_own(
    name: str, shape: Shape, settings: Mapping[str, Any], given: Network | None
) -> nn.Module:
    """Build a script's own network and try it on a batch, which also sizes its lazy layers."""
    if given is None:
        raise InputError(
            f"This model's network is {name}, from the script that trained it, and a bundle holds "
            f"no code. Open it in Python with har.load(RUN, network={name})."
        )
    try:
        inspect.signature(given).bind(shape, **settings)
    except (TypeError, ValueError) as error:
        arguments = ", ".join(["shape", *(f"{key}=..." for key in settings)])
        raise InputError(
            f"model={name} cannot be called as {name}({arguments}): {error}."
        ) from error
    network = given(shape, **settings)
    if not isinstance(network, nn.Module):
        raise InputError(f"model={name} gave a {type(network).__name__}. Return an nn.Module.")
    batch = torch.zeros(2, len(shape.channels), shape.n_samples)
    steps = [shape.n_samples] if getattr(network, "labels_each_sample", False) else []
    wanted = (len(batch), shape.n_classes, *steps)
    size = tuple(batch.shape)
    task = f"model={name} must turn (batch, channels, time) = {size} into logits {wanted}"
    try:
        with torch.no_grad():
            found = tuple(getattr(network.eval()(batch), "shape", ()))
    except RuntimeError as error:
        raise InputError(f"{task}, and failed: {error}") from error
    if found != wanted:
        raise InputError(f"{task}, and gave {found}.")
    return network.train()
