"""Parsed recordings, kept as memory-mapped arrays so that text is parsed only once."""

import hashlib
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs
from filelock import FileLock

from har import __version__, files, privacy
from har.datasets import mapped
from har.datasets.reader import Reader
from har.datasets.source import Member
from har.errors import HarError
from har.recording import Dataset

logger = logging.getLogger(__name__)

TEMP_PREFIX = "har-import-"
LOCK = ".lock"


def cache_folder() -> Path:
    """The cache, which may be missing or read-only."""
    with suppress(OSError):
        return own_cache()
    return _place()


def own_cache() -> Path:
    """The cache, closed to other users. Raises OSError if it cannot be made so."""
    (folder := _place()).mkdir(0o700, parents=True, exist_ok=True)
    privacy.close(folder, privacy.GROUP_AND_OTHERS)
    return folder


def _place() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or platformdirs.user_cache_dir()) / "har"


@contextmanager
def caching(folder: Path) -> Iterator[Path]:
    """Yield a path that becomes `folder`, in the cache, once the block has succeeded."""
    own_cache()
    folder.parent.mkdir(exist_ok=True)
    with _locked_folder(files.SCRATCH_PREFIX, folder.parent) as scratch:
        yield scratch / folder.name
        files.remove(folder)
        files.when_unlocked(lambda: (scratch / folder.name).replace(folder))


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private folder for signal that is not kept."""
    try:
        with _locked_folder(TEMP_PREFIX, None) as folder:
            yield folder
    except OSError as error:
        if error.filename and TEMP_PREFIX not in str(error.filename):
            raise  # of a file that was being read
        raise no_room(error) from error


def no_room(error: OSError) -> HarError:
    return HarError(
        f"Could not write a temporary copy of the signal to {tempfile.gettempdir()} "
        f"({error.strerror}). Set TMPDIR to a folder on a disk with room."
    )


@contextmanager
def _locked_folder(prefix: str, parent: Path | None) -> Iterator[Path]:
    """Its lock tells a living import from a killed one, also on another machine."""
    with (
        tempfile.TemporaryDirectory(prefix=prefix, dir=parent) as folder,
        FileLock(Path(folder, LOCK)),
    ):
        yield Path(folder)


def remove_abandoned() -> None:
    """Delete the signal that killed imports have left, and close a cache that is open."""
    places = [(cache_folder() / name, files.SCRATCH_PREFIX) for name in ("imported", "parsed")]
    for place, prefix in (*places, (Path(tempfile.gettempdir()), TEMP_PREFIX)):
        for folder in place.glob(f"{prefix}*"):
            with suppress(OSError):  # it is locked, or another user's
                # An empty one may be about to be locked.
                if not folder.is_symlink() and set(os.listdir(folder)) - {LOCK}:
                    FileLock(folder / LOCK).acquire(timeout=0).lock.release()
                    shutil.rmtree(folder)


@cache
def importer_version() -> str:
    """A hash of the code that reads users' files, so that no change to it meets an old cache."""
    here = Path(__file__).parent
    code = [here / "timestamps.py", here / "text.py", *sorted(here.glob("importer/*.py"))]
    return hashlib.sha256(b"".join([__version__.encode(), *map(Path.read_bytes, code)])).hexdigest()


def parse_once(name: str, reader: Reader, members: Sequence[Member]) -> Dataset:
    sources = [(str(member.name), member.size, member.stamp) for member in members]
    stamps = [mapped.FORMAT, reader.version, reader.channels, sources]
    key = hashlib.sha256(json.dumps(stamps).encode()).hexdigest()[:16]
    folder = cache_folder() / "parsed" / f"{name}-{key}"
    remove_abandoned()
    try:
        return mapped.read(folder, verify=True)
    except mapped.FAULTS:
        pass  # missing or damaged: the source files are the truth
    dataset = reader.parse(members)
    try:
        with caching(folder) as scratch:
            mapped.write(scratch, dataset)
    except OSError as error:
        logger.warning(
            f"Could not cache the recordings in {folder.parent} ({error.strerror}). "
            "Set XDG_CACHE_HOME to a writable folder to start faster."
        )
    return dataset
