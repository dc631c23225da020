"""Published datasets that the importer can read, each described by a YAML file in this folder.

A file holds a `Description`: where the archive is, which files to read, and the importer's mapping
for them. Start at `readers`, which makes a `Reader` of each. `parsing.parse` reads the recordings.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, Field

from har.data.recording import Channel, Dataset, device_channels
from har.datasets.reader import Reader, match_path
from har.importer.source import Member

FOLDER = Path(__file__).parent


class Description(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    title: str
    credit: str
    terms: str
    homepage: str
    url: str
    sha256: str | None = None
    layout: str  # the files, in words
    files: str  # a regular expression for the end of their paths; {placement} is a chosen one
    inner_zip: str | None = None  # that holds them, in the official archive
    rate_hz: float
    placements: dict[str, list[str]]  # with their sensors
    one_placement: str = ""  # why they cannot be used together, if so
    classes: list[str]
    groupings: dict[int, dict[str, list[str]]] = Field(default_factory=dict)
    test_subjects: list[str]
    mapping: dict[str, Any]  # as a user would write it

    def pattern(self, placements: Sequence[str]) -> re.Pattern[str]:
        return re.compile(self.files.replace("{placement}", f"(?:{'|'.join(placements)})"))

    def recognises(self, members: Sequence[Member]) -> bool:
        pattern = self.pattern(list(self.placements))
        return any(m.name.name == self.inner_zip or match_path(m, pattern) for m in members)


def readers() -> dict[str, Reader]:
    return {path.stem: _reader(path) for path in sorted(FOLDER.glob("*.yaml"))}


def _reader(path: Path) -> Reader:
    text = path.read_text(encoding="utf-8")
    # Every value stays text, as in a mapping file.
    own = Description.model_validate(yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)))
    channels = tuple(
        c for place, kinds in own.placements.items() for c in device_channels(place, *kinds)
    )
    parse = partial(_parse, path.stem, own)
    return Reader(
        title=own.title,
        layout=own.layout,
        channels=channels,
        recognises=own.recognises,
        parse=partial(parse, channels=channels),
        url=own.url,
        sha256=own.sha256,
        homepage=own.homepage,
        groupings=own.groupings,
        parse_chosen=parse,
        version=text,
    )


def _parse(
    name: str, description: Description, members: Sequence[Member], channels: Sequence[Channel]
) -> Dataset:
    from har.datasets.described.parsing import parse  # pandas takes a while to load

    return parse(name, description, members, channels)
