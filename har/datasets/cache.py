"""Parsed recordings, kept as memory-mapped arrays so that text is parsed only once."""

import hashlib
import json
import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from har import __version__
from har.datasets import mapped
from har.datasets.reader import Reader
from har.datasets.source import Member
from har.recording import Dataset

logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or platformdirs.user_cache_dir()) / "har"


def scratch_folder() -> Path | None:
    """The folder for large temporary files, or None if it is read-only.

    It is the cache, as the system's temporary folder may be in memory.
    """
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return cache_folder() if os.access(cache_folder(), os.W_OK) else None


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
    try:
        return mapped.read(folder, verify=True)
    except mapped.FAULTS:
        pass  # missing or damaged: the source files are the truth
    dataset = reader.parse(members)
    try:
        mapped.write(folder, dataset)
    except OSError as error:
        logger.warning(
            f"Could not cache the recordings in {folder.parent} ({error.strerror}). "
            "Set XDG_CACHE_HOME to a writable folder to start faster."
        )
    return dataset
