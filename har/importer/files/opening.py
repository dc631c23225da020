"""From a file, a folder or an archive to tables: which files are read, and why not others."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath

from har.data.cache import remove_abandoned
from har.errors import InputError
from har.importer import folders
from har.importer.files import (
    array_files,
    array_tables,
    edge_impulse,
    formats,
    label_files,
)
from har.importer.files.tables import (
    NoTableError,
    Table,
)
from har.importer.rules import limits, mapping, names
from har.importer.rules.mapping import MappingFile, read_mapping
from har.importer.rules.notes import Notes
from har.importer.source import (
    MAX_NESTING,
    Member,
    file_member,
    gunzipped,
    is_archive,
    open_source,
    open_zip,
)

# Text that may as well be a program's diary, so it is read only where it is most of the data.
DOUBTFUL_SUFFIXES = (".log", ".asc", ".tab")
SUFFIXES = (*formats.SUFFIXES, *array_files.SUFFIXES, *DOUBTFUL_SUFFIXES)
UNREAD_SUFFIXES = (".ods", ".numbers")
# Loggers' files that hold recordings, and so must not be passed over in silence.
UNREAD_RECORDINGS = {
    ".agd": "of ActiGraph's activity counts (give the .gt3x file)",
    ".cbor": "in CBOR (export them from Edge Impulse as JSON or CSV)",
    ".datx": "in activPAL's own format (export the raw acceleration as CSV)",
}


@dataclass(frozen=True)
class Found:
    members: list[Member]
    beside: list[Member]  # a lone file's metadata, and what may be its labels
    above: tuple[str, ...]  # the folders over the members' names
    mapping: MappingFile
    passed_over: Sequence[tuple[str, str]] = ()  # a location, and the reason
    repeats: Collection[str] = ()  # the locations of members that only link to another

    def note_passed_over(self, notes: Notes) -> None:
        losses = {*UNREAD_RECORDINGS.values(), folders.BROKEN, folders.CLOSED}
        for location, reason in self.passed_over:
            notes.skip(reason, location, is_expected=reason not in losses)

    def tables_of(self, member: Member, notes: Notes) -> list[Table]:
        """A member's tables. If it has none, `notes` are told why."""
        if member.name.name in edge_impulse.LABEL_FILES:
            edge_impulse.read_labels(member)  # for its faults
            return []
        try:
            if member.name.suffix.lower() in array_files.SUFFIXES:
                found = self._array_tables(member)
            else:
                found = formats.open_tables(member, self.mapping.for_file(member.name), notes)
        except NoTableError as passed:
            notes.skip(passed.reason, member.location, is_expected=passed.is_expected)
            return []
        if not found:
            notes.skip("that are empty", member.location)
        elif member.location in self.repeats and not any(map(_is_sidecar, found)):
            notes.skip(folders.REPEATED, member.location, is_expected=True)
            return []
        clip = self._clips.get(member.name)
        return [edge_impulse.labelled(table, clip) for table in found] if clip else found

    @cached_property
    def _clips(self) -> dict[PurePosixPath, edge_impulse.Clip]:
        clips: dict[PurePosixPath, edge_impulse.Clip] = {}
        for member in self.members:
            if member.name.name in edge_impulse.LABEL_FILES:
                with suppress(InputError):
                    clips |= edge_impulse.read_labels(member)
        return clips

    def _array_tables(self, member: Member) -> list[Table]:
        others = []
        if twin := self._others.get(_without_format(member.name)):
            with suppress(InputError):  # which is told when its own turn comes
                others = formats.open_tables(twin, self.mapping.for_file(twin.name), Notes())
        if not all(map(_is_sidecar, others)):
            raise NoTableError("named like a recording in another format", is_expected=True)
        return array_tables.open_tables(member, self._find_arrays)

    @cached_property
    def _others(self) -> dict[tuple[str, ...], Member]:
        others = (m for m in self.members if m.name.suffix.lower() not in array_files.SUFFIXES)
        return {_without_format(member.name): member for member in others}

    @cached_property
    def _find_arrays(self) -> Callable[[Member], list[array_tables.Arrays]]:
        return lru_cache(1)(array_tables.find_arrays)  # a file's tables are read in turn


def _without_format(name: PurePosixPath) -> tuple[str, ...]:
    """What `csv/anna.csv` and `mat/anna.mat` share."""
    return tuple(part for part in name.with_suffix("").parts if f".{part.lower()}" not in SUFFIXES)


def _is_sidecar(table: Table) -> bool:
    """Whether a table holds labels or metadata, to which each recording's folder may link."""
    rows = [[cell for cell in row if cell[:1].isalpha()] for row in table.head[:20]]
    has_axes = any(sum(names.read_name(c[:200]).role == "axis" for c in row) > 2 for row in rows)
    return not has_axes and any(len(row) > 1 for row in rows)


@contextmanager
def find(
    path: Path, mapping_file: Path | None, rate_hz: float | None, bridge_s: float | None
) -> Iterator[Found]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a file, a folder or a zip of recordings.")
    remove_abandoned()
    with ExitStack() as stack:
        is_lone = not path.is_dir() and not is_archive(path)
        folder = path.resolve().parent if is_lone else path.resolve()
        listing = folders.list_folder(path) if path.is_dir() else folders.Listing([], set(), [])
        if is_archive(path):
            listed = stack.enter_context(open_source(path))
        elif is_lone:
            listed = [file_member(path)]
        else:
            inside = ((f, PurePosixPath(f.relative_to(path).as_posix())) for f in listing.files)
            listed = [file_member(file, name) for file, name in inside if not _is_hidden(name)]
        if len(listed) > limits.MAX_FILES:
            raise InputError(
                f"{path} holds {len(listed):,} files, and the limit is {limits.MAX_FILES:,}. "
                "Give a folder with only the recordings."
            )
        members = _unpacked(listed, [limits.MAX_BYTES])
        near = [] if path.is_dir() else _near(path.parent)
        own = load_mapping(mapping_file, [*members, *near], rate_hz, bridge_s)
        members, own = label_files.with_named_table(members, own, path, mapping_file)
        readable, passed_over = _sorted_out(members, own, is_lone=is_lone)
        limits.check_size(path, sum(member.size for member in readable), limits.MAX_BYTES)
        metadata = [m for m in near if is_lone and m.name.name.lower() == "metadata.csv"]
        labels = label_files.beside(path, SUFFIXES) if is_lone and not own.label_table else []
        yield Found(
            readable,
            [*metadata, *(member for member in labels if not own.for_file(member.name).skip)],
            folder.with_suffix("").parts[1:] if is_archive(path) else folder.parts[1:],
            own,
            [*listing.passed_over, *passed_over],
            listing.repeats,
        )


def _sorted_out(
    members: list[Member], own: MappingFile, *, is_lone: bool
) -> tuple[list[Member], list[tuple[str, str]]]:
    """The members to open, and the location of each other one with the reason."""
    readable, passed_over = [], []
    for member in members:
        suffix = member.name.suffix.lower()
        if own.for_file(member.name).skip:
            passed_over.append((member.location, "that the mapping skips"))
        elif suffix in UNREAD_SUFFIXES:
            raise InputError(
                f"{member.location} has a format that is not read. Save it as xlsx or CSV."
            )
        elif suffix in UNREAD_RECORDINGS:
            passed_over.append((member.location, UNREAD_RECORDINGS[suffix]))
        elif is_lone or suffix in SUFFIXES or member.name.name in edge_impulse.LABEL_FILES:
            readable.append(member)
        elif not _is_mapping(member):
            passed_over.append((member.location, "of a kind that is not read"))
    doubtful = [m for m in readable if m.name.suffix.lower() in DOUBTFUL_SUFFIXES]
    if 2 * sum(m.size for m in doubtful) < sum(m.size for m in readable):
        readable = [m for m in readable if m.name.suffix.lower() not in DOUBTFUL_SUFFIXES]
        passed_over += [(m.location, "that look like logs beside the data") for m in doubtful]
    return readable, passed_over


def _is_hidden(name: PurePosixPath) -> bool:
    hiding = (".", "~$", "__MACOSX")
    return any(part.startswith(hiding) and part.strip(".") for part in name.parts)


def _is_mapping(member: Member) -> bool:
    return member.name.name.lower() in (mapping.FILE_NAME, "mapping.yml")


def _near(folder: Path) -> list[Member]:
    names = mapping.FILE_NAME, "Metadata.csv"
    return [file_member(folder / name) for name in names if (folder / name).is_file()]


def _unpacked(members: list[Member], room: list[int], depth: int = 0) -> list[Member]:
    """The files, with each .gz unpacked and each zip opened as a folder.

    `room` holds the number of bytes that all of them may still unpack to.
    """
    found = []
    for member in members:
        if _is_hidden(member.name):
            continue
        if member.name.suffix.lower() == ".gz" and member.name.stem.lower().endswith(SUFFIXES):
            member = gunzipped(member)
        is_zip = member.name.suffix.lower() == ".zip"
        if member.packed_size is not None and (is_zip or member.name.suffix.lower() in SUFFIXES):
            limits.check_expansion(member.location, member.size, member.packed_size)
            room[0] -= member.size
            limits.check_size(
                f"The archive of {member.location}", limits.MAX_BYTES - room[0], limits.MAX_BYTES
            )
        if not is_zip:
            found.append(member)
        elif depth >= MAX_NESTING:
            raise InputError(
                f"{member.location} is nested over {MAX_NESTING} zips deep. Unpack it."
            )
        else:
            inside = _unpacked(open_zip(member, limits.MAX_FILE_BYTES), room, depth + 1)
            found += [replace(m, name=_inside(member.name, m.name)) for m in inside]
    return found


def _inside(archive: PurePosixPath, name: PurePosixPath) -> PurePosixPath:
    parts = name.parts[1:] if name.parts[0] in (archive.stem, "/") else name.parts
    return archive.with_suffix("").joinpath(*parts)


def load_mapping(
    given: Path | None, members: list[Member], rate_hz: float | None, bridge_s: float | None
) -> MappingFile:
    """The mapping file, with `rate_hz` and `bridge_s` in place of its own where they are given."""
    if given is not None and not given.is_file():
        raise InputError(f"The mapping file {given} does not exist. Check the path.")
    named = list(filter(_is_mapping, members))
    depth = min((len(member.name.parts) for member in named), default=0)
    if not given and (
        deeper := [m for m in named if len(m.name.parts) > min(depth, 2)] or named[2:]
    ):
        raise InputError(
            f"{deeper[0].location} would not be read: there is one mapping file, at the top. "
            "Move its settings there, under `files`."
        )
    member = file_member(given) if given else next(iter(named), None)
    own = read_mapping(member) if member else MappingFile()
    settings = {
        "rate_hz": None if rate_hz is None else limits.checked_rate(rate_hz),
        "bridge_s": bridge_s,
    }
    return own.model_copy(update={k: value for k, value in settings.items() if value is not None})
