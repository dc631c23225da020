"""Joining pieces of signal in an order that nobody performed.

A model with long context can learn a lab's script, or that a file holds one activity. Splicing
takes both away: in training, and as a test.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from har.recording import UNLABELLED, Recording, label_runs

FADE_S = 0.5
PIECE_S = 5.0, 15.0  # in the test
TRAINING_PIECE_S = 3.0, 15.0
SUSTAINED_S = 8.0  # the median span of an activity, as opposed to a transition


@dataclass(frozen=True)
class Spliced:
    recording: Recording  # unlabelled in the fades
    source: NDArray[np.int64]  # (time, 2): which recording each sample is from, and which sample


def sustained_classes(recordings: Sequence[Recording]) -> list[int]:
    runs = [(label_runs(r.labels), r.rate_hz) for r in recordings]
    labels = np.concatenate([spans[:, 2] for spans, _ in runs])
    seconds = np.concatenate([(spans[:, 1] - spans[:, 0]) / rate_hz for spans, rate_hz in runs])
    present = np.setdiff1d(labels, UNLABELLED)
    return [int(c) for c in present if np.median(seconds[labels == c]) >= SUSTAINED_S]


def splice_person(
    recordings: Sequence[Recording], classes: Sequence[int], rng: Generator
) -> Spliced | None:
    """One person's spans of those classes, cut into pieces, shuffled and cross-faded."""
    first = recordings[0]
    shortest, longest = (round(seconds * first.rate_hz) for seconds in PIECE_S)
    pieces = []
    for index, recording in enumerate(recordings):
        for start, stop, label in label_runs(recording.labels).tolist():
            while label in classes and (left := stop - start) >= shortest:
                # No stub is left over: the last piece takes all that remains.
                most = min(longest, left - shortest)
                length = left if left <= longest else int(rng.integers(shortest, most + 1))
                pieces.append((index, start, length, label))
                start += length
    if len(pieces) < 2:
        return None
    fade = max(1, round(FADE_S * first.rate_hz))
    rise = ((np.arange(fade) + 0.5) / fade)[:, None]
    n_samples = sum(length - fade for _, _, length, _ in pieces) + fade
    signal = np.zeros((n_samples, len(first.channels)), np.float32)
    labels, source = np.full(n_samples, UNLABELLED, np.int16), np.zeros((n_samples, 2), np.int64)
    at = 0
    for index, start, length, label in rng.permutation(pieces).tolist():
        piece = recordings[index].signal[start : start + length].copy()
        if at:
            piece[:fade] = rise * piece[:fade] + (1 - rise) * signal[at : at + fade]
        signal[at : at + length] = piece
        labels[at + fade : at + length - fade] = label
        source[at : at + length] = np.column_stack([[index] * length, start + np.arange(length)])
        at += length - fade
    joined = Recording(first.subject, "spliced", first.rate_hz, first.channels, signal, labels)
    return Spliced(joined, source)


def draw_pieces(rng: Generator, n_crops: int, length: int, rate_hz: float) -> NDArray[np.float32]:
    """(crops, time): which piece each step belongs to. In a fade it rises from one to the next."""
    shortest, longest = (seconds * rate_hz for seconds in TRAINING_PIECE_S)
    lengths = rng.uniform(shortest, longest, (n_crops, int(length / shortest) + 2))
    lengths[:, 0] = rng.uniform(0, min(longest, length), n_crops)
    fades = rng.uniform(0.2, 2, lengths.shape) * FADE_S * rate_hz
    steps, pieces = np.arange(length, dtype=np.float32), np.zeros((n_crops, length), np.float32)
    for cut, fade in zip(lengths.cumsum(axis=1).T, fades.T, strict=True):
        if (cut - fade < length).any():
            offset = (steps - cut[:, None].astype(np.float32)) / fade[:, None].astype(np.float32)
            pieces += (offset + 0.5).clip(0, 1)
    return pieces
