"""The Stuttgart recordings: one person with a phone on the waist, SBHAR's six activities.

Gül and Schönpflug, "RNN-based Human Activity Recognition", Deep Learning Lab 20/21, University of
Stuttgart.
"""

import re
from collections import Counter
from collections.abc import Sequence

from har.data.recording import Dataset, device_channels
from har.datasets.reader import (
    RESTORE,
    Reader,
    find_files,
    has_file,
    parse_numbers,
    read_lines,
    report_omissions,
    single_activity,
    stretches_of,
)
from har.errors import InputError
from har.importer.source import Member
from har.importer.time.aligning import Stream

ACTIVITIES = {
    "walk": "walking",
    "walkup": "walking_upstairs",
    "walkdown": "walking_downstairs",
    "sit": "sitting",
    "stand": "standing",
    "lie": "laying",
}
RATE_HZ = 50.0
CHANNELS = device_channels("waist", "acc", "gyro")

_SENSORS = ("Accelerometer", "Gyroscope")
_SENSOR_FILE = re.compile(rf"K6DS3TR_({'|'.join(_SENSORS)})_({'|'.join(ACTIVITIES)})\.csv")


def parse(members: Sequence[Member]) -> Dataset:
    files = find_files(members, _SENSOR_FILE)
    recordings, left_out = [], Counter[str]()
    for label, (take, activity) in enumerate(ACTIVITIES.items()):
        pair = [files[sensor, take] for sensor in _SENSORS if (sensor, take) in files]
        if not pair:
            continue
        if len(pair) == 1:
            (absent,) = (sensor for sensor in _SENSORS if (sensor, take) not in files)
            raise InputError(
                f"{pair[0].location} needs K6DS3TR_{absent}_{take}.csv beside it. {RESTORE}"
            )
        streams = [_read_stream(member, activity.upper()) for member in pair]
        stretches = stretches_of(streams, RATE_HZ, left_out)
        if not stretches:
            raise InputError(
                f"{pair[0].location} shares no continuous stretch of time with "
                f"{pair[1].name.name}. The first column must be in milliseconds. {RESTORE}"
            )
        parts = [stretch.signal for stretch in stretches]
        recordings += single_activity("1", take, RATE_HZ, CHANNELS, parts, label)
    report_omissions("Stuttgart", left_out)
    return Dataset("stuttgart", tuple(ACTIVITIES.values()), tuple(recordings))


def _read_stream(member: Member, label: str) -> Stream:
    rows = []
    for number, line in enumerate(read_lines(member), start=1):
        numbers, _, last = line.rpartition(",")
        if line.strip() and (not numbers or last.strip() != label):
            raise InputError(
                f"{member.location}, line {number}: expected time,x,y,z,{label}, "
                f"found {line[:80]!r}. {RESTORE}"
            )
        rows.append(numbers)
    table = parse_numbers(rows, member.location, 4, ",")
    return Stream(member.location, table[:, 0] / 1000, table[:, 1:])


READER = Reader(
    title="Stuttgart",
    layout="files like K6DS3TR_Accelerometer_walk.csv",
    channels=CHANNELS,
    url="https://github.com/ksr27/Deep-Learning-Lab-2021/archive/caa1efb.zip",
    recognises=lambda members: has_file(members, _SENSOR_FILE),
    parse=parse,
)
