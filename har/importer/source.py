"""A dataset's files as bytes, text or numbers, read in place from a folder or an archive."""

import gzip
import io
import math
import re
import shutil
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

import numpy as np
from charset_normalizer import from_bytes
from numpy.typing import NDArray

from har.errors import InputError

ARCHIVE_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
MAX_FILE_BYTES = 256 * 2**20
MAX_NESTING = 3  # zips inside the archive or folder that was given
RESTORE = "Restore the dataset's original files."

GZIP_MAGIC = b"\x1f\x8b"
_UTF8_NAME = 0x800
_ARCHIVE_FAULTS = (
    zipfile.BadZipFile,
    tarfile.TarError,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    RuntimeError,
)


@dataclass(frozen=True)
class Member:
    name: PurePosixPath
    location: str  # for messages
    size: int
    stamp: float  # changes when the content does: a checksum or a modification time
    _open: Callable[[], AbstractContextManager[IO[bytes]]]
    packed_size: int | None = None  # inside an archive

    def read(self) -> bytes:
        _check_size(self.location, self.size)
        with self.opened() as file:
            return file.read()

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with _reporting_damage(self.location), self._open() as file:
            yield file


def file_member(file: Path, name: PurePosixPath | None = None) -> Member:
    stat, name = file.stat(), name or PurePosixPath(file.name)
    changed = max(stat.st_mtime_ns, stat.st_ctime_ns)  # a copy may keep an older file's mtime
    return Member(name, str(file), stat.st_size, changed, lambda: file.open("rb"))


def gunzipped(member: Member) -> Member:
    """The file inside a .gz. Its size is what the .gz says, which wraps at 4 GiB."""

    @contextmanager
    def unpacking() -> Iterator[IO[bytes]]:
        with member.opened() as file, gzip.open(file) as unpacked:
            yield cast(IO[bytes], unpacked)

    with member.opened() as file:
        if file.read(2) != GZIP_MAGIC:
            raise gzip.BadGzipFile
        file.seek(max(member.size - 4, 0))
        size = max(int.from_bytes(file.read(4), "little"), member.size)
    name = member.name.with_suffix("")
    return replace(member, name=name, size=size, _open=unpacking, packed_size=member.size)


def is_archive(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith(ARCHIVE_SUFFIXES) and path.name[0] != "."


def archive_suffix(path: Path) -> str:
    """An archive's suffix, judged by content, since a mirror's address may say nothing.

    `.tar` is read however it is compressed.
    """
    if _is_zip(path):
        return ".zip"
    with path.open("rb") as file:
        return ".tar.gz" if file.read(2) == GZIP_MAGIC else ".tar"


@contextmanager
def open_source(path: Path) -> Iterator[list[Member]]:
    """The files in a folder or an archive, without those that macOS adds."""
    with ExitStack() as stack:
        with _reporting_damage(str(path)):
            members = list(_list(path, stack))
        yield list(filter(_is_content, members))


def open_zip(archive: Member, max_bytes: int | None = None) -> list[Member]:
    """The files in a zip that is itself a member. A large one is copied to a temporary file."""
    _check_size(archive.location, archive.size, max_bytes)
    copy = tempfile.TemporaryFile() if archive.size > MAX_FILE_BYTES else io.BytesIO()  # noqa: SIM115
    with archive.opened() as file:
        shutil.copyfileobj(file, copy)
        zipped = zipfile.ZipFile(copy)
    return list(filter(_is_content, _list_zip(zipped, archive.location)))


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
    _check_size(f"What {archive.location} holds in zips", sum(member.size for member in zips))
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


def _is_content(member: Member) -> bool:
    return member.name.name[:1] != "." and "__MACOSX" not in member.name.parts


def _check_size(what: str, size: int, limit: int | None = None) -> None:
    if size > (limit := limit or MAX_FILE_BYTES):
        raise InputError(
            f"{what} has {size // 2**20} MiB, and the limit for one file is "
            f"{limit // 2**20} MiB. Check that this is the right dataset."
        )


def _is_zip(path: Path) -> bool:
    """Whether a file is a zip. `is_zipfile` alone also accepts a tar whose last file is a zip."""
    return zipfile.is_zipfile(path) and not tarfile.is_tarfile(path)


def _list(path: Path, stack: ExitStack) -> Iterator[Member]:
    if path.is_dir():
        for file in sorted(filter(Path.is_file, path.rglob("*"))):
            yield file_member(file, PurePosixPath(file.relative_to(path).as_posix()))
    elif _is_zip(path):
        yield from _list_zip(stack.enter_context(zipfile.ZipFile(path)), str(path))
    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        for item in filter(tarfile.TarInfo.isfile, tar.getmembers()):
            name, opener, stat = (
                PurePosixPath(item.name),
                partial(_open_tar, tar, item),
                path.stat(),
            )
            yield Member(name, f"{path}: {name}", item.size, stat.st_mtime_ns, opener, stat.st_size)


def _list_zip(zipped: zipfile.ZipFile, location: str) -> Iterator[Member]:
    for entry in zipped.infolist():
        if not entry.is_dir():
            name, opener = _zip_name(entry), partial(zipped.open, entry)
            where = f"{location}: {name}"
            yield Member(name, where, entry.file_size, entry.CRC, opener, entry.compress_size)


def _zip_name(entry: zipfile.ZipInfo) -> PurePosixPath:
    name = entry.filename
    if not entry.flag_bits & _UTF8_NAME:
        with suppress(UnicodeError):  # macOS writes UTF-8 without saying so
            name = name.encode("cp437").decode()
    return PurePosixPath(name.replace("\\", "/"))


def _open_tar(tar: tarfile.TarFile, item: tarfile.TarInfo) -> IO[bytes]:
    return tar.extractfile(item) or io.BytesIO()


@contextmanager
def _reporting_damage(location: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_FAULTS as error:
        raise InputError(
            f"{location} is damaged, cut short or not a plain zip, tar or gzip archive. "
            "Delete the archive and fetch it again."
        ) from error


# Among all encodings, one accented header above a million numbers would pass for dozens.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]


def find_encoding(content: bytes, location: str) -> str:
    match = from_bytes(content, cp_isolation=ENCODINGS).best()
    if match is None:
        raise InputError(
            f"{location} is not text in an encoding that can be told. Save it as UTF-8."
        )
    return match.encoding


def decode(content: bytes, location: str) -> str:
    return content.decode(find_encoding(content, location)).removeprefix("\ufeff")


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
        fields = line.split(delimiter)
        if line.strip() and (len(fields) != n_columns or not all(map(_is_finite, fields))):
            return (
                f", line {number}: expected {n_columns} numbers separated by {separator}, "
                f"found {line[:60]!r}"
            )
    return ": no rows of numbers were found"


def _is_finite(field: str) -> bool:
    try:
        return math.isfinite(float(field))
    except ValueError:
        return False
