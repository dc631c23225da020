"""WISDM v1.1: 36 people with a phone in a front trouser pocket, accelerometer only, six activities.

Kwapisz, Weiss and Moore, "Activity Recognition using Cell Phone Accelerometers", SensorKDD, 2010.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from har.data.recording import Dataset, device_channels
from har.datasets.reader import (
    RESTORE,
    Reader,
    find_files,
    has_file,
    read_lines,
    report_omissions,
    single_activity,
    stretches_of,
)
from har.errors import InputError
from har.importer.source import Member
from har.importer.time.aligning import Stream

ACTIVITIES = {
    "Walking": "walking",
    "Upstairs": "walking_upstairs",
    "Downstairs": "walking_downstairs",
    "Sitting": "sitting",
    "Standing": "standing",
    "Jogging": "running",
}
RATE_HZ = 20.0
CHANNELS = device_channels("pocket", "acc")

_RAW_FILE = re.compile(r"WISDM_ar_v1\.1_raw\.txt")
_VALUE = r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?"
_START = rf"([0-9]+),({'|'.join(ACTIVITIES)}),"
_RECORD = re.compile(rf"{_START}([0-9]+,{_VALUE},{_VALUE},{_VALUE}),?")
_WITHOUT_Z = re.compile(rf"{_START}[0-9]+,{_VALUE},{_VALUE},")


def parse(members: Sequence[Member]) -> Dataset:
    (member,) = find_files(members, _RAW_FILE).values()
    left_out: Counter[str] = Counter()
    table = _read_records(member, left_out)
    recordings = []
    takes: Counter[str] = Counter()
    for block in np.split(table, np.flatnonzero(np.diff(table[:, :2], axis=0).any(axis=1)) + 1):
        subject, label = str(int(block[0, 0])), int(block[0, 1])
        stream = Stream(member.location, block[:, 2] / 1e9, block[:, 3:])
        stretches = stretches_of([stream], RATE_HZ, left_out)
        prefix = f"user{subject}_{list(ACTIVITIES.values())[label]}"
        takes[prefix] += 1
        name, parts = f"{prefix}_take{takes[prefix]}", [stretch.signal for stretch in stretches]
        recordings += single_activity(subject, name, RATE_HZ, CHANNELS, parts, label)
    if not recordings:
        raise InputError(
            f"{member.location} holds no continuous stretch. The timestamps must be in "
            f"nanoseconds. {RESTORE}"
        )
    report_omissions("WISDM", left_out)
    return Dataset("wisdm", tuple(ACTIVITIES.values()), tuple(recordings))


def _read_records(member: Member, left_out: Counter[str]) -> NDArray[np.float64]:
    """Rows of user, label, nanoseconds, x, y and z. A semicolon or a line's end ends a record."""
    lines = read_lines(member)
    labels = {activity: index for index, activity in enumerate(ACTIVITIES)}
    rows = []
    for number, line in enumerate(lines, start=1):
        for record in filter(None, map(str.strip, line.split(";"))):
            if match := _RECORD.fullmatch(record):
                rows.append(f"{match[1]},{labels[match[2]]},{match[3]}")
            elif _WITHOUT_Z.fullmatch(record):
                left_out["records without a z value"] += 1
            else:
                raise InputError(
                    f"{member.location}, line {number}: expected user,activity,nanoseconds,x,y,z; "
                    f"with one of {', '.join(ACTIVITIES)}, found {record[:80]!r}. {RESTORE}"
                )
    if lines and lines[-1].rpartition(";")[2].strip():
        raise InputError(
            f"{member.location}, line {len(lines)}: the last record has no semicolon, so the file "
            f"may be cut short. {RESTORE}"
        )
    table = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else np.empty((0, 6))
    blank = (table[:, 2] == 0) | ~table[:, 3:].any(axis=1)
    if blank.all():
        raise InputError(f"{member.location} holds no measurements. {RESTORE}")
    left_out["records of zeros"] = int(blank.sum())
    return table[~blank]


READER = Reader(
    title="WISDM",
    layout="WISDM_ar_v1.1_raw.txt",
    channels=CHANNELS,
    url="https://www.cis.fordham.edu/wisdm/includes/datasets/latest/WISDM_ar_latest.tar.gz",
    recognises=lambda members: has_file(members, _RAW_FILE),
    parse=parse,
)
