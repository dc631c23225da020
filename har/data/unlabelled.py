"""`dataset.unlabelled=auto`: whether unlabelled time is something else, or more of the activities.

It is something else only if both measures of `Unlikeness` say so. One alone is misled: pauses and
turns can be told from the walking and standing that they consist of, and a set whose label was
forgotten is unlike all the person's other sets. `benchmarks/unlabelled.py` prints their margins.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from har.data import paging
from har.data.recording import (
    UNLABELLED,
    Dataset,
    Recording,
    find_triads,
    sliced_label_runs,
    take_name,
)
from har.data.selecting import classes_with, label_the_rest, spread_over

WINDOW_S, STEPS, PARTS = 4.0, 64, 4
MARGIN_S = 1.5  # from a window's centre to the nearest label, whose ends are seldom exact
WINDOWS_PER_CLASS, MOST_WINDOWS = 400, 8000
WINDOWS_AT_ONCE = 32  # each can map megabytes of a long recording
NEIGHBOURS_SHARE = 0.03  # of a class's windows
FLOOR = 0.01
# Acceleration is alike within this much of its mean (m/s^2), and of the log of 1 + its deviation.
ALIKE_MEAN, ALIKE_DEVIATION = 2.0, 0.7

LEAST_SHARE = 0.03  # of the time, to make a class of
LEAST_FAR, LEAST_TOLD_APART = 0.7, 0.25

Spans = NDArray[np.int64]  # rows of (recording, start, stop, label)
Indices = NDArray[np.int64]
Floats = NDArray[np.float32]


def spans_of(recordings: Sequence[Recording]) -> Spans:
    """The labelled spans, and the unlabelled ones that could be rest.

    Those are not the time of a class that was left out, nor a file with no label at all, which
    nobody has looked at.
    """
    files = [(r.subject, take_name(r.name)) for r in recordings]
    found, looked_at = [np.empty((0, 4), np.int64)], set()
    for index, recording in enumerate(recordings):
        runs = sliced_label_runs(recording.labels)
        if recording.left_out or (runs[:, 2] != UNLABELLED).any():
            looked_at.add(files[index])
        if recording.left_out:
            runs = _without(runs, np.array(recording.left_out))
        found.append(np.c_[np.full(len(runs), index), runs])
    spans = np.vstack(found)
    return spans[np.array([file in looked_at for file in files], bool)[spans[:, 0]]]


def _without(runs: NDArray[np.int64], holes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Rows of (start, stop, label) less the `holes`, which are rising rows of (start, stop)."""
    edges = np.union1d(runs[:, :2], holes)
    starts = edges[:-1]
    pieces = np.c_[starts, edges[1:], runs[runs[:, 0].searchsorted(starts, "right") - 1, 2]]
    is_outside = holes.ravel().searchsorted(starts, "right") % 2 == 0
    return np.asarray(pieces[is_outside | (pieces[:, 2] != UNLABELLED)])


def with_class(dataset: Dataset, name: str) -> Dataset:
    """`dataset` as `auto` leaves it: what could be rest is the class `name`, unless that is ""."""
    spans = spans_of(dataset.recordings) if name else np.empty((0, 4), np.int64)
    spans = spans[spans[:, 3] == UNLABELLED]
    if not len(spans):
        return replace(dataset, unlabelled_is_auto=True)
    classes, label = classes_with(dataset.classes, name)
    recordings = list(dataset.recordings)
    for own in _by_recording(spans):
        labels = np.array(recordings[own[0, 0]].labels)
        paging.release(recordings[own[0, 0]].labels)
        for _, start, stop, _ in own.tolist():
            labels[start:stop] = label
        recordings[own[0, 0]] = replace(recordings[own[0, 0]], labels=labels)
    return replace(
        dataset,
        classes=classes,
        recordings=tuple(recordings),
        unlabelled=classes[label],
        unlabelled_is_auto=True,
    )


def labelled_alike(dataset: Dataset, name: str, *, is_auto: bool) -> Dataset:
    """`dataset` with its unlabelled time treated as that of a model's training data was."""
    return with_class(dataset, name) if is_auto else label_the_rest(dataset, name)


def unlabelled_share(spans: Spans) -> float:
    """The share of the time that is unlabelled, in stretches that are more than slivers."""
    return float(_samples(spans[spans[:, 3] == UNLABELLED]) / max(_samples(spans), 1))


def without_slivers(recordings: Sequence[Recording]) -> Spans:
    """`spans_of`, less the unlabelled ones that are too short to judge."""
    spans = spans_of(recordings)
    seconds = (spans[:, 2] - spans[:, 1]) / np.array([r.rate_hz for r in recordings])[spans[:, 0]]
    return np.asarray(spans[(spans[:, 3] != UNLABELLED) | (seconds > 2 * MARGIN_S)])


class Unlikeness(NamedTuple):
    far: float  # the share that is far, in tilt and vigour, from each of that person's activities
    told_apart: float  # from 0, if other people's is like a mix of their activities, to 1

    @property
    def is_something_else(self) -> bool:
        return self.far >= LEAST_FAR and self.told_apart >= LEAST_TOLD_APART


def unlikeness(recordings: Sequence[Recording], spans: Spans) -> Unlikeness:
    """Measure a sample of the unlabelled time against one of each class.

    The recordings have one rate. The spans are `without_slivers`, and some are unlabelled.
    """
    inset = int(MARGIN_S * recordings[0].rate_hz)
    spans = spans + np.outer(spans[:, 3] == UNLABELLED, [0, inset, -inset, 0])
    labels = np.unique(spans[:, 3])
    count = min(WINDOWS_PER_CLASS, MOST_WINDOWS // len(labels))
    places = np.vstack([spread_over(spans[spans[:, 3] == own], count, 1) for own in labels])
    places = places[np.argsort(places[:, 0], kind="stable")]
    features = np.vstack([_features(recordings[p[0, 0]], p[:, 1]) for p in _by_recording(places)])
    people = np.unique([r.subject for r in recordings], return_inverse=True)[1][places[:, 0]]
    classes = labels.searchsorted(places[:, 2])  # the unlabelled time is 0
    channels = recordings[0].channels
    accelerations = [at for at, channel in enumerate(channels) if channel.sensor.endswith("acc")]
    return Unlikeness(
        _far_share(features[:, :2, accelerations], people, classes) if accelerations else 1.0,
        _told_apart(features.reshape(len(features), -1), people, classes),
    )


def _far_share(features: Floats, people: Indices, classes: Indices) -> float:
    """`features` are (window, 2, channel): the mean and log deviation of acceleration."""
    points = np.c_[features[:, 0] / ALIKE_MEAN, np.log1p(np.exp(features[:, 1])) / ALIKE_DEVIATION]
    n_devices, is_far = features.shape[2] / 3, []
    for person in np.unique(people[classes == 0]):
        own, labels = points[people == person], classes[people == person]
        typical = [np.median(own[labels == label], axis=0) for label in np.unique(labels)[1:]]
        gaps = own[labels == 0, None] - np.reshape(typical, (-1, own.shape[1]))
        is_far.append(np.square(gaps).sum(axis=2).min(axis=1, initial=np.inf) > n_devices)
    return float(np.concatenate(is_far).mean())


def _told_apart(features: Floats, people: Indices, classes: Indices) -> float:
    """Twice the lead of unlabelled windows among an unlabelled window's neighbours.

    Neighbours are other people's. The classes are weighted to be as like the unlabelled time as
    they can, and together weigh as much as it does.
    """
    points = (features - features.mean(axis=0)) / (features.std(axis=0) + FLOOR)
    ranked = []  # for each person: the others' classes, from the nearest to each of their windows
    for person in np.unique(people[classes == 0]):
        asked, others = points[(people == person) & (classes == 0)], people != person
        if not classes[others].any():
            return 0.0
        distances = np.square(points[others]).sum(axis=1) - 2 * asked @ points[others].T
        ranked.append(classes[others][np.argsort(distances, axis=1)])
    likest = np.concatenate([own[np.arange(len(own)), (own > 0).argmax(axis=1)] for own in ranked])
    mix = np.r_[1, np.bincount(likest, minlength=classes.max() + 1)[1:] / len(likest)]
    shares = []
    for own in ranked:
        weights = (mix / np.bincount(own[0], minlength=len(mix)).clip(1))[own]
        weights *= weights.cumsum(axis=1) - weights < NEIGHBOURS_SHARE
        shares.append((weights * (own == 0)).sum(axis=1) / weights.sum(axis=1))
    return float(2 * np.concatenate(shares).mean() - 1)


def _features(recording: Recording, centres: Indices) -> Floats:
    """(window, kind, row), where the rows are the channels and then each sensor's length."""
    offsets = np.linspace(-WINDOW_S / 2, WINDOW_S / 2, STEPS) * recording.rate_hz
    steps = (centres[:, None] + np.rint(offsets).astype(np.int64)).clip(0, len(recording) - 1)
    parts = []
    for rows in paging.slices(len(steps), size=WINDOWS_AT_ONCE):
        parts.append(recording.signal[steps[rows]])
        paging.release(recording.signal)
    windows = np.concatenate(parts)
    triads = windows[..., np.array(find_triads(recording.channels), int).reshape(-1, 3)]
    windows = np.concatenate([windows, np.linalg.norm(triads, axis=3)], axis=2)
    mean, deviation = windows.mean(axis=1), windows.std(axis=1) + FLOOR
    standard = (windows - mean[:, None]) / deviation[:, None]
    roughness = np.abs(np.diff(standard, axis=1)).mean(axis=1) + FLOOR
    calmest = windows.reshape(len(windows), PARTS, STEPS // PARTS, -1).std(axis=2).min(axis=1)
    correlation = (standard * np.roll(standard, 1, axis=2)).mean(axis=1)
    return np.stack([mean, *np.log([deviation, roughness, calmest + FLOOR]), correlation], axis=1)


def _by_recording(rows: Spans) -> list[Spans]:
    return np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)


def _samples(spans: Spans) -> int:
    return int((spans[:, 2] - spans[:, 1]).sum())
