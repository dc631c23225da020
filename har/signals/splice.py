"""Joining pieces of signal in an order that nobody performed.

A model with long context can learn a lab's script, or that a file holds one activity. Splicing
takes both away: in training, and as a test.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from har.data.paging import is_large, join, release
from har.data.recording import UNLABELLED, Recording, sliced_label_runs

FADE_S = 0.5
PIECE_S = 5.0, 15.0  # in the test
TRAINING_PIECE_S = 3.0, 15.0
SUSTAINED_S = 8.0  # the median span of an activity, as opposed to a transition
SOURCE_BYTES = 16  # of a sample in `Spliced.source`


@dataclass(frozen=True)
class Spliced:
    recording: Recording  # unlabelled in the fades
    source: NDArray[np.int64]  # (time, 2): which recording each sample is from, and which sample


def sustained_classes(recordings: Sequence[Recording]) -> list[int]:
    runs = [(sliced_label_runs(r.labels), r.rate_hz) for r in recordings]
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
        for start, stop, label in sliced_label_runs(recording.labels).tolist():
            while label in classes and (left := stop - start) >= shortest:
                # No stub is left over: the last piece takes all that remains.
                most = min(longest, left - shortest)
                length = left if left <= longest else int(rng.integers(shortest, most + 1))
                pieces.append((index, start, length, label))
                start += length
    if len(pieces) < 2:
        return None
    n_samples = sum(length for _, _, length, _ in pieces)
    on_disk = is_large(n_samples * (4 * len(first.channels) + SOURCE_BYTES))
    parts = _cross_faded(recordings, rng.permutation(pieces).tolist())
    signal, labels, source = join(parts, on_disk=on_disk)
    joined = Recording(first.subject, "spliced", first.rate_hz, first.channels, signal, labels)
    return Spliced(joined, source)


def _cross_faded(
    recordings: Sequence[Recording], pieces: Sequence[Sequence[int]]
) -> Iterator[tuple[NDArray[np.float32], NDArray[np.int16], NDArray[np.int64]]]:
    """Each piece's signal, labels and source, up to where the next piece fades in."""
    fade = max(1, round(FADE_S * recordings[0].rate_hz))
    rise = ((np.arange(fade) + 0.5) / fade)[:, None]
    fading_out = None
    for number, (index, start, length, label) in enumerate(pieces, 1):
        original = recordings[index].signal[start : start + length]
        signal = original.astype(np.float32)
        release(original)
        if fading_out is not None:
            signal[:fade] = rise * signal[:fade] + (1 - rise) * fading_out
        fading_out = signal[-fade:]
        labels = np.full(length, UNLABELLED, np.int16)
        labels[fade : length - fade] = label
        source = np.column_stack([np.full(length, index), start + np.arange(length)])
        kept = length if number == len(pieces) else length - fade
        yield signal[:kept], labels[:kept], source[:kept]


def draw_pieces(rng: Generator, n_crops: int, length: int, rate_hz: float) -> NDArray[np.float32]:
    """Draw random splices: the number of the piece that each step belongs to, as (crops, time).

    In a fade, the number rises smoothly from one piece to the next.
    """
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
