"""Reading a described dataset's files with the importer."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from har.data import store
from har.data.recording import Channel, Dataset, natural_order
from har.data.selecting import counterparts
from har.data.spelling import spelling_key
from har.datasets.described import Description
from har.datasets.notes import few_warnings
from har.datasets.reader import RESTORE, find_files
from har.errors import InputError
from har.importer.dataset import write_take
from har.importer.files.opening import Found
from har.importer.read import Reading
from har.importer.rules import limits
from har.importer.rules.cells import Classes
from har.importer.rules.mapping import MappingFile
from har.importer.source import Member, open_zip
from har.importer.tracks.takes import NothingSharedError

logger = logging.getLogger(__name__)

SHORTEST_S = 0.5


def parse(
    name: str, description: Description, members: Sequence[Member], channels: Sequence[Channel]
) -> Dataset:
    reading = _read(description, members, list(dict.fromkeys(c.placement for c in channels)))
    classes, entries = Classes(reading.mapping.rename, description.classes), []
    writer = store.Writer(channels)
    for take in reading.takes:
        take.subject = spelling_key(take.subject)
        own = list(counterparts(channels, take.channels).values())
        try:
            if len(own) < len(channels):
                raise NothingSharedError
            entries += write_take(writer, take, own, description.rate_hz, classes)
            take.note_gaps(own, reading.notes)
        except NothingSharedError:
            what = "Recordings left out that lack a chosen sensor or placement: {}"
            reading.notes.count(what, 1, take.location)
    n_written = len(entries)
    entries = [entry for entry in entries if entry.length >= SHORTEST_S * entry.rate_hz]
    what = "Stretches left out that last under half a second: {}"
    reading.notes.count(what, n_written - len(entries), description.title)
    if strange := classes.names[len(description.classes) :]:
        raise InputError(f"{description.title} has no label '{strange[0]}'. {RESTORE}")
    if not entries:
        raise InputError(
            f"No recording of {description.title} has all the chosen sensors and placements. "
            "Choose fewer."
        )
    entries.sort(key=lambda entry: (natural_order(entry.subject), natural_order(entry.name)))
    about = Dataset(name, tuple(description.classes), (), tuple(description.test_subjects))
    for line in few_warnings(reading.notes.warnings, can_audit=False):
        logger.warning(f"{description.title}: {line}")
    return writer.dataset(about, entries)


def _read(description: Description, members: Sequence[Member], placements: list[str]) -> Reading:
    if description.one_placement and len(placements) > 1:
        raise InputError(
            f"{description.title}: {description.one_placement} Choose one, as in "
            f"dataset.placements=[{placements[0]}]."
        )
    pattern = description.pattern(placements)
    zips = [member for member in members if member.name.name == description.inner_zip]
    if not find_files(members, _whole(pattern)) and zips:
        members = open_zip(zips[0], limits.MAX_WHOLE_BYTES)
    # Named from the dataset's own top, so that the folder it was unpacked into does not matter.
    found = find_files(members, _whole(pattern))
    own = [
        replace(member, name=PurePosixPath(path)) for (path, *_), member in sorted(found.items())
    ]
    mapping = MappingFile.model_validate(description.mapping)
    return Reading(description.title, mapping, "train").read_files(Found(own, [], (), mapping))


def _whole(pattern: re.Pattern[str]) -> re.Pattern[str]:
    return re.compile(f"({pattern.pattern})")
