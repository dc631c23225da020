"""What a published dataset's module provides, as `READER`, and what the readers share."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from har.data.recording import Channel, Dataset, Recording, part_name
from har.data.selecting import Grouping
from har.importer.source import Member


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


logger = logging.getLogger(__name__)


UNMATCHED = "rows outside a continuous stretch of every sensor"


def report_omissions(title: str, counts: Mapping[str, int]) -> None:
    """Log one warning of all that a reader left out. `counts` is keyed by what, in the plural."""
    if found := [f"{what}: {count:,}" for what, count in counts.items() if count]:
        logger.warning(f"Left out of {title}: {'; '.join(found)}.")


# The magnetometer reads 1 in the field that it was calibrated in, whose strength is not recorded.
NOMINAL_FIELD_UT = 50.0


def convert_units(table: NDArray[np.floating]) -> NDArray[np.float32]:
    """The table with its magnetometers in microtesla.

    Columns are blocks of nine, one for each device: acc, gyro and mag.
    """
    block = np.repeat([1.0, 1.0, NOMINAL_FIELD_UT], 3)
    return (table * np.tile(block, table.shape[1] // 9)).astype(np.float32)
