"""uLift: one unbroken gym session of each person, with a set of each of 15 exercises.

Lim, Oh and Choi, "uLift: Adaptive Workout Tracker Using a Single Wrist-Worn Accelerometer", IEEE
Access, 2024. All time outside the sets is the class `rest`.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har.data.recording import Dataset, Recording, device_channels, part_name
from har.datasets.reader import RESTORE, Reader, find_files, has_file, read_numbers
from har.errors import InputError
from har.importer.source import Member
from har.importer.time.aligning import MAX_GAP_S, Stream, align
from har.importer.time.bridging import are_dropouts

EXERCISES = (  # in the order of the files' codes
    "squat",
    "push_up",
    "lunge",
    "jumping_jack",
    "bench_press",
    "good_morning",
    "deadlift",
    "push_press",
    "back_squat",
    "arm_curl",
    "military_press",
    "bent_over_row",
    "burpee",
    "leg_raised_crunch",
    "lateral_raise",
)
CLASSES = (*EXERCISES, "rest")
RATE_HZ = 100.0
CHANNELS = device_channels("wrist", "acc")
TEST_SUBJECTS = ("147", "353", "516", "729", "890")
MAX_DROPOUT_S = 2.0

_SESSION_FILE = re.compile(r"(Subject(\d+)_[\d_]+)_whole\.csv")
_SAMPLE, _SET_STARTS, _SET_ENDS = 1, -1, -2  # in a row's first column


@dataclass(frozen=True, eq=False)
class Session:
    """One file, with its stamps as the phone made them on delivery."""

    subject: str
    name: str
    stream: Stream  # in seconds since 1970, and m/s^2
    sets: list[tuple[float, float, int]]  # start, end and exercise; set N has `_segmentN_*.info`


def read_sessions(members: Sequence[Member]) -> Iterator[Session]:
    for (name, subject), member in sorted(find_files(members, _SESSION_FILE).items()):
        rows = read_numbers(member, 5, ",")
        is_sample = rows[:, 0] == _SAMPLE
        if not is_sample.any():
            raise InputError(f"{member.location} holds no samples. {RESTORE}")
        stream = Stream(member.location, rows[is_sample, 1] / 1000, rows[is_sample, 2:])
        yield Session(subject, name, stream, _sets(rows[~is_sample], member.location))


def _sets(marks: NDArray[np.float64], location: str) -> list[tuple[float, float, int]]:
    starts, ends = marks[::2], marks[1::2]
    if not (
        np.array_equal(starts[:, 4], ends[:, 4])
        and np.isin(starts[:, 4], range(len(EXERCISES))).all()
        and (starts[:, 0] == _SET_STARTS).all()
        and (ends[:, 0] == _SET_ENDS).all()
    ):
        raise InputError(
            f"{location}: expected a row of type {_SET_STARTS} and then one of type {_SET_ENDS} "
            f"for each set, both with its exercise from 0 to {len(EXERCISES) - 1}. {RESTORE}"
        )
    return [(a[1] / 1000, b[1] / 1000, int(a[4])) for a, b in zip(starts, ends, strict=True)]


def parse(members: Sequence[Member]) -> Dataset:
    recordings = (r for session in read_sessions(members) for r in _recordings(session))
    return Dataset("ulift", CLASSES, tuple(recordings), TEST_SUBJECTS)


def _recordings(session: Session) -> Iterator[Recording]:
    from har.importer.time.clocks import set_in_order  # it loads pandas, which takes a while

    raw = session.stream
    clock = set_in_order(raw.times_s)
    times_s = clock.times_s
    gaps = np.c_[times_s[:-1], times_s[1:]][np.diff(times_s) > MAX_GAP_S]
    dropouts = gaps[are_dropouts(gaps, (times_s[0], times_s[-1]), 1 / RATE_HZ, MAX_DROPOUT_S)]
    stretches = align([Stream(raw.location, times_s, raw.values[clock.rows], dropouts)], RATE_HZ)
    for index, stretch in enumerate(stretches):
        labels = np.full(len(stretch.grid_s), CLASSES.index("rest"), np.int16)
        for *bounds_s, exercise in session.sets:
            first, stop = stretch.grid_s.searchsorted(np.subtract(bounds_s, stretch.start_s))
            labels[first:stop] = exercise
        name = part_name(session.name, index, len(stretches))
        yield Recording(session.subject, name, RATE_HZ, CHANNELS, stretch.signal, labels)


READER = Reader(
    title="uLift",
    layout="files like Subject132_2018_1221_161737_whole.csv",
    channels=CHANNELS,
    url="https://github.com/JeiKeiLim/uLift-dataset/archive/dbdd16e.zip",
    recognises=lambda members: has_file(members, _SESSION_FILE),
    parse=parse,
    groupings={len(EXERCISES): {name: [name] for name in EXERCISES}},
)
