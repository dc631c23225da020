"""From a dataset's name to its recordings."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock

from har import terminal
from har.datasets import demo, sbhar
from har.datasets.cache import cache_folder, parse_once
from har.datasets.classes import ClassChoice, choose_classes
from har.datasets.download import DownloadError, download
from har.datasets.reader import Reader
from har.datasets.source import is_archive, open_source
from har.errors import DataUnavailableError, InputError, unknown_name
from har.recording import Dataset

READERS = {"sbhar": sbhar.READER}


def load_dataset(
    name: str, *, path: str | None = None, url: str | None = None, classes: ClassChoice = None
) -> Dataset:
    """Read `path`, or else the data folder; download only where no path was given."""
    if name == "demo":
        if path or url:
            raise InputError("dataset=demo is simulated. Leave out dataset.path and dataset.url.")
        return choose_classes(demo.simulate(), classes, {})
    if name not in READERS:
        raise unknown_name("dataset.name", name, [*READERS, "demo"])
    reader = READERS[name]
    if path is None:
        dataset = _from_data_folder(name, reader, url or reader.url)
    else:
        dataset = _from_path(name, reader, Path(path).expanduser())
    return choose_classes(dataset, classes, reader.groupings)


def _from_path(name: str, reader: Reader, path: Path) -> Dataset:
    if not path.exists():
        raise InputError(
            f"dataset.path: {path} does not exist. Give the archive or its unpacked folder, "
            f"or leave dataset.path out to download {reader.title}."
        )
    if dataset := _read_if_there(name, reader, path):
        return dataset
    raise InputError(
        f"dataset.path: {path} does not hold {reader.title}. "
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


def _from_data_folder(name: str, reader: Reader, url: str) -> Dataset:
    places = [cache_folder() / "data" / name]
    if configured := os.environ.get("HAR_DATA_DIR"):
        places.insert(0, Path(configured).expanduser() / name)
    for place in places:
        if dataset := _read_if_there(name, reader, place):
            return dataset
    place = next(filter(_can_write, places), places[-1])
    place.mkdir(parents=True, exist_ok=True)
    with FileLock(place / ".download.lock"):
        # Another command may have fetched it while this one waited.
        return _read_if_there(name, reader, place) or _fetch(name, reader, url, place)


def _can_write(folder: Path) -> bool:
    return os.access(next(f for f in (folder, *folder.parents) if f.exists()), os.W_OK)


def _fetch(name: str, reader: Reader, url: str, place: Path) -> Dataset:
    if not url.startswith(("http://", "https://")):
        raise InputError(
            "dataset.url must start with http:// or https://. For a file on this "
            "machine, use dataset.path."
        )
    way_out = (
        f"Try again, or download {reader.url} yourself and put it in {place}. "
        "To try har on simulated data, use dataset=demo."
    )
    partial = place / f".{name}.part"
    terminal.say(f"Downloading {reader.title} from {urlsplit(url).hostname} to {place}")
    try:
        checksum = download(url, partial, reader.title)
    except DownloadError as error:
        raise DataUnavailableError(
            f"{reader.title} is not in {place}, and the download failed: {error}. {way_out}"
        ) from error
    try:
        dataset = _from_path(name, reader, partial)
    except InputError as error:
        partial.unlink()
        raise DataUnavailableError(
            f"What the server sent is not a whole {reader.title} archive. {way_out}"
        ) from error
    archive = partial.replace(place / f"{name}.zip")
    if checksum != reader.sha256:
        terminal.warn(
            f"{archive} does not have the checksum that we know (its SHA-256 is {checksum}). "
            f"It has the structure of {reader.title}, with {len(dataset.recordings)} recordings "
            f"of {len(dataset.subjects)} people, so it is used."
        )
    return dataset
