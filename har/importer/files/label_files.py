"""Which files hold a study's labels: one that `label_table` names, or those beside a lone file."""

import os
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.files.tables import WORKBOOK_SUFFIXES
from har.importer.rules import names
from har.importer.rules.mapping import MappingFile, matches
from har.importer.source import Member, file_member

_LABEL_WORD = names.whole(
    rf"(?:(?:activity|video)[ _-]?)?(?:{names.ABOUT_LABELS.pattern}|elan|boris|audacity|events)"
)
_SENSOR_WORD = names.whole("|".join([*names.SENSOR_WORDS.values(), "imu", "raw", "data"]))
_OF_TOOLS = (".eaf", ".json", ".txt")  # ELAN, Label Studio and Audacity keep the recording's name


def owner_of(name: PurePosixPath) -> str:
    """What a table of labels is named after: anna, for anna_labels.csv. Perhaps nothing."""
    return _LABEL_WORD.sub("", name.stem).strip(" _-.,()")


def is_named(name: PurePosixPath, wanted: str) -> bool:
    """Whether a table is the file that `label_table` names, or a sheet of it."""
    stem, suffix = os.path.splitext(wanted)
    return matches(name, wanted) or (
        suffix.lower() in WORKBOOK_SUFFIXES
        and name.suffix == ".xlsx"
        and matches(name.parent, stem)
    )


def with_named_table(
    members: list[Member], own: MappingFile, path: Path, mapping_file: Path | None
) -> tuple[list[Member], MappingFile]:
    """The files with the one that `label_table` names, and a mapping that calls it as they do."""
    if not own.label_table:
        return members, own
    typed = Path(os.path.normpath(os.path.expanduser(own.label_table.replace("\\", "/"))))
    top = path if path.is_dir() else path.parent
    file = (mapping_file.parent if mapping_file else top) / typed
    name = typed.as_posix()
    if not any(matches(member.name, name) for member in members):
        for form in (os.path.abspath, os.path.realpath):
            if (inside := Path(form(file))).is_relative_to(form(top)):
                name = inside.relative_to(form(top)).as_posix()
                break
    if not any(matches(member.name, name) for member in members):
        if not (found := next(filter(Path.is_file, (file, top / typed)), None)):
            raise InputError(f"label_table: {file} does not exist. Check the name.")
        members = [*members, file_member(found, PurePosixPath(name))]
    return members, own.model_copy(update={"label_table": name})


def beside(recording: Path, suffixes: Collection[str]) -> list[Member]:
    """The files beside a lone recording whose names say that they may hold its labels.

    A plain labels.csv may be about any recording in its folder, so it counts only beside one.
    """
    try:
        files = sorted(f for f in recording.parent.iterdir() if f.suffix.lower() in suffixes)
    except OSError:  # a folder that cannot be listed
        return []
    files = [f for f in files if f.name != recording.name and not f.name.startswith((".", "~$"))]
    stem = Path(recording.name.removesuffix(".gz")).stem
    owners = {recording.name, stem, _SENSOR_WORD.sub("", stem).strip(" _-.")} - {""}
    wanted = set(map(spelling_key, owners))
    if all(_LABEL_WORD.search(f.stem) or f.stem.lower() in ("readme", "metadata") for f in files):
        wanted.add("")
    return [
        file_member(file)
        for file in files
        if (_LABEL_WORD.search(file.stem) or file.suffix.lower() in _OF_TOOLS)
        and spelling_key(owner_of(PurePosixPath(file.name))) in wanted
        and file.is_file()
    ]
