"""MotionSense: 24 people with an iPhone in a front trouser pocket, six activities.

Malekzadeh, Clegg, Cavallaro and Haddadi, "Mobile Sensor Data Anonymization", IoTDI, 2019.
"""

import re
from collections.abc import Sequence

import numpy as np
import scipy  # which loads `spatial` on first use
from numpy.typing import NDArray

from har.data.recording import AXES, STANDARD_GRAVITY, Dataset, attitude_channels, device_channels
from har.datasets.reader import (
    RESTORE,
    Reader,
    find_files,
    has_file,
    open_nested,
    read_columns,
    single_activity,
)
from har.errors import InputError
from har.importer.source import Member

ACTIVITIES = {
    "wlk": "walking",
    "ups": "walking_upstairs",
    "dws": "walking_downstairs",
    "sit": "sitting",
    "std": "standing",
    "jog": "running",
}
RATE_HZ = 50.0
CHANNELS = device_channels("pocket", "acc", "gyro") + attitude_channels("pocket")

_PART_A = re.compile(r"A_DeviceMotion_data\.zip")
# Parts B and C name their files alike, but hold one raw sensor each.
_TRIAL_FILE = re.compile(
    r"(?<!B_Accelerometer_data/)(?<!C_Gyroscope_data/)"
    rf"({'|'.join(ACTIVITIES)})_([1-9][0-9]*)/sub_([1-9][0-9]*)\.csv"
)
_COLUMNS = (
    "",  # the row's number
    *(f"attitude.{angle}" for angle in ("yaw", "pitch", "roll")),
    *(
        f"{kind}.{axis}"
        for kind in ("gravity", "userAcceleration", "rotationRate")
        for axis in AXES
    ),
)


def recognises(members: Sequence[Member]) -> bool:
    return has_file(members, _TRIAL_FILE) or has_file(members, _PART_A)


def parse(members: Sequence[Member]) -> Dataset:
    files = find_files(members, _TRIAL_FILE)
    if not files:
        (archive,) = find_files(members, _PART_A).values()
        files = find_files(open_nested(archive), _TRIAL_FILE)
        if not files:
            raise InputError(f"{archive.location} has no files like wlk_7/sub_1.csv. {RESTORE}")
    recordings = []
    for activity, trial, subject in sorted(files, key=lambda key: (int(key[2]), int(key[1]))):
        parts = _read_trial(files[activity, trial, subject])
        name, label = f"sub{subject}_{activity}_{trial}", list(ACTIVITIES).index(activity)
        recordings += single_activity(subject, name, RATE_HZ, CHANNELS, parts, label)
    return Dataset("motionsense", tuple(ACTIVITIES.values()), tuple(recordings))


def _read_trial(member: Member) -> list[NDArray[np.float64]]:
    """A trial's signal in continuous parts, cut where rows are missing."""
    table = read_columns(member, _COLUMNS)
    steps = np.diff(table[:, 0])
    if (steps < 1).any():
        raise InputError(
            f"{member.location}, row {(steps < 1).argmax() + 2} below the header: the numbers in "
            f"the first column do not rise, so rows are repeated or out of order. {RESTORE}"
        )
    angles, gravity, user, gyro = np.hsplit(table[:, 1:], 4)
    acc = -(gravity + user) * STANDARD_GRAVITY  # iOS counts in g, and points down at rest
    # Core Motion turns the phone by yaw about z, then pitch about its x, then roll about its y.
    attitude = scipy.spatial.transform.Rotation.from_euler("ZXY", angles).as_matrix().reshape(-1, 9)
    return np.split(np.hstack([acc, gyro, attitude]), np.flatnonzero(steps > 1) + 1)


READER = Reader(
    title="MotionSense",
    layout="A_DeviceMotion_data.zip, or its files, like wlk_7/sub_1.csv",
    channels=CHANNELS,
    url="https://github.com/mmalekzadeh/motion-sense/archive/refs/heads/master.zip",
    recognises=recognises,
    parse=parse,
)
