"""The mapping under which files read as they did in har 0.2.0 and before, for the work stored then.

No old way of reading is kept. What those releases assumed is spelt out as settings, and the stored
work's fingerprint says whether that gives its data.
"""

import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path, PurePosixPath

from har.errors import InputError
from har.importer.files.opening import find
from har.importer.rules import names
from har.importer.rules.mapping import parse_mapping
from har.importer.tracks import paths

# A key that the mapping sets itself follows these, and so wins.
ASSUMED = """\
labels_from: table
label_offset_s: 0
label_modifiers: false
files: {"*.mat": {skip: true}, "*.npz": {skip: true}, "*.npy": {skip: true}}
"""
# Only where the import asks for a zone: this would move a diary beside stamps that state theirs.
IN_UTC = "timezone: UTC\n"
# Several devices were taken for one, and the rows that a logger left out for gaps.
RARELY_ASSUMED = "placement: device\n", "columns: {Index: ignore}\n"


def find_mapping(
    data: Path | None,
    given: Path | None,
    subjects: Collection[str],
    classes: Collection[str],
    gives_the_data: Callable[[str], bool],
) -> bool:
    """Try mappings until one `gives_the_data`, and return whether one did.

    `given` is the mapping that the work was begun with, unless that lies with the `data`.
    """
    files: list[PurePosixPath] = []
    text = given.read_text(encoding="utf-8-sig", errors="replace") if given else ""
    if data:
        with find(data, given, None, None) as found:
            files = [member.name for member in found.members]
            text = text or found.mapping.as_yaml()
    own = parse_mapping(text, str(given or data))
    patterns = _paths([] if own.path else files, subjects, [*classes, *own.rename])
    for setting in chain([""], patterns, RARELY_ASSUMED):
        for zone in ("", IN_UTC):
            try:
                if gives_the_data(ASSUMED + setting + zone + text):
                    return True
            except InputError as refusal:
                if "timezone:" in str(refusal):
                    continue
            break
    return False


def _paths(
    files: Sequence[PurePosixPath], subjects: Collection[str], classes: Collection[str]
) -> Iterator[str]:
    """Settings of `path` that find these people and classes in the files' names."""
    files = [name for name in files if not names.ABOUT_LABELS.search(name.stem)]
    people, doings = _named_in(files, subjects), _named_in(files, classes)
    for fields in ({"subject": people, "label": doings}, {"subject": people}, {"label": doings}):
        named = (name for name in files if all(name in own for own in fields.values()))
        wanted = {name: {field: own[name] for field, own in fields.items()} for name in named}
        if wanted and (pattern := paths.pattern_for(wanted)):
            yield f"path: {json.dumps(pattern, ensure_ascii=False)}\n"


def _named_in(files: Sequence[PurePosixPath], known: Collection[str]) -> dict[PurePosixPath, str]:
    """The longest of the `known` names in each path that has one, as it is written there."""
    spelt = ("[ _-]*".join(map(re.escape, re.split("[ _-]+", name))) for name in known if name)
    pattern = names.whole(rf"(?<!\d)(?:{'|'.join(sorted(spelt, key=len, reverse=True))})(?!\d)")
    found = {name: max(pattern.findall(str(name)), key=len, default="") for name in files}
    return {name: text for name, text in found.items() if text}
