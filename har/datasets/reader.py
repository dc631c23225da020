"""What a published dataset's module provides, as `READER`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from har.datasets.classes import Grouping
from har.datasets.source import Member
from har.recording import Channel, Dataset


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
    version: int | str = 1  # change it when `parse` changes, so that caches are rebuilt

    def narrowed(self, chosen: Collection[Channel]) -> "Reader":
        """A reader that skips the files of other channels, if this one can."""
        if (parse_chosen := self.parse_chosen) is None:
            return self
        channels = tuple(channel for channel in self.channels if channel in chosen)
        return replace(self, channels=channels, parse=lambda found: parse_chosen(found, channels))
