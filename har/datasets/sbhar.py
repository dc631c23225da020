"""SBHAR (UCI HAPT): 30 people with a phone on the waist, six activities and six transitions.

Reyes-Ortiz, Oneto, Samà, Parra and Anguita, "Transition-Aware Human Activity Recognition Using
Smartphones", Neurocomputing, 2016.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.data.recording import STANDARD_GRAVITY, UNLABELLED, Dataset, Recording, device_channels
from har.datasets.reader import RESTORE, Reader, has_file, read_numbers
from har.errors import InputError
from har.importer.source import Member

BASIC = ("walking", "walking_upstairs", "walking_downstairs", "sitting", "standing", "laying")
TRANSITIONS = (
    "stand_to_sit",
    "sit_to_stand",
    "sit_to_lie",
    "lie_to_sit",
    "stand_to_lie",
    "lie_to_stand",
)
CLASSES = BASIC + TRANSITIONS  # in the order of the activity ids, from 1
TEST_SUBJECTS = ("2", "4", "9", "10", "12", "13", "18", "20", "24")
RATE_HZ = 50.0
CHANNELS = device_channels("waist", "acc", "gyro")

_SIGNAL_FILE = re.compile(r"(?:acc|gyro)_exp(\d+)_user(\d+)\.txt")


def parse(members: Sequence[Member]) -> Dataset:
    files = _raw_files(members)
    labels_file = files["labels.txt"]
    spans = _read_spans(labels_file)
    takes = {(experiment, user) for experiment, user in spans[:, :2].tolist()}
    on_disk = {(int(m[1]), int(m[2])) for m in map(_SIGNAL_FILE.fullmatch, files) if m}
    if on_disk - takes:
        raise InputError(
            f"{labels_file.location} has no labels for {_take_name(*min(on_disk - takes))}, "
            f"so it may be cut short. {RESTORE}"
        )
    recordings = []
    for experiment, user in sorted(takes):
        name = _take_name(experiment, user)
        signal = _read_signal(files, name)
        own = spans[(spans[:, 0] == experiment) & (spans[:, 1] == user), 2:]
        labels = _label_samples(own, len(signal), f"{labels_file.location}, {name}")
        recordings.append(Recording(str(user), name, RATE_HZ, CHANNELS, signal, labels))
    return Dataset("sbhar", CLASSES, tuple(recordings), TEST_SUBJECTS)


def _take_name(experiment: int, user: int) -> str:
    return f"exp{experiment:02}_user{user:02}"


def _raw_files(members: Sequence[Member]) -> dict[str, Member]:
    signals = {m.name.parent: m for m in members if _SIGNAL_FILE.fullmatch(m.name.name)}
    if len(signals) > 1:
        first, second, *_ = signals.values()
        raise InputError(
            f"There are two copies of SBHAR: {first.location} and {second.location}. "
            "Give the path of one of them."
        )
    ((folder, example),) = signals.items()
    files = {member.name.name: member for member in members if member.name.parent == folder}
    if "labels.txt" not in files:
        raise InputError(f"There is no labels.txt beside {example.location}. {RESTORE}")
    return files


def _read_spans(member: Member) -> NDArray[np.int64]:
    """Rows of experiment, user, activity, first and last sample (from 1, both included)."""
    table = read_numbers(member, 5)
    bad = (
        (table != table.round()).any(axis=1) | (table < 1).any(axis=1) | (table > 2**31).any(axis=1)
    )
    bad |= (table[:, 2] > len(CLASSES)) | (table[:, 4] < table[:, 3])
    if bad.any():
        raise InputError(
            f"{member.location}, row {bad.argmax() + 1}: expected whole numbers for experiment, "
            f"user, activity (1 to {len(CLASSES)}), start and end, in that order. {RESTORE}"
        )
    return table.astype(np.int64)


def _read_signal(files: dict[str, Member], take: str) -> NDArray[np.float32]:
    names = f"acc_{take}.txt", f"gyro_{take}.txt"
    for name in names:
        if name not in files:
            raise InputError(f"{files['labels.txt'].location} needs {name} beside it. {RESTORE}")
    acc_g, gyro = (read_numbers(files[name], 3) for name in names)
    if len(acc_g) != len(gyro):
        raise InputError(
            f"{files[names[0]].location} has {len(acc_g)} rows, but {names[1]} has {len(gyro)}. "
            f"{RESTORE}"
        )
    return np.hstack([acc_g * STANDARD_GRAVITY, gyro]).astype(np.float32)


def _label_samples(spans: NDArray[np.int64], n_samples: int, place: str) -> NDArray[np.int16]:
    labels = np.full(n_samples, UNLABELLED, np.int16)
    for activity, first, last in spans.tolist():
        if last > n_samples:
            raise InputError(
                f"{place}: the span {first}-{last} ends after the signal's {n_samples} rows. "
                f"{RESTORE}"
            )
        if (labels[first - 1 : last] != UNLABELLED).any():
            raise InputError(f"{place}: the span {first}-{last} overlaps another. {RESTORE}")
        labels[first - 1 : last] = activity - 1
    return labels


_BASIC_APART = {name: (name,) for name in BASIC}

READER = Reader(
    title="SBHAR",
    layout="RawData/ with labels.txt and files like acc_exp01_user01.txt",
    channels=CHANNELS,
    url="https://archive.ics.uci.edu/static/public/341/"
    "smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
    sha256="4ac4ae064227c07045a99551876b54d204837e995e298b6488559e209b3deb09",
    recognises=lambda members: has_file(members, _SIGNAL_FILE),
    parse=parse,
    groupings={7: {**_BASIC_APART, "transition": TRANSITIONS}, 6: _BASIC_APART},
)
