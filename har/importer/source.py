"""Files as bytes or text, read in place from a folder or an archive."""

import gzip
import io
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from charset_normalizer import from_bytes

from har.errors import InputError
from har.importer.folders import list_folder

ARCHIVE_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
MAX_FILE_BYTES = 256 * 2**20
MAX_NESTING = 3  # zips inside the archive or folder that was given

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
        check_size(self.location, self.size)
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
    check_size(archive.location, archive.size, max_bytes)
    copy = tempfile.TemporaryFile() if archive.size > MAX_FILE_BYTES else io.BytesIO()  # noqa: SIM115
    with archive.opened() as file:
        shutil.copyfileobj(file, copy)
        zipped = zipfile.ZipFile(copy)
    return list(filter(_is_content, _list_zip(zipped, archive.location)))


def _is_content(member: Member) -> bool:
    return member.name.name[:1] != "." and "__MACOSX" not in member.name.parts


def check_size(what: str, size: int, limit: int | None = None) -> None:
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
        for file in list_folder(path).files:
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
    # The best first, but UTF-8's minus sign looks no worse to it as three Western letters.
    matches = from_bytes(content, cp_isolation=ENCODINGS)
    match = max(matches, key=lambda match: match.encoding == "utf_8", default=None)
    if match is None:
        raise InputError(
            f"{location} is not text in an encoding that can be told. Save it as UTF-8."
        )
    return match.encoding


def decode(content: bytes, location: str) -> str:
    return content.decode(find_encoding(content, location)).removeprefix("\ufeff")
