"""The stack: linear, tree and small network heads on the same features, with their logits summed.

`har/training/stack.py` fits it. Each head's weight in the mix is folded into its last layer.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from har.errors import InputError
from har.models import Convolutional, Shape
from har.models.heads import FURTHEST, take_stored_sizes
from har.models.heads.forest import SteadyForest
from har.signals.steps import StepFeatures
from har.validation import checked_settings

DILATIONS = 1, 2, 4, 8, 12  # of a network's layers, in steps
USUAL_CONTEXT_S = 28.0  # what the features' own durations come to, at most
SLOW_HZ = 10
TREE_DEPTH = 20


class Stack(Convolutional):
    labels_each_sample = True
    tolerance = 1e-3  # of its export: near a threshold, a tree magnifies float32's rounding

    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        context_s: Annotated[float, Field(gt=0, le=240)],
        folds: Annotated[int, Field(ge=2, le=20)],
        trees: Annotated[int, Field(ge=1, le=2000)],
        width: Annotated[int, Field(ge=2, le=512)],
        most_minutes: Annotated[float, Field(ge=1, le=6000)],
    ) -> None:
        super().__init__()
        self.shape, self.folds, self.trees = shape, folds, trees
        self.width, self.most_minutes = width, most_minutes
        time_scale, self.reach = _within(shape, context_s)
        self.features = StepFeatures(shape.channels, shape.rate_hz, time_scale)
        self.stride = self.features.stride
        self.of_table, self.of_steps = Standardise(), Standardise()
        self.heads = Heads(self.new_forest(trees))

    def new_forest(self, trees: int) -> SteadyForest:
        return SteadyForest(self.shape, trees=trees, max_depth=TREE_DEPTH, leaf_examples=2)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        table, steps = self.features(crops)
        logits = self.heads(self.of_table(table), self.of_steps(steps))
        each = functional.interpolate(logits, scale_factor=float(self.stride), mode="linear")
        return each[..., : crops.shape[2]]


def _within(shape: Shape, context_s: float) -> tuple[float, int]:
    """About the largest time scale at which a label depends on `context_s`, and its reach."""
    for attempt in range(40):
        time_scale = context_s / USUAL_CONTEXT_S * 0.95**attempt
        with torch.device("meta"):
            own = StepFeatures(shape.channels, shape.rate_hz, time_scale)
        reach = own.sample_reach + own.stride * (max(own.step_reach, sum(DILATIONS)) + 2)
        # Signal of a few hertz cannot be cut as finely, so it keeps the usual steps.
        is_slow = context_s >= USUAL_CONTEXT_S and shape.rate_hz < SLOW_HZ
        if 2 * reach <= context_s * shape.rate_hz or is_slow:
            return time_scale, reach
    raise InputError(
        f"model.context_s={context_s:g} is too short at {shape.rate_hz:g} Hz. Use at least "
        f"{math.ceil(20 * reach / shape.rate_hz) / 10:g}, or model=streamnet."
    )


class _Fitted(nn.Module):
    """A part whose buffers get their sizes when it is fitted or loaded."""

    def __init__(self, *names: str) -> None:
        super().__init__()
        for name in names:
            self.register_buffer(name, torch.zeros(0))
        self.register_load_state_dict_pre_hook(take_stored_sizes)


class Standardise(_Fitted):
    mean: Tensor
    deviation: Tensor

    def __init__(self) -> None:
        super().__init__("mean", "deviation")

    def forward(self, values: Tensor) -> Tensor:
        """It changes `values`."""
        return values.sub_(self.mean).div_(self.deviation).clamp_(-FURTHEST, FURTHEST)


class Heads(_Fitted):
    """From standardised features, (batch, steps, features), to logits, (batch, classes, steps)."""

    linear: Tensor  # (features, classes)
    bias: Tensor
    forest_weight: Tensor
    # The networks side by side, with `width` channels each.
    first: Tensor  # (channels, features)
    hidden: Tensor  # (layers, channels, width, 3)
    offsets: Tensor  # (1 + layers, channels)
    last: Tensor  # (classes, channels)

    def __init__(self, forest: SteadyForest) -> None:
        super().__init__("linear", "bias", "forest_weight", "first", "hidden", "offsets", "last")
        self.forest = forest

    def forward(self, table: Tensor, steps: Tensor) -> Tensor:
        votes = self.forest.logits(table.flatten(0, 1)).reshape(table.shape[0], table.shape[1], -1)
        logits = table @ self.linear + self.forest_weight * votes + self.bias
        n_networks = int(self.hidden.shape[1]) // int(self.hidden.shape[2])
        strip = functional.linear(steps, self.first, self.offsets[0]).relu_()
        strip = strip[:, None].permute(0, 3, 1, 2)
        for index, gap in enumerate(DILATIONS):
            weight, offset = self.hidden[index][:, :, None], self.offsets[index + 1]
            added = functional.conv2d(strip, weight, offset, 1, (0, gap), (1, gap), n_networks)
            strip = strip + added.relu_()
        return (logits + functional.linear(strip.permute(0, 2, 3, 1)[:, 0], self.last)).transpose(
            1, 2
        )

    @torch.no_grad()
    def take(self, networks: Sequence["StepNetwork"], weights: Sequence[float]) -> None:
        """Hold trained networks, whose logits count by `weights`."""
        layers = [[own.folded(index) for own in networks] for index in range(1 + len(DILATIONS))]
        first, *hidden = (torch.cat([weight for weight, _ in own]) for own in layers)
        self.first, self.hidden = first[..., 0, 0], torch.stack(hidden)[:, :, :, 0]
        self.offsets = torch.stack([torch.cat([bias for _, bias in own]) for own in layers])
        pairs = list(zip(networks, weights, strict=True))
        self.last = torch.cat([weight * own.last.weight for own, weight in pairs], dim=1)
        self.bias = self.bias + sum(weight * own.last.bias for own, weight in pairs)


class StepNetwork(nn.Module):
    """One of `Heads`' networks as it is trained, with batch norms. It reads only some `columns`."""

    def __init__(self, columns: Tensor, width: int, n_classes: int) -> None:
        super().__init__()
        self.columns = columns  # a mask
        convolutions = [
            nn.Conv2d(int(columns.sum()), width, 1, bias=False),
            *(nn.Conv2d(width, width, (1, 3), 1, (0, d), (1, d), bias=False) for d in DILATIONS),
        ]
        self.layers = nn.ModuleList(
            nn.Sequential(own, nn.BatchNorm2d(width), nn.ReLU(inplace=True)) for own in convolutions
        )
        self.last = nn.Linear(width, n_classes)

    def forward(self, steps: Tensor) -> Tensor:  # (batch, steps, its columns)
        strip = self.layers[0](steps[:, None].permute(0, 3, 1, 2))
        for layer in self.layers[1:]:
            strip = strip + layer(strip)
        return self.last(strip.permute(0, 2, 3, 1)[:, 0])

    def folded(self, index: int) -> tuple[Tensor, Tensor]:
        """A layer's weight and bias with its norm folded in. The first reads all columns."""
        layer: Any = self.layers[index]
        conv, norm, _ = layer
        gain = norm.weight / (norm.running_var + norm.eps).sqrt()
        weight = conv.weight * gain[:, None, None, None]
        if not index:
            own, weight = weight, weight.new_zeros(len(weight), len(self.columns), 1, 1)
            weight[:, self.columns] = own
        return weight, norm.bias - norm.running_mean * gain


NETWORK = Stack
