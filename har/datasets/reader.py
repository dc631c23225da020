"""What a published dataset's module provides, as `READER`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from har.datasets.classes import Grouping
from har.datasets.source import Member
from har.recording import Dataset


@dataclass(frozen=True)
class Reader:
    title: str
    layout: str  # the files that `recognises` looks for, in words
    url: str
    sha256: str
    recognises: Callable[[Sequence[Member]], bool]
    parse: Callable[[Sequence[Member]], Dataset]
    # The class groupings that `dataset.classes=<count>` names: new class -> its source classes.
    groupings: Mapping[int, Grouping] = field(default_factory=dict)
    version: int = 1  # raise it when `parse` changes, so that caches are rebuilt
