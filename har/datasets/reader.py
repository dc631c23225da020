"""What a published dataset's module provides, as `READER`, and what the readers share."""

import io
import logging
import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from har.data.recording import Channel, Dataset, Recording, part_name
from har.data.selecting import Grouping
from har.errors import InputError
from har.importer.rules.names import EARTH_FIELD_UT
from har.importer.source import MAX_NESTING, Member, check_size, decode, open_zip
from har.importer.time.aligning import AlignedSignal, Stream, align

logger = logging.getLogger(__name__)

RESTORE = "Restore the dataset's original files."


@dataclass(frozen=True)
class Reader:
    title: str
    layout: str  # the files that `recognises` looks for, in words
    channels: tuple[Channel, ...]
    recognises: Callable[[Sequence[Member]], bool]
    parse: Callable[[Sequence[Member]], Dataset]
    url: str | None  # None where the archive has no lasting address
    sha256: str | None = None
    homepage: str = "its publisher"  # where to look for an archive that has no `url`
    # The class groupings that `dataset.classes=<count>` names: new class -> its source classes.
    groupings: Mapping[int, Grouping] = field(default_factory=dict)
    # For a dataset that is too large to parse whole. The result has at least the given channels.
    parse_chosen: Callable[[Sequence[Member], Sequence[Channel]], Dataset] | None = None
    version: int | str = 1  # a plugin changes it when `parse` changes, to rebuild caches

    def narrowed(self, chosen: Collection[Channel]) -> "Reader":
        """A reader that skips the files of other channels, if this one can."""
        if (parse_chosen := self.parse_chosen) is None:
            return self
        channels = tuple(channel for channel in self.channels if channel in chosen)
        return replace(self, channels=channels, parse=lambda found: parse_chosen(found, channels))


def single_activity(
    subject: str,
    name: str,
    rate_hz: float,
    channels: tuple[Channel, ...],
    parts: Sequence[NDArray[np.floating]],
    label: int,
) -> list[Recording]:
    """One recording for each continuous part of a take."""
    return [
        Recording(
            subject,
            part_name(name, index, len(parts)),
            rate_hz,
            channels,
            np.ascontiguousarray(signal, np.float32),
            np.full(len(signal), label, np.int16),
        )
        for index, signal in enumerate(parts)
    ]


def stretches_of(
    streams: Sequence[Stream], rate_hz: float, left_out: Counter[str]
) -> list[AlignedSignal]:
    """The stretches that all streams share. The first one's other rows count as `left_out`."""
    stretches = align(streams, rate_hz)
    n_used = sum(stretch.n_rows for stretch in stretches)
    left_out["rows outside a continuous stretch of every sensor"] += (
        len(streams[0].times_s) - n_used
    )
    return stretches


def read_matlab(member: Member) -> dict[str, Any]:
    """A MATLAB file's variables."""
    from scipy.io import loadmat

    content = io.BytesIO(member.read())
    try:
        return {name: own for name, own in loadmat(content).items() if not name.startswith("__")}
    except Exception as error:  # SciPy has no one type for a damaged file
        raise InputError(
            f"{member.location} is damaged, or not a MATLAB file up to version 7 ({error}). "
            f"{RESTORE}"
        ) from error


def report_omissions(title: str, counts: Mapping[str, int]) -> None:
    """Log one warning of all that a reader left out. `counts` is keyed by what, in the plural."""
    if found := [f"{what}: {count:,}" for what, count in counts.items() if count]:
        logger.warning(f"Left out of {title}: {'; '.join(found)}.")


def convert_units(table: NDArray[np.floating]) -> NDArray[np.float32]:
    """The table with its magnetometers in microtesla.

    Columns are blocks of nine, one for each device: acc, gyro and mag. A magnetometer reads 1 in
    the field that it was calibrated in, whose strength is not recorded.
    """
    block = np.repeat([1.0, 1.0, EARTH_FIELD_UT], 3)
    return (table * np.tile(block, table.shape[1] // 9)).astype(np.float32)


def open_nested(archive: Member, depth: int = 1) -> list[Member]:
    """The files in a zip that is itself a member, and in the zips inside it."""
    if depth > MAX_NESTING:
        raise InputError(
            f"{archive.location} is nested more than {MAX_NESTING} zips deep. "
            "Check that this is the right dataset."
        )
    inside = open_zip(archive)
    zips = [member for member in inside if member.name.suffix.lower() == ".zip"]
    # They are all in memory at once, so they share one limit.
    check_size(f"What {archive.location} holds in zips", sum(member.size for member in zips))
    files = [member for member in inside if member not in zips]
    return files + [file for member in zips for file in open_nested(member, depth + 1)]


def has_file(members: Iterable[Member], pattern: re.Pattern[str]) -> bool:
    return any(match_path(member, pattern) for member in members)


def find_files(
    members: Iterable[Member], pattern: re.Pattern[str]
) -> dict[tuple[str, ...], Member]:
    """The files whose path ends in `pattern`, by its groups."""
    found: dict[tuple[str, ...], Member] = {}
    for member in members:
        match = match_path(member, pattern)
        if match and (first := found.setdefault(match.groups(), member)) is not member:
            raise InputError(
                f"There are two copies of a file: {first.location} and {member.location}. "
                "Give the path of one copy of the dataset."
            )
    return found


def match_path(member: Member, pattern: re.Pattern[str]) -> re.Match[str] | None:
    """Match `pattern` against the end of a file's path, so that folders above do not matter."""
    return re.search(f"(?:^|/)(?:{pattern.pattern})$", str(member.name))


def read_lines(member: Member) -> list[str]:
    return decode(member.read(), member.location).splitlines()


def read_numbers(
    member: Member, n_columns: int, delimiter: str | None = None
) -> NDArray[np.float64]:
    """Rows of finite numbers, by default separated by white space. Blank lines are skipped."""
    return parse_numbers(read_lines(member), member.location, n_columns, delimiter)


def read_columns(member: Member, names: Sequence[str]) -> NDArray[np.float64]:
    """The named columns of a CSV file that holds a header and numbers."""
    lines = read_lines(member) or [""]
    header = [name.strip(' "') for name in lines[0].split(",")]
    if any(header.count(name) != 1 for name in names):
        raise InputError(
            f"{member.location}, line 1: expected a header with {','.join(names)}, "
            f"found {lines[0][:60]!r}. {RESTORE}"
        )
    lines[0] = ""  # blank rather than gone, so that messages count lines as an editor does
    table = parse_numbers(lines, member.location, len(header), ",")
    return table[:, [header.index(name) for name in names]]


def parse_numbers(
    lines: Sequence[str], location: str, n_columns: int, delimiter: str | None
) -> NDArray[np.float64]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about an empty file, refused below
            rows = filter(str.strip, lines)
            table = np.loadtxt(rows, ndmin=2, comments=None, delimiter=delimiter)
        if table.shape[1] == n_columns and np.isfinite(table).all():
            return table
    except ValueError:
        pass
    raise InputError(f"{location}{_first_fault(lines, n_columns, delimiter)}. {RESTORE}")


def _first_fault(lines: Sequence[str], n_columns: int, delimiter: str | None) -> str:
    separator = "spaces" if delimiter is None else repr(delimiter)
    for number, line in enumerate(lines, start=1):
        with suppress(ValueError):
            values = list(map(float, line.split(delimiter))) if line.strip() else [0.0] * n_columns
            if len(values) == n_columns and all(map(math.isfinite, values)):
                continue
        return (
            f", line {number}: expected {n_columns} numbers separated by {separator}, "
            f"found {line[:60]!r}"
        )
    return ": no rows of numbers were found"
