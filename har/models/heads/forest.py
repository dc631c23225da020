"""Extra trees on features in time and frequency, fitted by scikit-learn.

The trees are copied into tensors, so that they are stored, run and exported like any network.
"""

from typing import Annotated, Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor

from har.models import Shape
from har.models.heads import Head, Table
from har.validation import Count, checked_settings

# Nodes, tree after tree. A leaf is its own child on both sides.
BUFFERS = {
    "roots": torch.int32,
    "branches": torch.int32,  # left and right
    "feature": torch.int32,
    "threshold": torch.float32,
    "vote": torch.int16,
}


class Forest(Head):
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
        super().__init__(shape)
        self._max_depth, self._doubt = max_depth, 0.1
        self._options = {
            "n_estimators": trees,
            "max_depth": max_depth,
            "min_samples_leaf": leaf_examples,
        }
        for name, kind in BUFFERS.items():
            self.register_buffer(name, torch.zeros(0, dtype=kind))

    def logits(self, table: Tensor) -> Tensor:
        nodes, starts, values = self._roots(table)
        if table.is_cpu and not torch.jit.is_tracing():
            nodes = self._leaves_sooner(nodes, starts, values)
        else:
            for _ in range(self._max_depth):
                nodes = self._children(nodes, starts, values)
        return self._counted(table, nodes, torch.ones_like(nodes, dtype=torch.float32))

    def _roots(self, table: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each path's first node, where its row starts, and the table's values."""
        # (trees, batch), flat: each tree's nodes then stay in the cache.
        rows = torch.arange(table.shape[0], device=table.device).int() * table.shape[1]
        starts = (rows + 0 * self.roots[:, None]).flatten()
        return (self.roots[:, None] + 0 * rows).flatten(), starts, table.flatten()

    def _counted(self, table: Tensor, leaves: Tensor, weights: Tensor) -> Tensor:
        size = len(self.roots), table.shape[0]
        chosen = _at(self.vote, leaves).reshape(size).T.long()
        blank = torch.zeros(table.shape[0], self.shape.n_classes, device=table.device)
        votes = blank.scatter_add(1, chosen, weights.reshape(size).T)
        return (votes + self._doubt).log()  # a class that no tree names is unlikely, not impossible

    def _children(self, nodes: Tensor, starts: Tensor, values: Tensor) -> Tensor:
        tested = values.index_select(0, starts + _at(self.feature, nodes))
        goes_right = tested > _at(self.threshold, nodes)
        return _at(self.branches, 2 * nodes + goes_right.int())

    def _leaves_sooner(self, nodes: Tensor, starts: Tensor, values: Tensor) -> Tensor:
        """Every few levels, only the paths that still move go on."""
        leaves, moving = nodes.clone(), torch.arange(len(nodes))
        for depth in range(1, self._max_depth + 1):
            before, nodes = nodes, self._children(nodes, starts, values)
            if depth % 4 == 0 and depth > 4:
                kept = (before != nodes).nonzero()[:, 0]
                leaves.index_copy_(0, moving, nodes)
                moving, nodes, starts = (
                    own.index_select(0, kept) for own in (moving, nodes, starts)
                )
                if not len(kept):
                    break
        return leaves.index_copy_(0, moving, nodes)

    def fit(self, table: Table, labels: NDArray[np.int64], weights: Table, seed: int) -> None:
        from sklearn.ensemble import ExtraTreesClassifier

        n_jobs = torch.get_num_threads()
        grown = ExtraTreesClassifier(random_state=seed, n_jobs=n_jobs, **self._options)
        grown.fit(table, labels, weights)
        added: dict[str, list[Any]] = {name: [] for name in BUFFERS}
        first = 0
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
            setattr(self, name, torch.from_numpy(np.concatenate(parts)).to(self.get_buffer(name)))


class SteadyForest(Forest):
    """For standardised float32 features, which each runtime rounds in its own way.

    A tree's vote fades out as a value nears one of its thresholds, so the logits never jump.
    """

    has_thresholds = False
    MARGIN, DOUBT = 0.1, 0.02  # a deviation; a share of the trees

    def __init__(self, shape: Shape, *, trees: int, max_depth: int, leaf_examples: int) -> None:
        super().__init__(shape, trees=trees, max_depth=max_depth, leaf_examples=leaf_examples)
        self._doubt = self.DOUBT * trees

    def logits(self, table: Tensor) -> Tensor:
        nodes, starts, values = self._roots(table)
        nearest = torch.full_like(nodes, self.MARGIN, dtype=torch.float32)
        for _ in range(self._max_depth):
            above = _at(values, starts + _at(self.feature, nodes)) - _at(self.threshold, nodes)
            nodes = _at(self.branches, 2 * nodes + (above > 0).int())
            nearest = torch.minimum(nearest, above.abs())
        return self._counted(table, nodes, nearest / self.MARGIN)


def _at(nodes: Tensor, places: Tensor) -> Tensor:
    if torch.jit.is_tracing():  # ONNX takes a long vector for a shape, and reasons for seconds
        return nodes.reshape(-1, 1).index_select(0, places).reshape(-1)
    return nodes.index_select(0, places)


NETWORK = Forest
