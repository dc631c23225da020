"""Parsed recordings, kept as memory-mapped arrays so that text is parsed only once."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

import platformdirs

from har import terminal
from har.datasets import mapped
from har.datasets.reader import Reader
from har.datasets.source import Member
from har.recording import Dataset


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or platformdirs.user_cache_dir()) / "har"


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
        terminal.warn(
            f"Could not cache the recordings in {folder.parent} ({error.strerror}). "
            "Set XDG_CACHE_HOME to a writable folder to start faster."
        )
    return dataset
