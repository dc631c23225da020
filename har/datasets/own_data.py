"""`dataset=csv`: a user's files, imported once and then mapped from the cache."""

import hashlib
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from har import files
from har.data import store
from har.data.cache import cache_folder, caching, reading_version
from har.data.recording import Dataset
from har.importer.dataset import Selection, as_dataset, write_dataset
from har.importer.files.finding import Found, find
from har.importer.read import Purpose, Reading
from har.importer.rules.mapping import Device

FORMAT = 1
NOTES = "notes.json"


class Imported(NamedTuple):
    dataset: Dataset
    inferred: Sequence[str]
    warnings: Sequence[str]


def import_path(
    path: Path,
    purpose: Purpose,
    selection: Selection,
    mapping_file: Path | None = None,
    rate_hz: float | None = None,
    trained_on: Sequence[Device] = (),
) -> Imported:
    with find(path, mapping_file, rate_hz) as found:
        folder = _cache_of(path, found, (purpose, bool(trained_on)), selection, trained_on)
        with suppress(*store.FAULTS):  # missing or damaged: the user's files are the truth
            return _read_cache(folder)

        def read() -> Reading:  # anew for each attempt, since writing adds to its notes
            return Reading(str(path), found.mapping, purpose, trained_on).read_files(found)

        try:
            with caching(folder) as scratch:
                reading = read()
                _drop_outdated(folder)
                write_dataset(reading, selection, scratch)
                notes = {"inferred": reading.notes.inferred, "warnings": reading.notes.warnings}
                files.write_json(
                    scratch / NOTES, {"format": FORMAT, "source": str(path.resolve()), **notes}
                )
            return _read_cache(folder)
        except OSError as error:
            unsaved = (
                f"Could not cache the recordings in {cache_folder()} ({error.strerror}). Make "
                "room there, or set XDG_CACHE_HOME to a writable folder, to import only once."
            )
        dataset = as_dataset(reading := read(), selection)
        return Imported(dataset, reading.notes.inferred, [*reading.notes.warnings, unsaved])


def _cache_of(
    path: Path, found: Found, use: object, selection: Selection, trained_on: Sequence[Device]
) -> Path:
    """The cache folder of an import, named SLOT-CONTENT.

    A study has one slot for each choice of sensors, and each use.
    """
    stamps = [(str(m.name), m.size, m.stamp) for m in (*found.members, *found.beside)]
    slot = path.resolve(), use, asdict(selection) | {"key": ""}
    content = (
        str(path),
        stamps,
        found.mapping.as_yaml(),
        trained_on,
        reading_version(),
    )
    digests = (hashlib.sha256(ascii(part).encode()).hexdigest()[:16] for part in (slot, content))
    return cache_folder() / "imported" / "-".join(digests)


def _read_cache(folder: Path) -> Imported:
    notes = files.read_json(folder / NOTES, FORMAT)
    return Imported(store.read(folder, verify=True), notes["inferred"], notes["warnings"])


def _drop_outdated(folder: Path) -> None:
    """Delete earlier imports of this study, and imports of studies that were moved or deleted."""
    slot = folder.name.partition("-")[0]
    for other in folder.parent.glob("[!.]*"):
        with suppress(*store.FAULTS):
            source = Path(files.read_json(other / NOTES, FORMAT)["source"])
            if other.name.startswith(slot) or not source.exists():
                shutil.rmtree(other)
