"""A network together with all that it needs to label raw signal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from har.models import Shape, build_network
from har.recording import Channel
from har.signals.crops import Cropper, covering_crops
from har.signals.framing import Examples, Framing
from har.signals.scale import Scale

BATCH_CROPS = 64  # larger batches fall out of the CPU's cache


@dataclass(frozen=True)
class Blueprint:
    architecture: str
    settings: Mapping[str, Any]
    channels: tuple[Channel, ...]
    rate_hz: float
    classes: tuple[str, ...]
    framing: Framing


class Classifier(nn.Module):
    """From crops in the recordings' units, (batch, channels, time), to logits."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        shape = Shape(blueprint.channels, blueprint.framing.length, len(blueprint.classes))
        self.scale = Scale(len(blueprint.channels))
        self.network = build_network(blueprint.architecture, shape, blueprint.settings)

    @property
    def device(self) -> torch.device:
        return self.scale.mean.device

    def forward(self, crops: Tensor) -> Tensor:
        return self.network(self.scale(crops))

    def probabilities(self, cropper: Cropper, examples: Examples) -> NDArray[np.float64]:
        """(examples, classes). An example longer than the input gets the mean over its crops."""
        owner, position = covering_crops(examples, self.blueprint.framing)
        totals = np.zeros((len(examples), len(self.blueprint.classes)))
        was_training = self.training
        self.eval()
        with torch.no_grad():
            for start in range(0, len(owner), BATCH_CROPS):
                batch = slice(start, start + BATCH_CROPS)
                logits = self(cropper.cut(examples[owner[batch]], position[batch]))
                np.add.at(totals, owner[batch], logits.cpu().double().softmax(dim=1).numpy())
        self.train(was_training)
        return totals / np.bincount(owner, minlength=len(examples))[:, None]
