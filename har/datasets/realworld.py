"""RealWorld (HAR) 2016: 15 people with seven devices on the body, eight activities.

Sztyler and Stuckenschmidt, "On-body Localization of Wearable Devices: An Investigation of
Position-Aware Activity Recognition", PerCom, 2016.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from textwrap import shorten

from har.data.recording import Channel, Dataset, device_channels
from har.datasets.reader import (
    RESTORE,
    Reader,
    find_files,
    has_file,
    match_path,
    open_nested,
    read_columns,
    report_omissions,
    single_activity,
    stretches_of,
)
from har.errors import InputError
from har.importer.source import Member
from har.importer.time.aligning import Stream

ACTIVITIES = {
    "walking": "walking",
    "climbingup": "walking_upstairs",
    "climbingdown": "walking_downstairs",
    "sitting": "sitting",
    "standing": "standing",
    "lying": "laying",
    "running": "running",
    "jumping": "jumping",
}
PLACEMENTS = ("chest", "forearm", "head", "shin", "thigh", "upperarm", "waist")
RATE_HZ = 50.0
# How the names of each sensor's zips and of its CSV files begin.
_PREFIXES = {"acc": ("acc", "acc"), "gyro": ("gyr", "Gyroscope"), "mag": ("mag", "MagneticField")}
CHANNELS = tuple(c for place in PLACEMENTS for c in device_channels(place, *_PREFIXES))

_SENSOR_ZIP = re.compile(
    rf"proband([1-9][0-9]*)/data/(acc|gyr|mag)_({'|'.join(ACTIVITIES)})_csv\.zip"
)
_COLUMNS = ("attr_time", "attr_x", "attr_y", "attr_z")

_Source = tuple[str, str]  # placement and sensor


def parse(members: Sequence[Member], channels: Sequence[Channel] = CHANNELS) -> Dataset:
    chosen = [(channel.placement, channel.sensor) for channel in channels]
    # An accelerometer always leads: other sensors' files may run on beyond the activity.
    sources = list(dict.fromkeys([(channels[0].placement, "acc"), *chosen]))
    channels = tuple(channel for source in sources for channel in device_channels(*source))
    sessions: dict[tuple[int, int], dict[str, Member]] = defaultdict(dict)
    for (person, prefix, activity), member in find_files(members, _SENSOR_ZIP).items():
        sessions[int(person), list(ACTIVITIES).index(activity)][prefix] = member

    recordings, incomplete, left_out = [], [], Counter[str]()
    for (subject, label), zips in sorted(sessions.items()):
        activity = list(ACTIVITIES)[label]
        files = _sensor_files(zips, activity, {sensor for _, sensor in sources})
        streams = [[_read_stream(member) for member in files[source]] for source in sources]
        takes = _match_takes(streams)
        for number, take in enumerate(takes, start=1):
            stretches = stretches_of(take, RATE_HZ, left_out)
            if not stretches:
                incomplete.append(f"proband{subject} {activity} (no continuous stretch of time)")
                continue
            name, parts = f"proband{subject}_{activity}_take{number}", [s.signal for s in stretches]
            recordings += single_activity(str(subject), name, RATE_HZ, channels, parts, label)
        n_takes = max(1, *(len(files[placement, "acc"]) for placement in PLACEMENTS))
        absent = ", ".join(" ".join(source) for source in sources if not files[source])
        lack = f"no {absent}" if absent else "a take without all its files"
        incomplete += [f"proband{subject} {activity} ({lack})"] * (n_takes - len(takes))

    examples = shorten(", ".join(dict.fromkeys(incomplete)), 400, placeholder=" ...")
    if not recordings:
        raise InputError(
            "No take of RealWorld has all the chosen placements and sensors at the same time: "
            f"{examples}. Choose other placements or sensors, or restore the original files."
        )
    left_out[f"takes that lack a chosen placement or sensor [{examples}]"] = len(incomplete)
    report_omissions("RealWorld", left_out)
    return Dataset("realworld", tuple(ACTIVITIES.values()), tuple(recordings))


def _sensor_files(
    zips: Mapping[str, Member], activity: str, sensors: set[str]
) -> dict[_Source, list[Member]]:
    """The CSV files by placement and sensor, one for each take. Only `sensors` are unzipped."""
    files = defaultdict(list)
    for sensor, (zip_prefix, csv_prefix) in _PREFIXES.items():
        if sensor not in sensors or zip_prefix not in zips:
            continue
        pattern = re.compile(rf"{csv_prefix}_{activity}(?:_[0-9]+)?_({'|'.join(PLACEMENTS)})\.csv")
        for member in open_nested(zips[zip_prefix]):
            if match := match_path(member, pattern):
                files[match[1], sensor].append(member)
            elif member.name.suffix == ".csv":
                raise InputError(
                    f"{member.location} is not named like {csv_prefix}_{activity}_waist.csv, so "
                    f"its sensor, activity or position is in doubt. {RESTORE}"
                )
    return files


def _read_stream(member: Member) -> Stream:
    table = read_columns(member, _COLUMNS)
    return Stream(member.location, table[:, 0] / 1000, table[:, 1:])


def _match_takes(streams: Sequence[Sequence[Stream]]) -> list[list[Stream]]:
    """Each file of the first source, with the file of every other that shares most time with it.

    Take numbers cannot do this: they are named in several ways, and one file may cover several.
    """
    takes = []
    for lead in sorted(streams[0], key=lambda stream: stream.times_s[0]):
        others = [max(own, key=lead.shared_s) for own in streams[1:] if own]
        if len(others) == len(streams) - 1 and all(map(lead.shared_s, others)):
            takes.append([lead, *others])
    return takes


READER = Reader(
    title="RealWorld",
    layout="files like proband1/data/acc_walking_csv.zip",
    channels=CHANNELS,
    url="http://wifo5-14.informatik.uni-mannheim.de/sensor/dataset/realworld2016/"
    "realworld2016_dataset.zip",
    recognises=lambda members: has_file(members, _SENSOR_ZIP),
    parse=parse,
    parse_chosen=parse,
)
