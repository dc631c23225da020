"""DSADS (UCI Daily and Sports Activities): 8 people with five IMUs, 19 activities.

Altun, Barshan and Tunçel, "Comparative study on classifying human activities with miniature
inertial and magnetic sensors", Pattern Recognition 43(10), 2010.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.data.recording import Dataset, device_channels
from har.datasets.reader import (
    RESTORE,
    Reader,
    convert_units,
    find_files,
    has_file,
    read_numbers,
    single_activity,
)
from har.errors import InputError
from har.importer.source import Member

CLASSES = (  # in the order of the activity ids, from 1
    "sitting",
    "standing",
    "laying",
    "laying_on_side",
    "walking_upstairs",
    "walking_downstairs",
    "standing_in_lift",
    "moving_in_lift",
    "walking",
    "treadmill_flat",
    "treadmill_inclined",
    "running",
    "stepper",
    "cross_trainer",
    "cycling_horizontal",
    "cycling_vertical",
    "rowing",
    "jumping",
    "basketball",
)
PLACEMENTS = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")
RATE_HZ = 25.0
CHANNELS = tuple(c for place in PLACEMENTS for c in device_channels(place, "acc", "gyro", "mag"))
SEGMENT_ROWS = 125

_SEGMENT_FILE = re.compile(r"a(0[1-9]|1[0-9])/p([1-9][0-9]*)/s([0-9]{2})\.txt")


def parse(members: Sequence[Member]) -> Dataset:
    takes: dict[tuple[int, int], dict[int, Member]] = defaultdict(dict)
    for (activity, person, segment), member in find_files(members, _SEGMENT_FILE).items():
        takes[int(person), int(activity)][int(segment)] = member
    recordings = []
    for (subject, label), segments in sorted(takes.items()):
        numbers = sorted(segments)
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        parts = [np.vstack([_read_segment(segments[number]) for number in run]) for run in runs]
        name = f"p{subject}_a{label:02}"
        recordings += single_activity(str(subject), name, RATE_HZ, CHANNELS, parts, label - 1)
    return Dataset("dsads", CLASSES, tuple(recordings))


def _read_segment(member: Member) -> NDArray[np.float32]:
    table = read_numbers(member, len(CHANNELS), ",")
    if len(table) != SEGMENT_ROWS:
        raise InputError(
            f"{member.location} has {len(table)} rows, but a segment has {SEGMENT_ROWS}. {RESTORE}"
        )
    return convert_units(table)


READER = Reader(
    title="DSADS",
    layout="files like data/a01/p1/s01.txt",
    channels=CHANNELS,
    url="https://archive.ics.uci.edu/static/public/256/daily+and+sports+activities.zip",
    recognises=lambda members: has_file(members, _SEGMENT_FILE),
    parse=parse,
)
