"""Parsed recordings, kept as memory-mapped arrays so that text is parsed only once."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Literal, get_args

import platformdirs
from filelock import FileLock

from har import __version__, files, privacy

TEMP_PREFIX = "har-import-"
LOCK = ".lock"
Kind = Literal["imported", "parsed"]  # users' studies, and published datasets
PACKAGE = Path(__file__).parents[1]
READING_CODE = ("data/**/*.py", "datasets/**/*.py", "importer/**/*.py", "signals/resample.py")


@cache
def reading_version() -> str:
    """A hash of all the code that reads files, so that no change to it meets an old cache."""
    code = sorted(path for pattern in READING_CODE for path in PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join([__version__.encode(), *map(Path.read_bytes, code)])).hexdigest()


def cache_folder() -> Path:
    """The cache, which may be missing or read-only."""
    with suppress(OSError):
        return _own_cache()
    return _place()


def _own_cache() -> Path:
    """The cache, closed to other users. Raises OSError if it cannot be made so."""
    (folder := _place()).mkdir(0o700, parents=True, exist_ok=True)
    privacy.close(folder, privacy.GROUP_AND_OTHERS)
    return folder


def _place() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or platformdirs.user_cache_dir()) / "har"


def cached_at(kind: Kind, slot: object, content: object) -> Path:
    """The folder, named SLOT-CONTENT, of what this code reads from `content`.

    A slot says which data is meant, and holds only its latest content.
    """
    parts = slot, (content, reading_version())
    digests = (hashlib.sha256(ascii(part).encode()).hexdigest()[:16] for part in parts)
    return cache_folder() / kind / "-".join(digests)


@contextmanager
def caching(folder: Path) -> Iterator[Path]:
    """Yield a path that becomes `folder`, from `cached_at`, once the block has succeeded."""
    _own_cache()
    folder.parent.mkdir(exist_ok=True)
    for outdated in set(folder.parent.glob(f"{folder.name.partition('-')[0]}-*")) - {folder}:
        shutil.rmtree(outdated, ignore_errors=True)
    with _locked_folder(files.SCRATCH_PREFIX, folder.parent) as scratch:
        yield scratch / folder.name
        files.remove(folder)
        files.when_unlocked(lambda: (scratch / folder.name).replace(folder))


def temporary_folder() -> AbstractContextManager[Path]:
    """A private folder, for a copy of a user's file that a library can only open by its name."""
    return _locked_folder(TEMP_PREFIX, None)


@contextmanager
def _locked_folder(prefix: str, parent: Path | None) -> Iterator[Path]:
    """A scratch folder whose lock tells a living import from a killed one, on any machine."""
    with (
        tempfile.TemporaryDirectory(prefix=prefix, dir=parent) as folder,
        FileLock(Path(folder, LOCK)),
    ):
        yield Path(folder)


def remove_abandoned() -> None:
    """Delete the signal that killed imports have left, and close a cache that is open."""
    places = [(cache_folder() / name, files.SCRATCH_PREFIX) for name in get_args(Kind)]
    for place, prefix in (*places, (Path(tempfile.gettempdir()), TEMP_PREFIX)):
        for folder in place.glob(f"{prefix}*"):
            with suppress(OSError):  # it is locked, or another user's
                # An empty one may be about to be locked.
                if not folder.is_symlink() and set(os.listdir(folder)) - {LOCK}:
                    FileLock(folder / LOCK).acquire(timeout=0).lock.release()
                    shutil.rmtree(folder)
