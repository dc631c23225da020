"""DLR Human Activity: an Xsens IMU on the belt, with its attitude, 17 kinds of labelled span.

Frank, Vera Nadales, Robertson and Angermann, German Aerospace Center, 2010.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from har.data.recording import (
    UNLABELLED,
    Dataset,
    Recording,
    attitude_channels,
    device_channels,
    part_name,
)
from har.datasets.reader import (
    RESTORE,
    Reader,
    convert_units,
    find_files,
    has_file,
    read_matlab,
    report_omissions,
    stretches_of,
)
from har.errors import InputError
from har.importer.source import Member
from har.importer.time.aligning import Stream

ACTIVITIES = {
    "WALKING": "walking",
    "WALKUPS": "walking_upstairs",
    "WALKDWS": "walking_downstairs",
    "SITTING": "sitting",
    "STNDING": "standing",
    "XLYINGX": "laying",
    "RUNNING": "running",
    "JUMPING": "jumping",
    "JUMPVRT": "jumping_vertically",
    "JUMPFWD": "jumping_forward",
    "JUMPBCK": "jumping_backward",
    "FALLING": "falling",
    "TRANSUP": "transition_up",
    "TRANSDW": "transition_down",
    "TRNSACC": "transition_accelerating",
    "TRNSDCC": "transition_decelerating",
    "TRANSIT": "transition",
}
CLASSES = tuple(ACTIVITIES.values())
RATE_HZ = 100.0
CHANNELS = device_channels("waist", "acc", "gyro", "mag") + attitude_channels("waist")

_MAT_FILE = re.compile(r"ARS_DLR_(DataSet|DataSet_V2|Benchmark_Data_Set)\.mat")
_KEY = re.compile(r"ARS_([A-Za-z]+).*")
_OVERLAPS = "labels of rows that an earlier span already covers"


def parse(members: Sequence[Member]) -> Dataset:
    recordings = []
    left_out: Counter[str] = Counter()
    for (file,), member in sorted(find_files(members, _MAT_FILE).items()):
        if not (variables := read_matlab(member)):
            raise InputError(f"{member.location} holds no recordings. {RESTORE}")
        for key, cell in sorted(variables.items()):
            place = f"{member.location}, variable {key}"
            if not (match := _KEY.fullmatch(key)):
                raise InputError(f"{place}: expected a name like ARS_<person>_... {RESTORE}")
            parts = _read_take(cell, place, left_out)
            subject = match[1].capitalize()
            for index, (signal, labels) in enumerate(parts):
                name = part_name(f"{file}_{key}", index, len(parts))  # two files may share a key
                recordings.append(Recording(subject, name, RATE_HZ, CHANNELS, signal, labels))
    report_omissions("DLR", left_out)
    return Dataset("dlr", CLASSES, tuple(recordings))


def _read_take(
    cell: Any, place: str, left_out: Counter[str]
) -> list[tuple[NDArray[np.float32], NDArray[np.int16]]]:
    try:
        imu, attitude, names, bounds = cell.ravel()
        imu, attitude, bounds = (np.asarray(table, np.float64) for table in (imu, attitude, bounds))
        names = [str(name.item()) for name in names.ravel()]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{place}: expected a cell of measurements, attitudes, labels and bounds. {RESTORE}"
        ) from error
    streams = [_stream(imu, f"{place}, measurements"), _stream(attitude, f"{place}, attitudes")]
    labels = _label_rows(names, bounds.ravel(), len(imu), place, left_out)
    matrices = _rotations(streams[1])
    if np.array_equal(imu[:, 0], attitude[:, 0]):
        streams.pop()  # row by row, they match even where the clock restarts
    stretches = stretches_of(streams, RATE_HZ, left_out)
    if not stretches:
        raise InputError(
            f"{place}: the measurements and attitudes share no continuous stretch of time. "
            f"The first column must be in seconds. {RESTORE}"
        )
    # The nearest attitude, since a blend of two rotation matrices is not a rotation.
    return [
        (
            np.hstack([convert_units(s.signal[:, :9]), matrices[s.nearest_rows(-1)]]),
            labels[s.nearest_rows(0)],
        )
        for s in stretches
    ]


def _stream(table: NDArray[np.float64], place: str) -> Stream:
    if table.shape[1:] != (10,):
        raise InputError(f"{place}: expected 10 columns, found the shape {table.shape}. {RESTORE}")
    if (bad := ~np.isfinite(table).all(axis=1)).any():
        raise InputError(f"{place}, row {bad.argmax() + 1}: a value is not finite. {RESTORE}")
    return Stream(place, table[:, 0], table[:, 1:])


def _rotations(stream: Stream) -> NDArray[np.float32]:
    """The stream's rotation matrices, flattened row by row. The file has them column by column."""
    matrices = stream.values.reshape(-1, 3, 3).mT
    error = np.abs(matrices @ matrices.mT - np.eye(3)).max(axis=(1, 2))
    if (bad := error > 0.05).any():
        raise InputError(
            f"{stream.location}, row {bad.argmax() + 1}: this is not a rotation matrix. {RESTORE}"
        )
    return matrices.reshape(-1, 9).astype(np.float32)


def _label_rows(
    names: Sequence[str],
    bounds: NDArray[np.float64],
    n_rows: int,
    place: str,
    left_out: Counter[str],
) -> NDArray[np.int16]:
    """The class of each row. `bounds` holds each label's first and last row, counted from 1."""
    if len(bounds) != 2 * len(names) or (bounds != bounds.round()).any():
        raise InputError(
            f"{place}: expected two whole numbers for each of the {len(names)} labels, "
            f"found {len(bounds)} bounds. {RESTORE}"
        )
    labels = np.full(n_rows, UNLABELLED, np.int16)
    for name, (first, last) in zip(names, bounds.reshape(-1, 2), strict=True):
        if name not in ACTIVITIES:
            raise InputError(
                f"{place}: the label {name!r} is not one of {', '.join(ACTIVITIES)}. {RESTORE}"
            )
        if not 1 <= first <= last <= n_rows:
            raise InputError(
                f"{place}: the span {first:.0f}-{last:.0f} of {name} does not run forwards within "
                f"the signal's {n_rows} rows. {RESTORE}"
            )
        span = labels[int(first) - 1 : int(last)]
        left_out[_OVERLAPS] += int((span != UNLABELLED).sum())
        span[span == UNLABELLED] = CLASSES.index(ACTIVITIES[name])
    labels[labels == UNLABELLED] = CLASSES.index("transition")
    return labels


def _by_first_word(*groups: str) -> dict[str, list[str]]:
    return {group: [name for name in CLASSES if name.split("_")[0] == group] for group in groups}


_BASIC = ("walking", "sitting", "standing", "laying", "running", "jumping", "falling")

READER = Reader(
    title="DLR",
    layout="ARS_DLR_DataSet.mat, ARS_DLR_DataSet_V2.mat or ARS_DLR_Benchmark_Data_Set.mat",
    channels=CHANNELS,
    url=None,
    homepage="the German Aerospace Center (in 2019 it was at "
    "https://www.dlr.de/kn/desktopdefault.aspx/tabid-8500/14564_read-36508/)",
    recognises=lambda members: has_file(members, _MAT_FILE),
    parse=parse,
    groupings={8: _by_first_word(*_BASIC, "transition"), 7: _by_first_word(*_BASIC)},
)
