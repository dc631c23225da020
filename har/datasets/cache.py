"""Parsed recordings, kept as memory-mapped arrays so that text is parsed only once."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import platformdirs

from har import files, terminal
from har.datasets.reader import Reader
from har.datasets.source import Member
from har.errors import InputError
from har.recording import Channel, Dataset, Recording

FORMAT = 1


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or platformdirs.user_cache_dir()) / "har"


def parse_once(name: str, reader: Reader, members: Sequence[Member]) -> Dataset:
    sources = [(str(member.name), member.size, member.stamp) for member in members]
    stamps = [FORMAT, reader.version, reader.channels, sources]
    key = hashlib.sha256(json.dumps(stamps).encode()).hexdigest()[:16]
    folder = cache_folder() / "parsed" / f"{name}-{key}"
    try:
        return _read(folder)
    except (OSError, ValueError, EOFError, KeyError, InputError):
        pass  # missing or damaged: the source files are the truth
    dataset = reader.parse(members)
    try:
        _write(folder, dataset)
    except OSError as error:
        terminal.warn(
            f"Could not cache the recordings in {folder.parent} ({error.strerror}). "
            "Set XDG_CACHE_HOME to a writable folder to start faster."
        )
    return dataset


def _write(folder: Path, dataset: Dataset) -> None:
    index = {
        "format": FORMAT,
        "name": dataset.name,
        "classes": dataset.classes,
        "rate_hz": dataset.rate_hz,
        "channels": dataset.channels,
        "official_test_subjects": dataset.official_test_subjects,
        "recordings": [(r.subject, r.name, len(r)) for r in dataset.recordings],
        "fingerprint": dataset.fingerprint(),
    }
    with files.replacing(folder) as scratch:
        files.write_json(scratch / "index.json", index)
        np.save(scratch / "signal.npy", np.concatenate([r.signal for r in dataset.recordings]))
        np.save(scratch / "labels.npy", np.concatenate([r.labels for r in dataset.recordings]))


def _read(folder: Path) -> Dataset:
    index = files.read_json(folder / "index.json", FORMAT)
    signal = np.asarray(np.load(folder / "signal.npy", mmap_mode="r"))
    labels = np.asarray(np.load(folder / "labels.npy", mmap_mode="r"))
    channels = tuple(Channel(*channel) for channel in index["channels"])
    recordings, start = [], 0
    for subject, name, length in index["recordings"]:
        span = slice(start, start + length)
        recordings.append(
            Recording(subject, name, index["rate_hz"], channels, signal[span], labels[span])
        )
        start += length
    test_subjects = tuple(index["official_test_subjects"])
    dataset = Dataset(index["name"], tuple(index["classes"]), tuple(recordings), test_subjects)
    if dataset.fingerprint() != index["fingerprint"]:
        raise ValueError("the cached arrays have changed")
    return dataset
