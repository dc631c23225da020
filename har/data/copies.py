"""Signal that stands under two subjects: a whole recording or a part of one, at any offset.

A mark is a hash of how the first sensor's signal bends, up or down, at 32 samples in a row.
Rounding changes few bends, and a still sensor's noise has as many as movement. Marks are kept
by their hash, so a copy keeps the same ones wherever it starts. Single marks match by chance:
a copy is a run of matches that agree on one offset, and whose samples are equal but for rounding.
A copy that was resampled, filtered or turned is not found. Bundles store marks, so their
hashes may not change.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from har.data.paging import read_slices
from har.data.recording import UNLABELLED, Dataset, Recording

N_BENDS = 32
MARK_SAMPLES = N_BENDS + 2
SLICE_SAMPLES = 2**17  # small enough for the processor's cache
DENSEST = 4  # samples to a mark, until a study has MAX_MARKS
MAX_MARKS = 4_000_000
WEIGHTS = 0.6443, 0.5671, 0.5131  # unequal, so that steps of two axes do not cancel
SMALLEST_BEND = 5e-5  # above the error of float32
FEWEST_BENDS = 10  # a coarse sensor's lone flickers look alike on every device
LEVEL_STEP = 1.0  # a mark also hashes its first sample, this coarsely
N_PARTNERS = 4  # of the marks with one hash, each is compared with the next few
MAX_MISSED = 256  # marks in a row that rounding may spoil within one run
SHARED_S, SHARED_SAMPLES, SHARED_HASHES = 3.0, 128, 5
ROUNDING = 0.06  # one decimal of m/s^2, or two of g
EQUAL_SHARE = 0.9

MARK = np.dtype(
    [("hash", "u4"), ("rank", "u4"), ("at", "i8"), ("sample", "f4", 3), ("is_labelled", "?")]
)


@dataclass(frozen=True)
class Copy:
    """Samples that two recordings share. Its ends are the first and last marks that match."""

    first: int  # the recordings, in the order in which they were marked
    second: int
    first_start: int
    second_start: int
    n_samples: int
    is_labelled: bool  # on both sides, and so a leak


class Marks:
    """The marks of a study's continuous recordings, gathered in one pass and in bounded memory."""

    def __init__(self, *, labelled_only: bool = False) -> None:
        self._labelled_only = labelled_only
        self._every = DENSEST
        self._parts: list[NDArray[np.void]] = []
        self._n_marks = self._n_samples = 0
        self._subjects: list[str] = []
        self._rates_hz: list[float] = []
        self._starts: list[int] = []  # a mark's place counts the samples of all recordings
        # Axes, and which samples are labelled. Short recordings are quicker to mark together.
        self._waiting: list[tuple[NDArray[np.float32], NDArray[np.bool_]]] = []
        self._n_waiting = 0

    def begin(self, subject: str, rate_hz: float) -> int:
        """Start the next recording, and return its index."""
        self._subjects.append(subject)
        self._rates_hz.append(rate_hz)
        self._starts.append(self._n_samples)
        return len(self._starts) - 1

    def add(self, signal: NDArray[np.float32], labels: NDArray[np.int16]) -> None:
        """Mark the next samples of the recording that was begun last."""
        columns = np.arange(3) % signal.shape[1]
        for start in range(0, len(signal), SLICE_SAMPLES):
            rows = slice(start, start + SLICE_SAMPLES)
            self._waiting.append((signal[rows].T[columns], labels[rows] != UNLABELLED))
            self._n_samples += len(labels[rows])
            self._n_waiting += len(labels[rows])
            if self._n_waiting >= SLICE_SAMPLES:
                self._mark_waiting()

    def _mark_waiting(self) -> None:
        if self._n_waiting < MARK_SAMPLES:
            return
        axes, is_labelled = (np.concatenate(own, -1) for own in zip(*self._waiting, strict=True))
        if is_labelled.any() or not self._labelled_only:
            marks = _marks(axes, is_labelled, self._every)
            marks["at"] += (first := self._n_samples - self._n_waiting)
            ends = np.array([*self._starts[bisect(self._starts, first) :], self._n_samples])
            is_kept = marks["at"] + MARK_SAMPLES <= ends[ends.searchsorted(marks["at"], "right")]
            self._keep(marks[is_kept & (marks["is_labelled"] | (not self._labelled_only))])
        self._waiting = [(axes[:, 1 - MARK_SAMPLES :], is_labelled[1 - MARK_SAMPLES :])]
        self._n_waiting = MARK_SAMPLES - 1

    def _keep(self, marks: NDArray[np.void]) -> None:
        self._parts.append(marks)
        self._n_marks += len(marks)
        while self._n_marks > MAX_MARKS:
            self._every *= 2
            self._parts = [part[part["rank"] < 2**32 // self._every] for part in self._parts]
            self._n_marks = sum(map(len, self._parts))

    def copies(self) -> list[Copy]:
        """What recordings of different subjects share, in the order of the recordings."""
        self._mark_waiting()
        if not self._n_marks:
            return []
        marks = np.concatenate(self._parts)
        self._parts = [marks]
        by_offset: dict[tuple[int, int, int], Copy] = {}
        for run in self._runs(marks):
            key = run.first, run.second, run.second_start - run.first_start
            earlier = by_offset.get(key, run)
            by_offset[key] = replace(
                earlier,
                n_samples=run.first_start + run.n_samples - earlier.first_start,
                is_labelled=earlier.is_labelled or run.is_labelled,
            )
        return sorted(by_offset.values(), key=lambda c: (c.first, c.second, -c.n_samples))

    def _runs(self, marks: NDArray[np.void]) -> Iterator[Copy]:
        """The runs of matches at one offset that are too long, and too exact, to be chance."""
        at = np.ascontiguousarray(marks["at"])
        owners = (np.searchsorted(self._starts, at, "right") - 1).astype(np.int32)
        people = np.unique(self._subjects, return_inverse=True)[1].astype(np.int32)
        left, right = _matches(marks["hash"], people[owners])
        if not len(left):
            return
        order = np.lexsort((left, at[right] - at[left]))
        left, right = left[order], right[order]
        steps = np.diff(at[left], prepend=0)
        is_new = (steps != np.diff(at[right], prepend=0)) | (steps > MAX_MISSED * self._every)
        is_new |= (np.diff(owners[left], prepend=-1) != 0) | (
            np.diff(owners[right], prepend=0) != 0
        )
        bounds = np.r_[np.flatnonzero(is_new), len(left)]
        # Marks overlap, so the evidence is the samples under them and not their number.
        covered = np.where(is_new, MARK_SAMPLES, steps.clip(max=MARK_SAMPLES))
        for index in np.flatnonzero(np.add.reduceat(covered, bounds[:-1]) >= SHARED_SAMPLES):
            rows = slice(bounds[index], bounds[index + 1])
            ours, theirs = marks[left[rows]], marks[right[rows]]
            first, second = int(owners[left[rows][0]]), int(owners[right[rows][0]])
            if _is_copy(ours, theirs, self._rates_hz[first]):
                is_both = ours["is_labelled"] & theirs["is_labelled"]
                yield Copy(
                    first,
                    second,
                    int(ours["at"][0]) - self._starts[first],
                    int(theirs["at"][0]) - self._starts[second],
                    int(np.ptp(ours["at"])) + MARK_SAMPLES,
                    _is_copy(ours[is_both], theirs[is_both], self._rates_hz[first]),
                )


def labelled_copies(recordings: Sequence[Recording]) -> list[Copy]:
    """The signal that is labelled under two subjects, and so could be both learnt and tested."""
    marks = Marks(labelled_only=True)
    for recording in recordings:
        marks.begin(recording.subject, recording.rate_hz)
        parts = read_slices(recording.signal), read_slices(recording.labels)
        for signal, labels in zip(*parts, strict=True):
            marks.add(signal, labels)
    return marks.copies()


def without_copies(dataset: Dataset) -> Dataset:
    """The dataset without the later of any two people's recordings that share labelled signal."""
    later = {copy.second for copy in labelled_copies(dataset.recordings)}
    kept = tuple(own for index, own in enumerate(dataset.recordings) if index not in later)
    return replace(dataset, recordings=kept) if later else dataset


def marks_in(signal: NDArray[np.float32], counts: NDArray[np.bool_]) -> NDArray[np.void]:
    """The marks of a (time, channel) signal that begin and end at samples that `counts`."""
    if len(signal) < MARK_SAMPLES or not counts.any():
        return np.empty(0, MARK)
    marks = _marks(np.stack([signal[:, c % signal.shape[1]] for c in range(3)]), counts, DENSEST)
    return marks[marks["is_labelled"]]


def is_evidence(at: NDArray[np.int64], hashes: NDArray[np.integer]) -> bool:
    """Whether marks that match at one offset cover enough samples, and varied ones."""
    covered = MARK_SAMPLES + np.diff(at).clip(max=MARK_SAMPLES).sum()
    return bool(covered >= SHARED_SAMPLES and len(np.unique(hashes)) >= SHARED_HASHES)


def _marks(
    axes: NDArray[np.float32], is_labelled: NDArray[np.bool_], every: int
) -> NDArray[np.void]:
    """The marks of a (3, time) signal: about one in `every` samples."""
    line = axes[0] * WEIGHTS[0] + axes[1] * WEIGHTS[1] + axes[2] * WEIGHTS[2]
    bends = np.diff(line, 2)
    ups = _words(bends > SMALLEST_BEND)
    ranks = _mixed(ups, line[: len(ups)])
    at = np.flatnonzero(ranks < 2**32 // every)
    n_bent = np.r_[0, np.cumsum(np.abs(bends) > SMALLEST_BEND, dtype=np.int32)]
    at = at[n_bent[at + N_BENDS] - n_bent[at] >= FEWEST_BENDS]
    marks = np.empty(len(at), MARK)
    marks["at"], marks["rank"], marks["sample"] = at, ranks[at], axes[:, at].T
    marks["hash"] = _mixed(_mixed(ranks[at], axes[0, at]), axes[1, at])
    marks["is_labelled"] = is_labelled[at] & is_labelled[at + MARK_SAMPLES - 1]
    return marks


def _words(bits: NDArray[np.bool_]) -> NDArray[np.uint32]:
    """At each place, the next `N_BENDS` bits as one number."""
    words = bits.astype(np.uint32)
    for width in (1, 2, 4, 8, 16):
        words = words[:-width] << np.uint32(width) | words[width:]
    return words


def _mixed(words: NDArray[np.uint32], values: NDArray[np.float32]) -> NDArray[np.uint32]:
    """A hash of each word and the coarse level of its value."""
    # The shift keeps the edges of the levels away from round numbers, at which rounding lands.
    levels = np.floor((values / LEVEL_STEP + 0.449).clip(-1e9, 1e9)).astype(np.int32)
    mixed = (words + levels.view(np.uint32) * np.uint32(0x9E3779B1) + 1) * np.uint32(0x85EBCA6B)
    return (mixed ^ mixed >> np.uint32(15)) * np.uint32(0xC2B2AE35)


def _matches(
    hashes: NDArray[np.uint32], people: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Pairs of marks with one hash and two people, the earlier mark first."""
    order = np.argsort(hashes, kind="stable").astype(np.int32)
    hashes, people = hashes[order], people[order]
    left, right = [], []
    for lag in range(1, N_PARTNERS + 1):
        found = np.flatnonzero((hashes[lag:] == hashes[:-lag]) & (people[lag:] != people[:-lag]))
        left.append(order[found])
        right.append(order[found + lag])
    return np.concatenate(left), np.concatenate(right)


def _is_copy(ours: NDArray[np.void], theirs: NDArray[np.void], rate_hz: float) -> bool:
    """Whether marks that match at one offset last long enough, and have equal samples."""
    return bool(
        is_evidence(ours["at"], ours["hash"])
        and MARK_SAMPLES + np.ptp(ours["at"]) >= SHARED_S * rate_hz
        and (np.abs(ours["sample"] - theirs["sample"]).max(axis=1) < ROUNDING).mean() >= EQUAL_SHARE
    )
