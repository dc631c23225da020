"""Fitting a stack: its views, its heads on folds of people and on everyone, and their mix.

Linear heads come first, since they cost almost nothing. Their scores on the people left out say
which views of a mirrored or turned device the trees and networks can learn from.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from torch import Tensor

from har.data.paging import slices
from har.data.recording import UNLABELLED
from har.evaluation import metrics
from har.inference.labelling import torch_threads
from har.models.heads.forest import SteadyForest
from har.models.heads.stack import Heads, Stack, Standardise, StepNetwork
from har.signals.augment import Augmentation
from har.training import stack_heads, stack_views
from har.training.losses import Loss
from har.training.recipe import Recipe
from har.training.stack_heads import EVERYONE, Linear, Noise
from har.training.stack_views import ALWAYS_LEARNT, CHANGED, Piece, View

MIX_ROWS = 6000
MOST_LINEAR_COLUMNS = 1400  # with many devices, only the most telling ones
# How many views each linear head reads: as recorded, and then those of CHANGED. The last head
# reads only the features that no turn changes.
AS_WORN, EITHER_WRIST, ANY_WAY, FREE = range(4)
N_VIEWS = {AS_WORN: 2, EITHER_WRIST: 3, ANY_WAY: 4, FREE: 4}
# A new person may wear it otherwise than anyone here, so a view is dropped only if it costs this
# much macro-F1, as where left and right are classes.
MIRROR_MAY_COST, FLIPS_MAY_COST = 0.02, 0.04
CLOSE, ROBUST = Noise(offset=0.2, dropout=0.1), Noise(offset=0.4, dropout=0.15)
EVERYONES_SAY = 2  # of the network that saw everyone, against one of a fold
EVENNESS, DOUBT, MOST_WEIGHT = 0.1, 0.01, 8.0  # of the mix


@dataclass(frozen=True)
class StackRecipe:
    recipe: Recipe  # of the networks
    n_updates: int
    make_loss: Callable[[NDArray[np.int64]], Loss]  # from the classes' counts
    augmentation: Augmentation
    crop_length: int
    seed: int

    def rng(self, *purpose: int) -> np.random.Generator:
        """Each job has its own, so the threads' order changes nothing."""
        return np.random.default_rng([self.seed, *(number - EVERYONE for number in purpose)])


@dataclass(frozen=True)
class FittedStack:
    without: dict[int, Heads]  # by the fold that they have not seen
    train_loss: float
    true: NDArray[np.int64]  # of some steps, with the probabilities that they got out of fold
    probabilities: NDArray[np.float64]
    weights: dict[str, float]  # each kind of head's share of the mix
    views: list[str]  # the changed ones that its networks learnt from


@contextmanager
def _workers() -> Iterator[ThreadPoolExecutor]:
    """Jobs of one thread each. They keep the cores busier than torch's threads would."""
    pool = ThreadPoolExecutor(torch.get_num_threads())
    with torch_threads(1):
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def fit_stack(
    stack: Stack, pieces: Sequence[Piece], how: StackRecipe, on_step: Callable[[float], None]
) -> FittedStack:
    """Fit `stack` itself, and return what its folds showed."""
    with _workers() as pool:
        pool.submit(_load_libraries)
        views = _views(stack, pieces, how, pool)
        on_step(0.2)
        free_of_table, free_of_steps = stack_views.free_columns(stack)
        held = _HeldOut(views[0], stack.shape.n_classes, how.rng(0))
        linear = _linear_heads(views, held, free_of_table, how, pool)
        of_linear = [held.of_table(own) for own in linear]
        close, robust = _choose_views([held.macro_f1(own) for own in of_linear])
        on_step(0.3)

        networks, losses, every_step = [], [], torch.ones_like(free_of_steps)
        for kind, noise in ((close, CLOSE), (robust, ROBUST)):
            columns = free_of_steps if kind == FREE else every_step
            own = {f: StepNetwork(columns, stack.width, held.n_classes) for f in held.fits}
            fit = partial(
                stack_heads.fit_network,
                views=views[: N_VIEWS[kind]],
                noise=noise,
                recipe=how.recipe,
                n_updates=how.n_updates,
                make_loss=how.make_loss,
            )
            networks.append(own)
            losses += [
                pool.submit(fit, network, without=fold, rng=how.rng(2, len(networks), fold))
                for fold, network in own.items()
            ]
        forests = {f: stack.new_forest(-(-stack.trees // stack.folds)) for f in held.folds}
        forests = {EVERYONE: stack.heads.forest} | forests
        grown = [
            pool.submit(stack_heads.fit_forest, own, views[: N_VIEWS[close]], f, how.rng(3, f))
            for f, own in forests.items()
        ]
        jobs: list[Future[Any]] = [*losses, *grown]
        for done, job in enumerate(as_completed(jobs), 1):
            job.result()
            on_step(0.3 + 0.7 * done / (len(jobs) + 1))
        of_others = [pool.submit(held.of_table, forests)]
        of_others += [pool.submit(held.of_steps, own) for own in networks]
        logits = np.stack([*of_linear, *(job.result() for job in of_others)])

    weights, shares = _mix(logits, held)
    heads = partial(_heads, linear, forests, networks, weights.tolist())
    stack.heads = heads(EVERYONE)
    by_kind = np.split(shares, [len(linear), len(linear) + 1])
    return FittedStack(
        without={fold: heads(fold) for fold in held.folds},
        train_loss=float(np.mean([job.result() for job in losses])),
        true=held.true,
        probabilities=softmax(np.tensordot(weights, logits, 1), axis=1),
        weights={
            kind: round(float(own.sum()), 3)
            for kind, own in zip(("linear", "trees", "networks"), by_kind, strict=True)
        },
        views=[*CHANGED[: N_VIEWS[robust] - 1]],
    )


def linear_scores(stack: Stack, choices: Sequence[Sequence[Piece]], seed: int) -> list[float]:
    """A quick comparison of ways to prepare the signal: a linear head's macro-F1 out of fold."""

    def score(pieces: Sequence[Piece]) -> float:
        view = stack_views.make_view(stack, stack_views.as_recorded(pieces))
        rng, standard = np.random.default_rng(seed), Standardise()
        _fit_standard(standard, [view.table])
        standard(view.table)
        held, columns = _HeldOut(view, stack.shape.n_classes, rng), _most_telling(view, rng)
        moments = [stack_heads.moments(view, columns, held.n_classes, rng)]
        return held.macro_f1(held.of_table(_discriminants(moments, held, columns, columns)))

    with _workers() as pool:
        return list(pool.map(score, choices))


def _load_libraries() -> None:
    """They take a second or two, which the first features can use."""
    import sklearn.ensemble  # noqa: F401

    torch.optim.SGD([torch.zeros(1)])


def _views(
    stack: Stack, pieces: Sequence[Piece], how: StackRecipe, pool: ThreadPoolExecutor
) -> list[View]:
    """The views, standardised."""
    sizes = how.crop_length, stack_views.most_samples(stack)
    batches = [stack_views.as_recorded(pieces)] + [
        stack_views.changed(pieces, worn, how.augmentation, *sizes, how.rng(1, index))
        for index, worn in enumerate(CHANGED)
    ]
    views = list(pool.map(partial(stack_views.make_view, stack), batches))
    _fit_standard(stack.of_table, [view.table for view in views])
    _fit_standard(stack.of_steps, [view.steps for view in views])
    list(pool.map(lambda view: (stack.of_table(view.table), stack.of_steps(view.steps)), views))
    return views


def _fit_standard(standard: Standardise, of_views: Sequence[Tensor]) -> None:
    some = [own[:: len(own) // 2000 + 1] for own in of_views]
    # A feature that barely varies as recorded must still be of a usual size when turned.
    variance = some[0].var(dim=0, correction=0) + torch.cat(some).var(dim=0, correction=0)
    standard.mean, standard.deviation = some[0].mean(dim=0), (variance / 2).sqrt().clamp_min(0.01)


class _HeldOut:
    """Some steps as recorded, to be labelled by the heads that left their fold out."""

    def __init__(self, view: View, n_classes: int, rng: np.random.Generator) -> None:
        self._view, self.n_classes = view, n_classes
        is_labelled = view.label != UNLABELLED
        present = np.unique(view.fold[is_labelled]).tolist()
        self.folds = [fold for fold in present if fold != ALWAYS_LEARNT and len(present) > 1]
        self.fits = [EVERYONE, *self.folds]
        rows, weights = stack_heads.drawn_rows(view, MIX_ROWS, rng)
        # A class that only one fold has is always wrong here, and says nothing about the heads.
        has = np.unique(np.c_[view.label, view.fold][is_labelled], axis=0)
        is_fair = np.bincount(has[:, 0], minlength=n_classes)[view.label[rows]] > 1
        is_fair &= view.fold[rows] != ALWAYS_LEARNT
        self._rows, self.weights = rows[is_fair], weights[is_fair] / weights[is_fair].sum()
        self.true, self._fold = view.label[self._rows], view.fold[self._rows]

    def of_table(self, heads: Mapping[int, Linear | SteadyForest]) -> NDArray[np.float32]:
        logits = np.zeros((len(self._rows), self.n_classes), np.float32)
        for fold in np.unique(self._fold).tolist():
            table = self._view.table[self._rows[self._fold == fold]]
            logits[self._fold == fold] = heads[fold].logits(table).numpy()
        return logits

    @torch.no_grad()
    def of_steps(self, networks: Mapping[int, StepNetwork]) -> NDArray[np.float32]:
        """A fold's steps are read end to end."""
        logits = np.zeros((len(self._view.label), self.n_classes), np.float32)
        for fold in self.folds:
            rows, network = np.flatnonzero(self._view.fold == fold), networks[fold]
            for part in slices(len(rows), size=4096):
                steps = self._view.steps[rows[part]][:, network.columns]
                logits[rows[part]] = network(steps[None])[0].numpy()
        return logits[self._rows]

    def macro_f1(self, logits: NDArray[np.float32]) -> float:
        confusion = metrics.confusion_matrix(self.true, logits.argmax(axis=1), self.n_classes)
        return metrics.headline(confusion, "macro_f1")


def _linear_heads(
    views: Sequence[View], held: _HeldOut, free: Tensor, how: StackRecipe, pool: ThreadPoolExecutor
) -> list[dict[int, Linear]]:
    """For each kind in `N_VIEWS`, a head by the fold that it leaves out."""
    columns = _most_telling(views[0], how.rng(4))
    jobs = [
        pool.submit(stack_heads.moments, view, columns, held.n_classes, how.rng(5, index))
        for index, view in enumerate(views)
    ]
    moments = [job.result() for job in jobs]

    def fit(kind: int) -> dict[int, Linear]:
        read = free if kind == FREE else columns
        return _discriminants(moments[: N_VIEWS[kind]], held, columns, read)

    return list(pool.map(fit, N_VIEWS))


def _discriminants(
    moments: Sequence[Mapping[int, Tensor]], held: _HeldOut, columns: Tensor, read: Tensor
) -> dict[int, Linear]:
    def fit(without: int) -> Linear:
        first, *others = (own for view in moments for f, own in view.items() if f != without)
        return stack_heads.discriminant(sum(others, first), columns, read)

    return {fold: fit(fold) for fold in held.fits}


def _most_telling(view: View, rng: np.random.Generator) -> Tensor:
    """A mask of the table's columns whose classes' means differ most."""
    rows, _ = stack_heads.drawn_rows(view, stack_heads.LINEAR_ROWS, rng)
    table, labels = view.table[rows], view.label[rows]
    means = torch.stack([table[labels == label].mean(dim=0) for label in np.unique(labels)])
    order = means.var(dim=0, correction=0).argsort(descending=True, stable=True)
    return order.argsort() < MOST_LINEAR_COLUMNS


def _choose_views(scores: Sequence[float]) -> tuple[int, int]:
    """Which linear heads the close networks and the trees follow, and which the robust networks."""
    close = EITHER_WRIST if scores[EITHER_WRIST] >= scores[AS_WORN] - MIRROR_MAY_COST else AS_WORN
    if scores[FREE] > max(scores[:FREE]):
        return close, FREE
    return close, ANY_WAY if scores[ANY_WAY] >= max(scores) - FLIPS_MAY_COST else close


def _mix(
    logits: NDArray[np.float32], held: _HeldOut
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The factors of (heads, steps, classes) logits, and each head's share of the mix."""
    if len(np.unique(held.true)) < 2:  # nothing can be judged, so the networks speak alone
        weights = np.r_[np.zeros(len(logits) - 2), 0.5, 0.5]
        return weights, weights
    is_known = np.bincount(held.true, minlength=held.n_classes) > 0
    true, own = is_known.cumsum()[held.true] - 1, logits[..., is_known]
    own = own - own.mean(axis=2, keepdims=True)
    sizes = np.sqrt(np.square(own).mean(axis=(1, 2))).clip(1e-6)
    own /= sizes[:, None, None]
    n_known = own.shape[2]
    targets = ((1 - DOUBT) * np.eye(n_known)[true] + DOUBT / n_known).astype(np.float32)

    def likeliest(heads: NDArray[np.float32], evenness: float) -> NDArray[np.float64]:
        def loss(factors: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
            logs = log_softmax(np.tensordot(factors.astype(np.float32), heads, 1), axis=1)
            slope = np.tensordot(heads, (np.exp(logs) - targets) * held.weights[:, None], 2)
            off = factors - 1 / len(heads)
            value = evenness * off @ off - (held.weights @ (targets * logs)).sum(dtype=float)
            return value, slope + 2 * evenness * off

        start, bounds = np.full(len(heads), 1 / len(heads)), [(0.01, MOST_WEIGHT)] * len(heads)
        best: NDArray[np.float64] = minimize(loss, start, jac=True, bounds=bounds, tol=1e-5).x
        return best

    # Each head is calibrated first, so that equal shares are a sound place to start from.
    alone = np.concatenate([likeliest(head[None], 0) for head in own])
    shares = likeliest(own * alone.astype(np.float32)[:, None, None], EVENNESS)
    return shares * alone / sizes, shares / shares.sum()


def _heads(
    linear: Sequence[Mapping[int, Linear]],
    forests: Mapping[int, SteadyForest],
    networks: Sequence[Mapping[int, StepNetwork]],
    weights: Sequence[float],
    without: int,
) -> Heads:
    """The mix of the heads that left a fold out. That of everyone has the folds' networks too."""
    heads, of_linear = Heads(forests[without]), list(zip(linear, weights, strict=False))
    heads.linear = torch.stack([w * own[without].weight for own, w in of_linear]).sum(dim=0)
    heads.bias = torch.stack([w * own[without].bias for own, w in of_linear]).sum(dim=0)
    heads.forest_weight = torch.tensor([weights[len(linear)]])
    says = dict.fromkeys(networks[0], 1) | {EVERYONE: EVERYONES_SAY}
    says = says if without == EVERYONE else {without: 1}
    heads.take(
        [own[fold] for own in networks for fold in says],
        [w * say / sum(says.values()) for w in weights[-len(networks) :] for say in says.values()],
    )
    return heads
