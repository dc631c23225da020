"""Hashes of the signal that a model has learnt from, by which a copy of it is recognised.

Marks, as `data.copies` makes them, survive rounding and cutting, but need some seconds. So
short clips and the seconds of an adaptation also leave exact hashes. Of both kinds only the lowest
are kept, which bounds their number and thins them evenly. Bundles store them: neither may change.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from har.data import copies
from har.data.paging import SLICE_SAMPLES, read_slices
from har.data.recording import UNLABELLED, Channel, Recording
from har.data.selecting import counterparts
from har.errors import InputError
from har.signals.resample import between_samples, nearest_samples, rate_ratio, resample

MOST_KEPT = 2**16  # of each kind, at each rate
N_ENDINGS = 16 * MOST_KEPT
HELD_SAMPLES = 2**22  # whose prints are thinned together
SHORT_SAMPLES = 512
STEPS = 16  # samples under an exact hash
RESOLUTION = 0.02  # m/s^2, so that a file that was saved again with fewer digits mostly agrees
FEWEST_CHANGES = 12  # a still sensor's steps are the same in any recording
FEWEST_MATCHES = 3
# A part of a file with an uneven clock is read on a grid between the whole file's samples.
N_PHASES, SHIFTED_SAMPLES = 4, 2**14
_PRIME = np.int64(1_000_003)

Use = Literal["trained", "adapted"]
Part = tuple[NDArray[np.float32], NDArray[np.int16]]  # signal and labels


@dataclass(frozen=True)
class Prints:
    marks: NDArray[np.uint32]  # ascending
    places: NDArray[np.uint32]  # of the marks, in samples
    exact: NDArray[np.int64]

    @classmethod
    def joined(cls, parts: Sequence["Prints"]) -> "Prints":
        marks, firsts = np.unique(np.concatenate([p.marks for p in parts]), return_index=True)
        places = np.concatenate([p.places for p in parts])[firsts[:MOST_KEPT]]
        exact = np.unique(np.concatenate([p.exact for p in parts]))
        return cls(marks[:MOST_KEPT], places, exact[:MOST_KEPT])

    def are_in(self, parts: Iterable[Part], *, labelled_only: bool) -> bool:
        """Whether one recording's consecutive parts hold some of the printed signal."""
        matches, n_exact, start, judged = [np.zeros((0, 3), np.int64)], 0, 0, 0
        for signal, labels in parts:
            is_labelled = labels != UNLABELLED
            counts = is_labelled | (not labelled_only)
            if len(self.exact) and (len(signal) < SHORT_SAMPLES or is_labelled.any()):
                n_exact += _are_among(_exact(signal, counts), self.exact).sum()
            for own in (signal, *_shifted(signal[: max(SHIFTED_SAMPLES - start, 0), :3])):
                matches.append(self._matches(copies.marks_in(own, counts[: len(own)]), start))
            start += len(signal)
            # Judged on the way, as a long copy's matches would otherwise fill the memory.
            if start - judged >= SLICE_SAMPLES:
                if _agree(np.vstack(matches)):
                    return True
                judged = start
        return n_exact >= FEWEST_MATCHES or _agree(np.vstack(matches))

    @cached_property
    def _endings(self) -> NDArray[np.bool_]:
        """Whether any mark ends in these bits. It rules out most hashes faster than a search."""
        table = np.zeros(N_ENDINGS, bool)
        table[self.marks % N_ENDINGS] = True
        return table

    def _matches(self, marks: NDArray[np.void], start: int) -> NDArray[np.int64]:
        """Rows of (offset from the printed signal, place, hash)."""
        marks = marks[self._endings[marks["hash"] % N_ENDINGS]]
        marks = marks[_are_among(marks["hash"], self.marks)]
        at, theirs = start + marks["at"], self.places[self.marks.searchsorted(marks["hash"])]
        return np.c_[at - theirs, at, marks["hash"]]


# By what was done with the signal, and its rate. A rate of 0 is whichever it was recorded at.
Seen = Mapping[tuple[str, float], Prints]
_NONE = Prints(np.zeros(0, np.uint32), np.zeros(0, np.uint32), np.zeros(0, np.int64))


def prints_of(
    use: Use, recordings: Sequence[Recording], channels: Sequence[Channel], *earlier: Seen
) -> Seen:
    """`earlier`, with the prints of the recordings' labelled signal in a model's `channels`."""
    found: dict[tuple[str, float], list[Prints]] = defaultdict(list)
    for key, prints in (pair for seen in earlier for pair in seen.items()):
        found[key].append(prints)
    start = 0
    for recording in recordings:
        own = found[use, float(recording.rate_hz)]
        for signal, labels in parts_at(recording, channels, recording.rate_hz):
            marks, exact = copies.marks_in(signal, labels != UNLABELLED), _NONE.exact
            if use == "adapted" or len(recording) < SHORT_SAMPLES:
                exact = _exact(signal, labels != UNLABELLED)[:: STEPS // 4]
            own.append(Prints(marks["hash"].copy(), (start + marks["at"]).astype("u4"), exact))
            if (start + len(signal)) // HELD_SAMPLES > start // HELD_SAMPLES:
                own[:] = [Prints.joined(own)]
            start += len(signal)
    return {key: Prints.joined(own) for key, own in found.items()}


def parts_at(recording: Recording, channels: Sequence[Channel], rate_hz: float) -> Iterator[Part]:
    """A recording in those of a model's `channels` that are printed."""
    own = list(counterparts(channels, recording.channels).values())[:3]
    columns = list(map(recording.channels.index, own))
    whole = rate_ratio(recording.rate_hz, rate_hz).denominator
    parts = read_slices(recording.signal, whole), read_slices(recording.labels, whole)
    for signal, labels in zip(*parts, strict=True):
        nearest = nearest_samples(len(signal), recording.rate_hz, rate_hz)
        yield resample(signal[:, columns], recording.rate_hz, rate_hz), labels[nearest]


def as_bytes(seen: Seen) -> bytes:
    return safetensors.numpy.save(
        {
            f"{use}/{rate_hz}/{name}": values
            for (use, rate_hz), prints in seen.items()
            for name, values in asdict(prints).items()
        }
    )


def read_prints(path: Path) -> Seen:
    try:
        arrays, seen = safetensors.numpy.load(path.read_bytes()), {}
        for use, rate_hz, _ in (key.split("/") for key in arrays):
            own = {name: arrays[f"{use}/{rate_hz}/{name}"] for name in asdict(_NONE)}
            seen[use, float(rate_hz)] = Prints.joined([Prints(**own)])
    except (KeyError, ValueError, IndexError, safetensors.SafetensorError) as error:
        raise InputError(f"{path} is damaged. Restore it, or train again.") from error
    return seen


def of_format_2(memory: Path) -> Seen:
    """Such a bundle kept the exact hashes of its adaptations in its memory, without their rate."""
    exact = safetensors.numpy.load(memory.read_bytes()).get("adapted_on", _NONE.exact)
    return (
        {("adapted", 0.0): Prints(_NONE.marks, _NONE.places, np.sort(exact))} if len(exact) else {}
    )


def _are_among(hashes: NDArray[np.integer], ascending: NDArray[np.integer]) -> NDArray[np.bool_]:
    """`np.isin`, which would sort them all again for each of many clips."""
    return ascending.searchsorted(hashes, "right") > ascending.searchsorted(hashes)


def _agree(matches: NDArray[np.int64]) -> bool:
    """Whether the matches at one offset are too many, and too varied, to be chance."""
    offsets, counts = np.unique(matches[:, 0], return_counts=True)
    for offset in offsets[counts >= copies.SHARED_HASHES]:
        _, at, hashes = matches[matches[:, 0] == offset].T
        if copies.is_evidence(np.sort(at), hashes):
            return True
    return False


def _shifted(signal: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    """The signal as if sampled a fraction of a step later."""
    if len(signal) < copies.SHARED_SAMPLES:
        return []
    return between_samples(signal, N_PHASES)


def _exact(signal: NDArray[np.float32], counts: NDArray[np.bool_]) -> NDArray[np.int64]:
    """A hash of the `STEPS` samples from each sample that `counts`, if they vary enough."""
    # The shift keeps the edges of the levels away from round numbers.
    levels = np.floor(signal[:, :3] / RESOLUTION + 0.449).astype(np.int64)
    samples = levels @ _PRIME ** np.arange(levels.shape[1])
    n_starts = max(len(samples) - STEPS + 1, 0)
    hashes, n_changes = samples[:n_starts], np.zeros(n_starts, np.int8)
    for step in range(1, STEPS):
        own = samples[step : step + n_starts]
        hashes = hashes * _PRIME**3 + own
        n_changes += own != samples[step - 1 : step - 1 + n_starts]
    return hashes[counts[:n_starts] & (n_changes >= FEWEST_CHANGES)]
