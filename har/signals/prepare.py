"""Preprocessing many or long recordings in bounded memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from har import paging
from har.recording import Channel, Recording
from har.signals.preprocess import Preprocessing
from har.signals.resample import filter_reach, nearest_samples, rate_ratio, resampled_length

# Filters work in float64, and a heading keeps several 3 x 3 matrices for each sample.
WORKING_SAMPLES = 2**18


def prepare(
    recordings: Sequence[Recording], steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> list[Recording]:
    """Preprocess each recording by `steps`. A large result is mapped from a temporary file."""
    changed = [r for r in recordings if not _is_ready(r, steps, inputs, rate_hz)]
    if not changed:
        return list(recordings)
    channels = steps.outputs(inputs, rate_hz)
    lengths = [resampled_length(len(r), r.rate_hz, rate_hz) for r in changed]
    on_disk = paging.is_large(4 * len(channels) * sum(lengths))
    if not on_disk and not any(map(_is_long, changed)):
        return [_whole(r, steps, inputs, rate_hz) for r in recordings]

    # One file for them all, since each mapping holds a file descriptor.
    parts = (part for r in changed for part in _parts(r, steps, inputs, rate_hz))
    cuts = np.cumsum(lengths)[:-1]
    signals, labels = (np.split(array, cuts) for array in paging.join(parts, on_disk=on_disk))
    made = {
        r: replace(r, rate_hz=rate_hz, channels=channels, signal=signal, labels=own_labels)
        for r, signal, own_labels in zip(changed, signals, labels, strict=True)
    }
    return [made.get(r, r) for r in recordings]


def _is_ready(
    recording: Recording, steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> bool:
    has = recording.channels, recording.rate_hz, recording.signal.dtype
    return steps.keeps_channels and has == (tuple(inputs), rate_hz, np.float32)


def _is_long(recording: Recording) -> bool:
    return len(recording) > paging.SLICE_SAMPLES


def _whole(
    recording: Recording, steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> Recording:
    prepared = steps.apply(recording, inputs, rate_hz)
    paging.release(recording.signal)
    paging.release(recording.labels)
    return prepared


def _parts(
    recording: Recording, steps: Preprocessing, inputs: Sequence[Channel], rate_hz: float
) -> Iterator[tuple[NDArray[np.float32], NDArray[np.int16]]]:
    """Yield preprocessed signal and labels in slices, each filtered with the margins it needs."""
    if not _is_long(recording):
        prepared = _whole(recording, steps, inputs, rate_hz)
        yield prepared.signal, prepared.labels
        return
    n_samples, from_hz = len(recording), recording.rate_hz
    ratio, n_made = rate_ratio(from_hz, rate_hz), resampled_length(n_samples, from_hz, rate_hz)
    grid = ratio.denominator  # at its multiples, a sample of each rate falls at the same time
    reach = filter_reach(from_hz, rate_hz) + steps.reach(rate_hz) / ratio
    margin = (math.ceil(reach / grid) + 1) * grid
    for core in paging.slices(n_samples, grid, math.ceil(WORKING_SAMPLES / max(float(ratio), 1))):
        rows = slice(max(core.start - margin, 0), core.stop + margin)
        piece = replace(recording, signal=recording.signal[rows], labels=recording.labels[rows])
        origin, start = int(rows.start * ratio), int(core.start * ratio)
        stop = n_made if core.stop == n_samples else int(core.stop * ratio)
        # By the whole recording's sample numbers, on which the rounding of a tie depends.
        labels = recording.labels[nearest_samples(n_samples, from_hz, rate_hz, stop, start=start)]
        yield _whole(piece, steps, inputs, rate_hz).signal[start - origin : stop - origin], labels
