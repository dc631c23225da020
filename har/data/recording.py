"""`Recording` and `Dataset`: the data types that readers produce and all else consumes."""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from har.data.paging import read_slices, release, slices
from har.data.spelling import spelling_key
from har.errors import InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

UNLABELLED = -1
AXES = ("x", "y", "z")
UNITS = {"acc": "m/s^2", "linear_acc": "m/s^2", "gyro": "rad/s", "mag": "uT", "attitude": "1"}
STANDARD_GRAVITY = 9.80665
# Every reader uses these names for these activities, so that datasets can be mixed.
COMMON_CLASSES = (
    "walking",
    "walking_upstairs",
    "walking_downstairs",
    "sitting",
    "standing",
    "laying",
    "running",
    "jumping",
    "falling",
)
OTHER = "other"  # the class that `dataset.unlabelled=auto` makes
REST_NAMES = (OTHER, "rest", "null")


class Channel(NamedTuple):
    placement: str
    sensor: str
    axis: str

    def __str__(self) -> str:
        return f"{self.placement}_{self.sensor}_{self.axis}"


@dataclass(frozen=True, eq=False)
class Recording:
    """One subject's continuous signal, in `UNITS`, with its labels. At rest, `acc` points up."""

    subject: str
    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    signal: NDArray[np.float32]  # (time, channel)
    labels: NDArray[np.int16]  # per sample: an index into the dataset's classes, or UNLABELLED
    left_out: tuple[tuple[int, int], ...] = ()  # (start, stop) of classes that were not chosen

    def __len__(self) -> int:
        return len(self.signal)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Recordings that share their channels and classes. Only a test dataset's differ in rate."""

    name: str
    classes: tuple[str, ...]
    recordings: tuple[Recording, ...]
    official_test_subjects: tuple[str, ...] = ()
    simulated: bool = False
    mapping: str = ""  # of a user's files: what the importer decided, as a mapping file's text
    unlabelled: str = ""  # the class that its unlabelled time was given, if any
    unlabelled_is_auto: bool = False  # `dataset.unlabelled=auto` chose that class, or none

    def __repr__(self) -> str:
        if not self.recordings:
            return f"<Dataset {self.name}: no recordings>"
        seconds = sum(len(r) / r.rate_hz for r in self.recordings)
        parts = [
            _counted(len(self.recordings), "recording", "recordings"),
            _counted(sum(map(bool, self.subjects)), "subject", "subjects"),
            _counted(len(self.classes), "class", "classes"),
            _counted(len(self.channels), "channel", "channels"),
            f"{seconds:.1f} s" if seconds < 120 else f"{seconds / 60:,.0f} min",
        ]
        return f"<Dataset {self.name}: {', '.join(parts)} at {self.rate_hz:g} Hz>"

    @property
    def rate_hz(self) -> float:
        return self._first.rate_hz

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self._first.channels

    def refuse_if_empty(self) -> None:
        if not self.recordings:
            raise InputError(f"The dataset {self.name} has no recordings. Give one that has.")

    @property
    def _first(self) -> Recording:
        self.refuse_if_empty()
        return self.recordings[0]

    @property
    def subjects(self) -> list[str]:
        return sorted({recording.subject for recording in self.recordings}, key=natural_order)

    @property
    def auto_unlabelled(self) -> str | None:
        """What `auto` decided: a class's name, or "" for none. None if it was not asked."""
        return self.unlabelled if self.unlabelled_is_auto else None

    @property
    def rest(self) -> tuple[int, ...]:
        return rest_labels(self.classes, self.unlabelled)

    @cached_property
    def labels_by_subject(self) -> dict[str, frozenset[int]]:
        """The classes that each person has, as indices."""
        found = {subject: frozenset[int]() for subject in self.subjects}
        for recording in self.recordings:
            found[recording.subject] |= {*labelled_spans(recording.labels)[:, 2].tolist()}
        return found

    def only(self, subjects: str | int | Iterable[str | int]) -> "Dataset":
        """The recordings of one person or several, each of whom the dataset must have."""
        is_several = isinstance(subjects, Iterable) and not isinstance(subjects, str | bytes)
        wanted, known = set(), {recording.subject for recording in self.recordings}
        for name in cast(Iterable[object], subjects) if is_several else [subjects]:
            if not isinstance(name, str | Integral) or isinstance(name, bool):
                raise InputError(f"subjects holds {name!r:.40}. Give names or whole numbers.")
            if str(name) not in known:
                raise unknown_name("subject", name, self.subjects)
            wanted.add(str(name))
        return replace(self, recordings=tuple(r for r in self.recordings if r.subject in wanted))

    def to_frame(self) -> "pd.DataFrame":
        """The dataset as a table with a row per sample: time, subject, label, channels, recording.

        Time is in seconds from each recording's start, and values are in `UNITS`. With several
        devices, a channel's name starts with its placement. Attitude is left out.
        """
        import pandas as pd  # takes a while to load

        if not self.recordings:
            return pd.DataFrame(columns=["time", "subject", "label", "recording"])
        lengths = [len(r) for r in self.recordings]
        label_names = np.array([*self.classes, None], object)  # UNLABELLED (-1) finds the last
        columns: dict[str, np.ndarray] = {
            "time": np.concatenate([np.arange(len(r)) / r.rate_hz for r in self.recordings]),
            "subject": np.array([r.subject for r in self.recordings], object).repeat(lengths),
            "label": label_names[np.concatenate([r.labels for r in self.recordings])],
        }
        is_one_device = len({channel.placement for channel in self.channels}) == 1
        for index, channel in enumerate(self.channels):
            if channel.sensor != "attitude":
                name = f"{channel.sensor}_{channel.axis}" if is_one_device else str(channel)
                columns[name] = np.concatenate([r.signal[:, index] for r in self.recordings])
        columns["recording"] = np.array([r.name for r in self.recordings], object).repeat(lengths)
        return pd.DataFrame(columns, copy=False)

    def fingerprint(self) -> str:
        """A hash of the content, whatever files it came from."""
        return self._digest

    def labels_fingerprint(self) -> str:
        """A hash of all but the signal, so it is the same whichever channels are kept."""
        blank = (replace(r, channels=(), signal=r.signal[:, :0]) for r in self.recordings)
        return replace(self, recordings=tuple(blank)).fingerprint()

    def remember_fingerprint(self, known: str) -> None:
        """Set a fingerprint that is already known, so that a large dataset is not hashed again."""
        self.__dict__["_digest"] = known

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(json.dumps([self.classes, self.rate_hz, self.channels]).encode())
        for r in self.recordings:
            digest.update(json.dumps([r.subject, r.name, len(r)]).encode())
            for array in (r.signal, r.labels):
                for part in read_slices(array):
                    digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()[:16]


def rest_labels(classes: Sequence[str], unlabelled: str = "") -> tuple[int, ...]:
    """The indices of the classes that are no activity, but the time between activities.

    They are the class `unlabelled`, those of `REST_NAMES`, and `no_X` beside a class `X`. Rest has
    no bouts, and is grey in pictures.
    """
    names = list(map(spelling_key, classes))
    known = {*REST_NAMES, spelling_key(unlabelled), *(f"no {name}" for name in names)}
    found = tuple(index for index, name in enumerate(names) if name in known)
    return found if len(found) < len(names) else ()


def _counted(count: int, singular: str, plural: str) -> str:
    return f"{count:,} {singular if count == 1 else plural}"


def natural_order(text: str) -> tuple[list[int | str], str]:
    """A sort key that puts '2' before '10'."""
    parts = re.split(r"([0-9]+)", text)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def device_channels(placement: str, *sensors: str) -> tuple[Channel, ...]:
    return tuple(Channel(placement, sensor, axis) for sensor in sensors for axis in AXES)


def attitude_channels(placement: str) -> tuple[Channel, ...]:
    """A device's nine attitude channels: the matrix, row by row, from its axes to the body's."""
    return tuple(Channel(placement, "attitude", row + column) for row in AXES for column in AXES)


def find_triads(channels: Sequence[Channel]) -> list[list[int]]:
    """The x, y and z columns of each sensor that has all three."""
    column = {channel: index for index, channel in enumerate(channels)}
    sensors = dict.fromkeys((channel.placement, channel.sensor) for channel in channels)
    triads = ([Channel(placement, sensor, axis) for axis in AXES] for placement, sensor in sensors)
    return [[column[c] for c in triad] for triad in triads if all(c in column for c in triad)]


def label_runs(labels: NDArray[np.integer]) -> NDArray[np.int64]:
    """Rows of (start, stop, label), half-open, one for each stretch of equal labels."""
    if not len(labels):
        return np.empty((0, 3), np.int64)
    starts = np.r_[0, np.flatnonzero(np.diff(labels)) + 1]
    return np.column_stack([starts, np.r_[starts[1:], len(labels)], labels[starts]])


@dataclass(frozen=True, eq=False)
class Piece:
    start_s: float  # on its take's clock
    signal: NDArray[np.float32]
    labels: NDArray[np.int16]

    def continues(self, start_s: float, n_samples: int, rate_hz: float) -> bool:
        """Whether this piece follows, without a gap, `n_samples` that began at `start_s`."""
        return abs((self.start_s - start_s) * rate_hz - n_samples) < 0.1


def labelled_spans(labels: NDArray[np.int16]) -> NDArray[np.int64]:
    """The labelled stretches of one class each, as rows of (start, stop, label)."""
    runs = sliced_label_runs(labels)
    return runs[runs[:, 2] != UNLABELLED]


def sliced_label_runs(labels: NDArray[np.int16]) -> NDArray[np.int64]:
    """`label_runs`, without all the labels in memory at once."""
    found = [np.empty((0, 3), np.int64)]
    for rows in slices(len(labels)):
        found.append(label_runs(labels[rows]) + np.array([rows.start, rows.start, 0]))
        release(labels[rows])
    runs = np.concatenate(found)
    runs = runs[np.diff(runs[:, 2], prepend=UNLABELLED - 1) != 0]  # those that a slice did not cut
    runs[:, 1] = np.r_[runs[1:, 0], len(labels)]
    return runs


def joined_spans(spans: NDArray[np.float64], within_s: float) -> NDArray[np.float64]:
    """Rows of (start, end) in rising order, with those joined that lie at most `within_s` apart."""
    if not len(spans):
        return spans
    firsts = np.flatnonzero(np.r_[True, spans[1:, 0] - spans[:-1, 1] > within_s])
    return np.c_[spans[firsts, 0], np.maximum.reduceat(spans[:, 1], firsts)]


def part_name(take: str, index: int, n_parts: int) -> str:
    return take if n_parts == 1 else f"{take}_part{index + 1}"


def take_name(part: str) -> str:
    """The name that `part_name` was given."""
    return re.sub(r"_part[1-9]\d*$", "", part)
