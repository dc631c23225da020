"""What a stack learns from: features of the signal as recorded, and of changed copies of it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from har.data import paging
from har.data.recording import UNLABELLED, Recording, labelled_spans, natural_order
from har.models.heads.stack import Stack
from har.signals.augment import Augmentation, Augmenter, mirror, rotate
from har.signals.crops import Cropper
from har.signals.framing import Examples, Framing
from har.signals.frontend import CPU

PIECE_S = 123.0  # of a long recording, which is taken or left as a whole
BATCH_SAMPLES = 2**14  # more fall out of the CPU's cache
USUAL_CHANNELS = 12  # with more, fewer minutes are taken, so that memory stays bounded
COPY_SHARE, MOST_REPEATS = 0.5, 4  # of `most_minutes` in a changed view; of a little signal
ALWAYS_LEARNT = -1  # the fold of another dataset's people

# How a changed view's devices are worn: as they were, on the other wrist, or the other way round.
CHANGED = TURNED, MIRRORED, FLIPPED = "turned", "mirrored", "flipped"


@dataclass(frozen=True)
class Piece:
    recording: Recording
    fold: int


@dataclass(frozen=True)
class View:
    """A row for each step. Steps follow each other in time, piece after piece."""

    table: Tensor
    steps: Tensor
    label: NDArray[np.int64]
    fold: NDArray[np.int64]
    lengths: list[int]  # of the pieces


def deal_people(recordings: Sequence[Recording], n_folds: int) -> dict[str, int]:
    """Each person's fold. Those who share a rare class are kept apart, so that it can be learnt."""
    classes: dict[str, set[int]] = defaultdict(set)
    for recording in recordings:
        classes[recording.subject].update(labelled_spans(recording.labels)[:, 2].tolist())
    n_having = Counter(label for own in classes.values() for label in own)
    people = sorted(classes, key=natural_order)
    people.sort(
        key=lambda person: min(map(n_having.__getitem__, classes[person]), default=math.inf)
    )
    folds: list[list[str]] = [[] for _ in range(n_folds)]
    for person in people:
        shared = [
            sum(
                n_having[label] ** -2 for other in own for label in classes[person] & classes[other]
            )
            for own in folds
        ]
        folds[min(range(n_folds), key=lambda at: (shared[at], len(folds[at])))].append(person)
    return {person: index for index, own in enumerate(folds) for person in own}


def choose_pieces(
    recordings: Sequence[Recording], folds: dict[str, int], stack: Stack, rng: np.random.Generator
) -> list[Piece]:
    """Labelled stretches up to the stack's `most_minutes`, with rare classes preferred.

    `folds` are by person. With a single fold, the stretches are dealt out into folds instead.
    """
    rate_hz, is_one_person = stack.shape.rate_hz, len(set(folds.values())) == 1
    size = round(PIECE_S * rate_hz)
    if is_one_person:
        size = min(size, max(stack.stride, sum(map(len, recordings)) // (4 * stack.folds)))
    places, counts = [], []
    for recording in recordings:
        for rows in paging.slices(len(recording), size=size):
            own = np.bincount(recording.labels[rows] + 1, minlength=stack.shape.n_classes + 1)[1:]
            if own.any():
                places.append((recording, rows))
                counts.append(own)
        paging.release(recording.labels)
    lengths = np.array([rows.stop - rows.start for _, rows in places])
    worth = (np.array(counts) > 0) / np.sqrt(np.sum(counts, axis=0) + 1)
    order = np.argsort(rng.exponential(size=len(places)) / worth.max(axis=1))
    is_taken = lengths[order].cumsum() - lengths[order] < most_samples(stack)
    chosen, pieces = np.sort(order[is_taken]), []
    for rank, (recording, rows) in enumerate(places[index] for index in chosen):
        signal, labels = np.array(recording.signal[rows]), np.array(recording.labels[rows])
        paging.release(recording.signal)
        paging.release(recording.labels)
        fold = folds.get(recording.subject, ALWAYS_LEARNT)
        if is_one_person and fold != ALWAYS_LEARNT:  # in runs, since neighbours are alike
            fold = rank * min(12 * stack.folds, len(chosen)) // len(chosen) % stack.folds
        pieces.append(Piece(replace(recording, signal=signal, labels=labels), fold))
    return pieces


def most_samples(stack: Stack) -> int:
    share = min(1, USUAL_CHANNELS / len(stack.shape.channels))
    return round(60 * stack.most_minutes * stack.shape.rate_hz * share)


Batch = tuple[Tensor, NDArray[np.integer], NDArray[np.int64]]  # crops, their labels and folds


def as_recorded(pieces: Sequence[Piece]) -> Iterator[Batch]:
    by_length = defaultdict(list)
    for piece in pieces:
        by_length[len(piece.recording)].append(piece)
    for length, alike in by_length.items():
        for rows in paging.slices(len(alike), size=max(1, BATCH_SAMPLES // length)):
            signals = np.stack([piece.recording.signal.T for piece in alike[rows]])
            labels = np.stack([piece.recording.labels for piece in alike[rows]])
            yield torch.from_numpy(signals), labels, np.array([own.fold for own in alike[rows]])


def changed(
    pieces: Sequence[Piece],
    worn: str,
    augmentation: Augmentation,
    length: int,
    most: int,
    rng: np.random.Generator,
) -> Iterator[Batch]:
    """Augmented crops of each fold's pieces end to end, so that clips have changes of activity."""
    repeats = min(COPY_SHARE * most / sum(len(own.recording) for own in pieces), MOST_REPEATS)
    for fold in sorted({piece.fold for piece in pieces}):
        own = [piece.recording for piece in pieces if piece.fold == fold]
        rounds = (rng.permutation(len(own)) for _ in range(math.ceil(repeats)))
        order = [own[i] for each in rounds for i in sorted(each, key=lambda i: own[i].subject)]
        signal, labels = np.vstack([r.signal for r in order]), np.hstack([r.labels for r in order])
        size = min(length, len(labels))
        framing, n_crops = Framing("stream", size, size), len(labels) // size
        cropper = Cropper(
            [replace(own[0], signal=signal, labels=labels)], framing, CPU, joined=signal
        )
        augmenter, n_taken = (
            Augmenter(cropper, augmentation),
            n_crops * repeats / math.ceil(repeats),
        )
        starts = size * np.sort(rng.permutation(n_crops)[: math.ceil(n_taken)])
        for rows in paging.slices(len(starts), size=max(1, BATCH_SAMPLES // size)):
            at = starts[rows]
            examples, every = Examples(0 * at, at, at + size, 0 * at), np.ones(len(at), bool)
            crops, targets = augmenter.cut(examples, every, rng)
            if worn != TURNED:  # two mirrors make a half turn
                in_x = every if worn == MIRRORED else rng.random(len(at)) < 0.5
                crops = mirror(crops, own[0].channels, rng, "x", in_x)
                crops = mirror(crops, own[0].channels, rng, "y", every & (worn == FLIPPED))
            yield crops.contiguous(), targets, np.full(len(at), fold)


@torch.no_grad()
def make_view(stack: Stack, batches: Iterator[Batch]) -> View:
    tables, steps, labels, folds, lengths = [], [], [], [], []
    for crops, targets, fold in batches:
        table, own = stack.features(crops)
        n_steps = table.shape[1]
        centres = np.arange(n_steps) * stack.stride + stack.stride // 2
        tables.append(table.flatten(0, 1))
        steps.append(own.flatten(0, 1))
        # A step whose centre has no label takes any that it has, so no class is too short.
        at_centre = targets[:, centres.clip(max=targets.shape[1] - 1)]
        other = np.maximum.reduceat(targets, centres - stack.stride // 2, axis=1)
        labels.append(np.where(at_centre == UNLABELLED, other, at_centre).ravel())
        folds.append(fold.repeat(n_steps))
        lengths += [n_steps] * len(crops)
    label = np.concatenate(labels).astype(np.int64)
    return View(torch.cat(tables), torch.cat(steps), label, np.concatenate(folds), lengths)


@torch.no_grad()
def free_columns(stack: Stack) -> tuple[Tensor, Tensor]:
    """Masks of the table's and the steps' features that do not depend on how a device is worn."""
    rng, channels, both = np.random.default_rng(0), stack.shape.channels, np.ones(2, bool)
    shape = 2, len(channels), 40 * stack.stride
    signal = torch.from_numpy(rng.normal(size=shape).cumsum(axis=2) % 8).float()
    worn = mirror(rotate(signal, channels, rng, 180, both), channels, rng, "x", both)
    pairs = zip(stack.features(signal), stack.features(worn), strict=True)
    table, steps = ((ours - theirs).abs().amax(dim=(0, 1)) < 1e-3 for ours, theirs in pairs)
    return table, steps
