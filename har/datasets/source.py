"""A dataset's files, read in place from a folder, a zip or a tar archive."""

import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from har.errors import InputError

ARCHIVE_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
MAX_FILE_BYTES = 256 * 2**20

_ARCHIVE_FAULTS = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError)


@dataclass(frozen=True)
class Member:
    name: PurePosixPath
    location: str  # for messages
    size: int
    stamp: float  # changes when the content does: a checksum or a modification time
    _read: Callable[[], bytes]

    def read(self) -> bytes:
        if self.size > MAX_FILE_BYTES:
            raise InputError(
                f"{self.location} has {self.size // 2**20} MiB, and the limit for one file is "
                f"{MAX_FILE_BYTES // 2**20} MiB. Check that this is the right dataset."
            )
        with _reporting_damage(self.location):
            return self._read()


def is_archive(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith(ARCHIVE_SUFFIXES) and path.name[0] != "."


@contextmanager
def open_source(path: Path) -> Iterator[list[Member]]:
    """The files in a folder or an archive, without those that macOS adds."""
    with ExitStack() as stack:
        with _reporting_damage(str(path)):
            members = list(_list(path, stack))
        yield [m for m in members if m.name.name[:1] != "." and "__MACOSX" not in m.name.parts]


def _list(path: Path, stack: ExitStack) -> Iterator[Member]:
    if path.is_dir():
        for file in sorted(filter(Path.is_file, path.rglob("*"))):
            name, stat = PurePosixPath(file.relative_to(path).as_posix()), file.stat()
            yield Member(name, str(file), stat.st_size, stat.st_mtime_ns, file.read_bytes)
    elif zipfile.is_zipfile(path):
        zipped = stack.enter_context(zipfile.ZipFile(path))
        for entry in zipped.infolist():
            if not entry.is_dir():
                name = PurePosixPath(entry.filename.replace("\\", "/"))
                read = partial(zipped.read, entry)
                yield Member(name, f"{path}: {name}", entry.file_size, entry.CRC, read)
    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        for item in filter(tarfile.TarInfo.isfile, tar.getmembers()):
            name, read = PurePosixPath(item.name), partial(_read_tar, tar, item)
            yield Member(name, f"{path}: {name}", item.size, path.stat().st_mtime_ns, read)


def _read_tar(tar: tarfile.TarFile, item: tarfile.TarInfo) -> bytes:
    file = tar.extractfile(item)
    return file.read() if file else b""


@contextmanager
def _reporting_damage(location: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_FAULTS as error:
        raise InputError(
            f"{location} is damaged, cut short or not a plain zip or tar archive. "
            "Delete the archive and fetch it again."
        ) from error
