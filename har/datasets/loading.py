"""From a dataset's name to its recordings."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock

from har import plugins
from har.data import store
from har.data.cache import cache_folder, cached_at, caching, remove_abandoned
from har.data.recording import Dataset
from har.data.selecting import (
    ClassChoice,
    choose_channels,
    choose_classes,
    keep_channels,
    label_the_rest,
)
from har.datasets import demo, described
from har.datasets.download import DownloadError, download
from har.datasets.notes import few_decisions, few_warnings
from har.datasets.reader import Reader
from har.errors import DataUnavailableError, InputError
from har.importer.source import Member, archive_suffix, is_archive, open_source

logger = logging.getLogger(__name__)

# The published datasets: each is described in YAML, or read by the module of its name.
READERS: dict[str, Reader] = described.readers() | {
    name: plugins.load("datasets", name, "dataset.name")
    for name in (
        "sbhar",
        "actrectut",
        "dlr",
        "dsads",
        "motionsense",
        "realworld",
        "stuttgart",
        "ulift",
        "wisdm",
    )
}


def reader_of(name: str, setting: str) -> Reader:
    reader: Reader = READERS.get(name) or plugins.load("datasets", name, setting)
    return reader


def load_dataset(
    name: str,
    *,
    path: str | None = None,
    url: str | None = None,
    classes: ClassChoice = None,
    sensors: Sequence[str] | None = None,
    placements: Sequence[str] | None = None,
    mapping: str | None = None,
    rate_hz: float | None = None,
    bridge_s: float | None = None,
    unlabelled: str | None = None,
    key: str = "dataset",
    needs_subjects: bool = True,
) -> Dataset:
    """Read `path`, or else the data folder; download only where no path was given.

    `key` is the section of the settings that the arguments came from, for messages.
    """
    if name == "csv":
        from har.importer.dataset import Selection, import_study  # it takes a while to load

        if path is None:
            raise InputError(f"{key}=csv needs your recordings. Set {key}.path=FOLDER.")
        dataset, inferred, warnings = import_study(
            Path(path).expanduser(),
            "train" if needs_subjects else "read",
            Selection(sensors, placements, key),
            Path(mapping).expanduser() if mapping else None,
            rate_hz,
            bridge_s=bridge_s,
        )
        _tell(dataset, path, inferred, warnings)
        return label_the_rest(choose_classes(dataset, classes, {}, key), unlabelled)
    if name == "demo":
        if path or url:
            raise InputError(f"{key}=demo is simulated. Leave out {key}.path and {key}.url.")
        channels = choose_channels(demo.CHANNELS, sensors, placements, key)
        dataset = choose_classes(keep_channels(demo.simulate(), channels), classes, {}, key)
        return label_the_rest(dataset, unlabelled)
    whole = reader_of(name, f"{key}.name")
    channels = choose_channels(whole.channels, sensors, placements, key)
    reader = whole.narrowed(channels)
    if path is None:
        dataset = _from_data_folder(name, reader, url or reader.url, key)
    else:
        dataset = _from_path(name, reader, Path(path).expanduser(), key)
    dataset = choose_classes(keep_channels(dataset, channels), classes, reader.groupings, key)
    return label_the_rest(dataset, unlabelled)


def sources_of(
    name: str, path: str | Path | None = None, mapping: str | Path | None = None
) -> list[Path | None]:
    """Where a dataset lies, for `privacy.keep_private`. A published one has no secret."""
    if path:
        return [Path(place).expanduser() for place in (path, mapping) if place]
    if name == "demo" or name in READERS:
        return []
    folder = Path(os.environ.get("HAR_DATA_DIR") or cache_folder() / "data").expanduser() / name
    return [folder if name != "csv" and folder.exists() else None]


def _tell(dataset: Dataset, path: str, inferred: Sequence[str], warnings: Sequence[str]) -> None:
    people = f"{len(dataset.subjects)} people" if dataset.subjects[1:] else "one person"
    logger.info(f"Read {len(dataset.recordings)} recordings of {people} from {path}")
    for line in few_decisions(inferred):
        logger.info(f"  {line}")
    for line in few_warnings(warnings):
        logger.warning(line)


def _from_path(name: str, reader: Reader, path: Path, key: str) -> Dataset:
    if not path.exists():
        or_download = f", or leave {key}.path out to download {reader.title}" if reader.url else ""
        raise InputError(
            f"{key}.path: {path} does not exist. "
            f"Give the archive or its unpacked folder{or_download}."
        )
    if dataset := _read_if_there(name, reader, path):
        return dataset
    raise InputError(
        f"{key}.path: {path} does not hold {reader.title}. "
        f"Give an archive or a folder that contains {reader.layout}."
    )


def _read_if_there(name: str, reader: Reader, place: Path) -> Dataset | None:
    if not place.exists():
        return None
    archives = sorted(filter(is_archive, place.iterdir())) if place.is_dir() else []
    damage = None
    for source in [place, *archives]:
        recognised = False
        try:
            with open_source(source) as members:
                if recognised := reader.recognises(members):
                    return parse_once(name, reader, members)
        except InputError as error:
            if recognised:
                raise
            damage = error  # another archive may still be whole
    if damage:
        raise damage
    return None


def data_folders(name: str) -> list[Path]:
    """Where a published dataset is looked for, in that order."""
    places = [cache_folder() / "data" / name]
    if configured := os.environ.get("HAR_DATA_DIR"):
        places.insert(0, Path(configured).expanduser() / name)
    return places


def _from_data_folder(name: str, reader: Reader, url: str | None, key: str) -> Dataset:
    places = data_folders(name)
    for place in places:
        if dataset := _read_if_there(name, reader, place):
            return dataset
    place = next(filter(_can_write, places), places[-1])
    if url is None:
        raise DataUnavailableError(
            f"{reader.title} is not in {place}, and has no lasting address to download it from. "
            f"Get it from {reader.homepage} and put it in that folder, or set {key}.path to your "
            f"copy, or {key}.url to a mirror."
        )
    place.mkdir(parents=True, exist_ok=True)
    with FileLock(place / ".download.lock"):
        # Another command may have fetched it while this one waited.
        return _read_if_there(name, reader, place) or _fetch(name, reader, url, place, key)


def _can_write(folder: Path) -> bool:
    return os.access(next(f for f in (folder, *folder.parents) if f.exists()), os.W_OK)


def _fetch(name: str, reader: Reader, url: str, place: Path, key: str) -> Dataset:
    if not url.startswith(("http://", "https://")):
        raise InputError(
            f"{key}.url must start with http:// or https://. For a file on this "
            f"machine, use {key}.path."
        )
    way_out = (
        f"Try again, or download {reader.url or url} yourself and put it in {place}. "
        f"To try har on simulated data, use {key}=demo."
    )
    partial = place / f".{name}.part"
    logger.info(f"Downloading {reader.title} from {urlsplit(url).hostname} to {place}")
    try:
        checksum = download(url, partial, reader.title)
    except DownloadError as error:
        raise DataUnavailableError(
            f"{reader.title} is not in {place}, and the download failed: {error}. {way_out}"
        ) from error
    archive = place / f"{name}{archive_suffix(partial)}"
    doubtful = reader.sha256 not in (None, checksum)
    if not doubtful and _holds(reader, partial):
        # Kept before it is parsed: one refused file must not cost a download of gigabytes.
        return _from_path(name, reader, partial.replace(archive), key)
    try:
        dataset = _from_path(name, reader, partial, key)
    except InputError as error:
        partial.unlink()
        raise DataUnavailableError(
            f"What the server sent is not a whole {reader.title} archive. {way_out}"
        ) from error
    partial.replace(archive)
    logger.warning(
        f"{archive} does not have the checksum that we know (its SHA-256 is {checksum}). "
        f"It has the structure of {reader.title}, with {len(dataset.recordings)} recordings "
        f"of {len(dataset.subjects)} people, so it is used."
    )
    return dataset


def _holds(reader: Reader, archive: Path) -> bool:
    try:
        with open_source(archive) as members:
            return reader.recognises(members)
    except InputError:
        return False


def parse_once(name: str, reader: Reader, members: Sequence[Member]) -> Dataset:
    sources = [(str(member.name), member.size, member.stamp) for member in members]
    slot = name, reader.channels, [member.location for member in members[:1]]
    folder = cached_at("parsed", slot, (reader.version, sources))
    remove_abandoned()
    try:
        return store.read(folder, verify=True)
    except store.FAULTS:
        pass  # missing or damaged: the source files are the truth
    dataset = reader.parse(members)
    try:
        with caching(folder) as scratch:
            store.write(scratch, dataset)
    except OSError as error:
        logger.warning(
            f"Could not cache the recordings in {folder.parent} ({error.strerror}). "
            "Set XDG_CACHE_HOME to a writable folder to start faster."
        )
    return dataset
