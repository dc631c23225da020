"""What is fitted: the scaling of crops, perhaps an autoencoder, and a network or a head."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from har.errors import InputError
from har.models import Convolutional, Network, Shape, build_network
from har.models.heads import FeatureSet, Head
from har.models.layers.recurrent import Autoencoder
from har.signals.framing import Examples, Framing
from har.signals.frontend import Frontend, Signal
from har.signals.scale import Scale


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to build a classifier, but for its weights."""

    architecture: str
    settings: Mapping[str, Any]
    frontend: Frontend
    classes: tuple[str, ...]
    autoencoder: Mapping[str, Any] | None = None
    network: Network | None = None  # a script's own, which a bundle can only name

    def outline(self) -> "Classifier":
        """A classifier that checks the settings and takes no memory, unless it is a script's."""
        with torch.device("meta" if self.network is None else "cpu"):  # that may need real tensors
            return Classifier(self)


class Classifier(nn.Module):
    """From crops, (batch, channels, time), to logits: (batch, classes), and time for a stream."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint, frontend = blueprint, blueprint.frontend
        steps, channels = frontend.preprocessing, frontend.outputs
        self.scale = Scale(len(channels), steps.scale, steps.scale_to)
        self.autoencoder = None
        if blueprint.autoencoder is not None:
            self.autoencoder = Autoencoder(len(channels), **blueprint.autoencoder)
            channels = self.autoencoder.code_channels
        shape = Shape(channels, frontend.framing.length, len(blueprint.classes), frontend.rate_hz)
        self.network = build_network(
            blueprint.architecture, shape, blueprint.settings, blueprint.network
        )
        _check_framing(getattr(self.network, "labels_each_sample", False), frontend.framing)

    @property
    def device(self) -> torch.device:
        return self.scale.mean.device

    @property
    def whole(self) -> Convolutional | None:
        """The network, if it reads a recording in one piece rather than crop by crop."""
        by_crop = self.autoencoder is not None or self.scale.by == "example"
        return self.network if isinstance(self.network, Convolutional) and not by_crop else None

    @property
    def shares_features(self) -> bool:
        """Whether nothing before its head is fitted, so that all folds have the same features."""
        head = self.network
        return isinstance(head, Head) and head.reads_features and self.autoencoder is None

    def scaled(self, crops: Tensor) -> Tensor:
        """What the network or head is given."""
        scaled = self.scale(crops)
        if self.autoencoder is None:
            return scaled
        with torch.no_grad():  # the code is frozen
            return self.autoencoder.encode(scaled)

    def forward(self, crops: Tensor) -> Tensor:
        return self.network(self.scaled(crops))

    @torch.no_grad()
    def evaluated(self, crops: Tensor) -> Tensor:
        """Logits with dropout off, even during training."""
        if not self.training:
            return self(crops)
        logits = self.eval()(crops)
        self.train()
        return logits

    def table(self, signal: Signal, examples: Examples, position: NDArray[np.float64]) -> Tensor:
        """A head's features of each example's crop, taken from those that are kept if it can be."""
        assert isinstance(self.network, Head)
        scale = tuple(torch.cat([self.scale.mean, self.scale.std]).tolist())

        def of(own: FeatureSet) -> Tensor:
            key = (own.key(), scale) if self.shares_features and own.key else None
            return signal.features(lambda c: own.compute(self.scaled(c)), key, examples, position)

        return torch.cat(list(map(of, self.network.feature_sets())), dim=1)


def _check_framing(labels_each_sample: bool, framing: Framing) -> None:
    if labels_each_sample and not framing.labels_each_sample:
        raise InputError(
            f"This model labels every sample, and framing={framing.name} has one label per "
            "example. Use framing=stream, or a model such as hatrnet."
        )
    if framing.labels_each_sample and not labels_each_sample:
        raise InputError(
            "framing=stream needs a label for every sample, and this model gives one per example. "
            "Use framing=window, or model=gul_s2s."
        )
