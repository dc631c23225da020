"""Extra trees on features in time and frequency, fitted by scikit-learn.

The trees are copied into tensors, so that they are stored, run and exported like any network.
"""

from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from har.data.recording import find_triads
from har.models import SelfFitting, Shape
from har.signals.features import window_features
from har.validation import Count, checked_settings

# Nodes, tree after tree. A leaf is its own child on both sides.
BUFFERS = {
    "roots": torch.int32,
    "branches": torch.int32,  # left and right
    "feature": torch.int32,
    "threshold": torch.float32,
    "vote": torch.int16,
}


class Forest(SelfFitting):
    """A forest to which each epoch adds `trees`, grown on that epoch's examples."""

    has_thresholds = True
    roots: Tensor
    branches: Tensor
    feature: Tensor
    threshold: Tensor
    vote: Tensor

    @checked_settings
    def __init__(
        self,
        shape: Shape,
        *,
        trees: Annotated[int, Field(ge=1, le=2000)],
        max_depth: Annotated[int, Field(ge=1, le=100)],
        leaf_examples: Count,
    ) -> None:
        super().__init__()
        shape.require_samples(4, "The forest")
        self._shape, self._triads, self._max_depth = shape, find_triads(shape.channels), max_depth
        self._options = {
            "n_estimators": trees,
            "max_depth": max_depth,
            "min_samples_leaf": leaf_examples,
        }
        self._seen: list[tuple[Tensor, Tensor, Tensor]] = []
        for name, kind in BUFFERS.items():
            self.register_buffer(name, torch.zeros(0, dtype=kind))
        self.register_load_state_dict_pre_hook(_resize)

    def features(self, crops: Tensor) -> Tensor:
        # In float64 and then rounded, every runtime falls on the same side of a threshold.
        exact = crops.cpu().double() if crops.is_mps else crops.double()
        return window_features(exact, self._triads, self._shape.rate_hz).float().to(crops.device)

    def forward(self, crops: Tensor) -> Tensor:  # (batch, channels, time)
        return self._logits(self.features(crops))

    def _logits(self, features: Tensor) -> Tensor:
        # (trees, batch), flat: each tree's nodes then stay in the cache.
        rows = torch.arange(features.shape[0], device=features.device).int() * features.shape[1]
        starts = (rows + 0 * self.roots[:, None]).flatten()
        nodes, values = (self.roots[:, None] + 0 * rows).flatten(), features.flatten()
        may_stop = features.is_cpu and not torch.jit.is_tracing()
        for depth in range(1, self._max_depth + 1):
            tested = values.index_select(0, starts + self.feature.index_select(0, nodes))
            goes_right = tested > self.threshold.index_select(0, nodes)
            before, nodes = nodes, self.branches.index_select(0, 2 * nodes + goes_right.int())
            if depth % 4 == 0 and may_stop and torch.equal(before, nodes):
                break  # all are leaves
        chosen = (
            self.vote.index_select(0, nodes).reshape(len(self.roots), features.shape[0]).T.long()
        )
        blank = torch.zeros(features.shape[0], self._shape.n_classes, device=features.device)
        votes = blank.scatter_add(1, chosen, torch.ones_like(chosen, dtype=torch.float32))
        return (votes + 0.1).log()  # a class that no tree names is unlikely, not impossible

    @torch.no_grad()
    def learn(self, features: Tensor, labels: Tensor, weights: Tensor | None) -> Tensor:
        weights = torch.ones(len(labels)) if weights is None else weights
        own = self.features(features)
        self._seen.append((own.cpu(), labels.cpu(), weights.cpu()))
        return self._logits(own)

    def end_epoch(self) -> None:
        features, labels, weights = (
            torch.cat(part).numpy() for part in zip(*self._seen, strict=True)
        )
        self._seen.clear()
        self.grow(features, labels, weights, int(torch.randint(2**31, ())))

    def grow(
        self, features: np.ndarray, labels: np.ndarray, weights: np.ndarray, seed: int
    ) -> None:
        from sklearn.ensemble import ExtraTreesClassifier

        n_jobs = torch.get_num_threads()
        grown = ExtraTreesClassifier(random_state=seed, n_jobs=n_jobs, **self._options)
        self.add_trees(grown.fit(features, labels, weights))

    def add_trees(self, grown: Any) -> None:
        added: dict[str, list[Any]] = {name: [] for name in BUFFERS}
        first = len(self.vote)
        for tree in (estimator.tree_ for estimator in grown.estimators_):
            branches = np.column_stack([tree.children_left, tree.children_right])
            itself = np.arange(tree.node_count)[:, None]
            added["roots"].append([first])
            added["branches"].append(first + np.where(branches < 0, itself, branches).ravel())
            added["feature"].append(tree.feature.clip(0))
            below = tree.threshold.astype(np.float32)  # rounded down, so that no value changes side
            added["threshold"].append(
                np.where(below > tree.threshold, np.nextafter(below, -np.inf), below)
            )
            added["vote"].append(grown.classes_[tree.value[:, 0].argmax(axis=1)])
            first += tree.node_count
        for name, parts in added.items():
            held = self.get_buffer(name)
            setattr(self, name, torch.cat([held, torch.from_numpy(np.concatenate(parts)).to(held)]))


def _resize(forest: Forest, state: dict[str, Tensor], prefix: str, *_: object) -> None:
    for name in BUFFERS:
        if prefix + name in state:
            setattr(forest, name, forest.get_buffer(name).new_empty(state[prefix + name].shape))


NETWORK = Forest
