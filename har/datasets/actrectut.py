"""ActRecTut: two people make 11 arm gestures, with unlabelled time between them.

Bulling, Blanke and Schiele, "A Tutorial on Human Activity Recognition Using Body-worn Inertial
Sensors", ACM Computing Surveys 46(3), 2014. The gyroscopes are left out: they have two axes, in
counts of unknown scale.
"""

import re
from collections.abc import Sequence

import numpy as np

from har.data.recording import STANDARD_GRAVITY, UNLABELLED, Dataset, Recording, device_channels
from har.datasets.reader import RESTORE, Reader, find_files, has_file, read_matlab
from har.errors import InputError
from har.importer.source import Member

CLASSES = (
    "open_window",
    "drink",
    "water_plant",
    "close_window",
    "cut",
    "chop",
    "stir",
    "book",
    "forehand",
    "backhand",
    "smash",
)
PLACEMENTS = ("right_hand", "right_lower_arm", "right_upper_arm")
RATE_HZ = 32.0
CHANNELS = tuple(channel for place in PLACEMENTS for channel in device_channels(place, "acc"))
TEST_SUBJECTS = ("2",)

_MAT_FILE = re.compile(r"subject([12])_gesture/data\.mat")
_N_COLUMNS = 15
_ACC_COLUMNS = [0, 1, 2, 5, 6, 7, 10, 11, 12]  # each device has acc x, y, z, then gyro x, y
_COUNTS_PER_G = 1000  # the files state no unit; a sensor at rest reads about this
_NULL = 1  # the gestures are numbered on from it


def parse(members: Sequence[Member]) -> Dataset:
    files = sorted(find_files(members, _MAT_FILE).items())
    recordings = tuple(_read_recording(subject, member) for (subject,), member in files)
    return Dataset("actrectut", CLASSES, recordings, TEST_SUBJECTS)


def _read_recording(subject: str, member: Member) -> Recording:
    variables = read_matlab(member)
    try:
        data = np.asarray(variables["data"], np.float64)
        codes = np.asarray(variables["labels"], np.float64).ravel()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{member.location} is damaged: it lacks the variables data and labels. {RESTORE}"
        ) from error
    if data.shape != (len(codes), _N_COLUMNS) or not len(data):
        raise InputError(
            f"{member.location}: expected a row of {_N_COLUMNS} numbers for each of its "
            f"{len(codes):,} labels, found the shape {data.shape}. {RESTORE}"
        )
    acc = data.take(_ACC_COLUMNS, axis=1)
    is_known = np.isin(codes, _NULL + np.arange(len(CLASSES) + 1))
    if len(bad := np.flatnonzero(~is_known | ~np.isfinite(acc).all(axis=1))):
        raise InputError(
            f"{member.location}, row {bad[0] + 1}: expected finite numbers and a label from "
            f"{_NULL} to {_NULL + len(CLASSES)}. {RESTORE}"
        )
    signal = (acc * (STANDARD_GRAVITY / _COUNTS_PER_G)).astype(np.float32)
    labels = np.where(codes == _NULL, UNLABELLED, codes - _NULL - 1).astype(np.int16)
    return Recording(subject, f"subject{subject}_gesture", RATE_HZ, CHANNELS, signal, labels)


READER = Reader(
    title="ActRecTut",
    layout="files like subject1_gesture/data.mat",
    channels=CHANNELS,
    url="https://github.com/andreas-bulling/ActRecTut/archive/e122877.zip",
    recognises=lambda members: has_file(members, _MAT_FILE),
    parse=parse,
)
