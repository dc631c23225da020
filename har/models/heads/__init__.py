"""Heads: models that are fitted once, on a table with a row of features for each example.

Each module names its class `NETWORK`. A head keeps what it has learnt in buffers, so that it is
stored and exported as a network is. docs/extending.md adds one.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from har.data.recording import find_triads
from har.models import Shape
from har.signals.features import feature_names, window_features

Table = NDArray[np.float32]  # (examples, features)
NEVER = -1e4  # the logit of a class that had no example
FURTHEST = 4.0  # deviations that a feature may lie from its mean, as on a new person


class FeatureSet(NamedTuple):
    compute: Callable[[Tensor], Tensor]  # from (crops, channels, time) to (crops, features)
    key: Callable[[], Hashable] | None = None  # sets with equal keys are computed once, for all


class Head(nn.Module):
    ROWS_AT_ONCE = 2048  # that `logits` is given
    reads_features = True  # in SI units. Otherwise its crops are scaled as a network's are

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self._triads = shape, find_triads(shape.channels)
        if self.reads_features:
            shape.require_samples(4, "A model on features")
        self.register_load_state_dict_pre_hook(take_stored_sizes)

    @property
    def n_features(self) -> int:
        """The number of columns that `window_features` gives."""
        return len(feature_names(self.shape.channels, self.shape.n_samples, self.shape.rate_hz))

    def feature_sets(self) -> list[FeatureSet]:
        """What its table is made of, from left to right."""
        return [FeatureSet(self.window_features, key=lambda: "window")]

    def window_features(self, crops: Tensor) -> Tensor:
        # In float64 and then rounded, every runtime falls on the same side of a threshold.
        exact = crops.cpu().double() if crops.is_mps else crops.double()
        return window_features(exact, self._triads, self.shape.rate_hz).float().to(crops.device)

    def fit(self, table: Table, labels: NDArray[np.int64], weights: Table, seed: int) -> None:
        """`weights` has one for each example. Some classes may have no example."""
        raise NotImplementedError

    def logits(self, table: Tensor) -> Tensor:
        raise NotImplementedError

    def table(self, crops: Tensor) -> Tensor:
        return torch.cat([own.compute(crops) for own in self.feature_sets()], dim=1)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return self.logits(self.table(crops))


class StandardisedHead(Head):
    """A head whose features must be of one size, as for distances and penalties."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, shape: Shape, n_added_features: int = 0) -> None:
        super().__init__(shape)
        self.register_buffer("mean", torch.zeros(self.n_features + n_added_features))
        self.register_buffer("deviation", torch.ones_like(self.mean))

    def fit_standardised(self, table: Table) -> Tensor:
        rows = torch.from_numpy(table).to(self.mean.device)
        self.mean.copy_(_tamed(rows).mean(dim=0))
        self.deviation.copy_(_tamed(rows).std(dim=0, correction=0).clamp_min(1e-2))
        return self.standardised(rows)

    def standardised(self, table: Tensor) -> Tensor:
        return ((_tamed(table) - self.mean) / self.deviation).clamp(-FURTHEST, FURTHEST)


def _tamed(table: Tensor) -> Tensor:
    """On a log-like scale, so that moments and peaks do not outweigh the rest."""
    return table.sign() * table.abs().log1p()


def take_stored_sizes(head: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """An empty buffer is one whose size only fitting decides."""
    for name, held in list(head.named_buffers(recurse=False)):
        if not held.numel() and prefix + name in state:
            setattr(head, name, held.new_empty(state[prefix + name].shape))
