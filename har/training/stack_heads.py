"""Fitting each kind of the stack's heads, without one fold of people or on everyone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from har.data.recording import UNLABELLED
from har.models.heads import NEVER
from har.models.heads.forest import SteadyForest
from har.models.heads.stack import StepNetwork
from har.training.losses import Loss
from har.training.optimizers import SCHEDULES, make_optimizer
from har.training.recipe import Recipe
from har.training.stack_views import View

EVERYONE = -2  # in place of the fold that is left out
BALANCE = 0.5  # a class's share of the examples is raised to this power
LINEAR_ROWS, FOREST_ROWS = 5000, 6000  # of each view; in all
SHRINKAGE = 0.03
CROP_STEPS, SPLICED_SHARE = 64, 0.5


def drawn_rows(
    view: View, most: float, rng: np.random.Generator, without: int = EVERYONE
) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """Evenly spread labelled rows, and weights that bring their classes nearer to a balance."""
    rows = np.flatnonzero((view.label != UNLABELLED) & (view.fold != without))
    if not len(rows):
        return rows, np.zeros(0, np.float32)
    weights = np.bincount(view.label[rows])[view.label[rows]] ** (BALANCE - 1)
    weights /= weights.sum()
    chances = np.minimum(1, most * weights)
    is_taken = np.diff(np.floor(chances.cumsum() + rng.random()), prepend=0) > 0
    return rows[is_taken], (weights / chances)[is_taken].astype(np.float32)


def moments(
    view: View, columns: Tensor, n_classes: int, rng: np.random.Generator
) -> dict[int, Tensor]:
    """By fold, the products of a view's columns, a one and its classes. They add up to a fit."""
    rows, weights = drawn_rows(view, LINEAR_ROWS, rng)
    found = {}
    for fold in np.unique(view.fold[rows]).tolist():
        own, roots = rows[view.fold[rows] == fold], np.sqrt(weights[view.fold[rows] == fold])
        classes = functional.one_hot(torch.from_numpy(view.label[own]), n_classes)
        values = torch.cat([view.table[own][:, columns], torch.ones(len(own), 1), classes], dim=1)
        values *= torch.from_numpy(roots)[:, None]
        found[fold] = values.T @ values
    return found


@dataclass(frozen=True)
class Linear:
    weight: Tensor  # (features, classes)
    bias: Tensor

    def logits(self, table: Tensor) -> Tensor:
        return table @ self.weight + self.bias


def discriminant(summed: Tensor, columns: Tensor, read: Tensor) -> Linear:
    """Shrunk linear discriminants from `moments` of `columns`, on those that `read` has too."""
    n_columns, used = int(columns.sum()), read[columns].nonzero()[:, 0]
    summed = summed / summed[n_columns, n_columns].clamp_min(1e-12)
    shares, of_used = summed[n_columns, n_columns + 1 :], summed[used]
    centres = of_used[:, n_columns + 1 :] / shares.clamp_min(1e-12)
    within = of_used[:, used] - (centres * shares) @ centres.T
    within.diagonal().add_(SHRINKAGE)
    solved = torch.cholesky_solve(centres, torch.linalg.cholesky(within))
    weight = torch.zeros(len(columns), len(shares))
    weight[columns & read] = solved
    bias = shares.log() - (solved * centres).sum(dim=0) / 2
    return Linear(weight, bias.where(shares > 0, NEVER))


def fit_forest(
    forest: SteadyForest, views: Sequence[View], without: int, rng: np.random.Generator
) -> SteadyForest:
    drawn = [(view, *drawn_rows(view, FOREST_ROWS / len(views), rng, without)) for view in views]
    # A tree reads column by column.
    table = torch.cat([view.table[rows].T for view, rows, _ in drawn], dim=1).T.numpy()
    labels = np.concatenate([view.label[rows] for view, rows, _ in drawn])
    weights = np.concatenate([own for *_, own in drawn])
    forest.fit(table, labels, weights * len(weights), int(rng.integers(2**31)))
    return forest


@dataclass(frozen=True)
class Noise:
    """What is drawn for a whole crop, as if it were of another person."""

    offset: float  # the deviation of what is added to a feature
    dropout: float


def fit_network(
    network: StepNetwork,
    views: Sequence[View],
    without: int,
    noise: Noise,
    recipe: Recipe,
    n_updates: int,
    make_loss: Callable[[NDArray[np.int64]], Loss],
    rng: np.random.Generator,
) -> float:
    """Train on spliced crops of the views' steps, and return the last epoch's loss.

    Several of these run side by side in threads for about a second each, which a Lightning
    trainer's signal handlers and global seeds do not allow.
    """
    kept = [np.flatnonzero(view.fold != without) for view in views]
    steps = torch.cat([view.steps[rows] for view, rows in zip(views, kept, strict=True)])
    steps = steps if network.columns.all() else steps[:, network.columns]
    labels = np.concatenate([view.label[rows] for view, rows in zip(views, kept, strict=True)])
    length = min(CROP_STEPS, max(max(view.lengths) for view in views))
    size = n_updates, recipe.batch_size * CROP_STEPS // length
    places = _crops(labels, size, length, rng)
    counts, drawn = (
        np.bincount(own.ravel() + 1, minlength=network.last.out_features + 1)[1:]
        for own in (labels, labels[places])
    )
    loss = make_loss(counts)
    # Rare classes are drawn more often, so only the loss's own weights may favour them.
    weights = counts / drawn.clip(1) * (1 if loss.weights is None else loss.weights.numpy())
    loss.weights = torch.from_numpy(weights * drawn.sum() / (weights @ drawn)).float()

    generator = torch.Generator().manual_seed(int(rng.integers(2**31)))
    optimizer = make_optimizer(
        network, recipe.lr, recipe.weight_decay, recipe.method, recipe.momentum
    )
    each, losses = (size[1], 1, steps.shape[1]), []
    for update, own in enumerate(places):
        for group in optimizer.param_groups:
            group["lr"] = recipe.lr * SCHEDULES[recipe.schedule](update / n_updates)
        crops = steps.index_select(0, torch.from_numpy(own.ravel())).view(*own.shape, -1)
        is_kept = torch.rand(each, generator=generator) >= noise.dropout
        offsets = noise.offset * torch.randn(each, generator=generator)
        logits = network(torch.addcmul(offsets, crops, is_kept / (1 - noise.dropout)))
        epoch = update * recipe.max_epochs // n_updates
        value = loss(logits.flatten(0, 1), torch.from_numpy(labels[own].ravel()), epoch)
        optimizer.zero_grad()
        value.backward()
        optimizer.step()
        losses.append(value.item())
    network.eval()
    return float(np.mean(losses[-max(1, n_updates // recipe.max_epochs) :]))


def _crops(
    labels: NDArray[np.int64], size: tuple[int, int], length: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Rows as (updates, crops, steps). Some crops have a stretch from elsewhere spliced in."""
    rows, along = np.flatnonzero(labels != UNLABELLED), np.arange(length)
    chances = np.bincount(labels[rows])[labels[rows]] ** (BALANCE - 1)
    anchors = rng.choice(rows, (2, *size, 1), p=chances / chances.sum())
    own, other = anchors - rng.integers(length, size=anchors.shape) + along
    start, stop = np.sort(rng.integers(-length // 2, 3 * length // 2, anchors.shape), axis=0)
    is_spliced = (start <= along) & (along < stop) & (rng.random((*size, 1)) < SPLICED_SHARE)
    return np.where(is_spliced, other, own) % len(labels)
