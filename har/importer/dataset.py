"""A study as a `Dataset`: at one rate, with the same channels, and imported only once."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import pandas as pd

from har import files
from har.data import store
from har.data.cache import cache_folder, cached_at, caching
from har.data.recording import Channel, Dataset, natural_order, part_name
from har.data.selecting import choose_channels
from har.errors import InputError
from har.importer.files.opening import find
from har.importer.read import Purpose, Reading, read_takes
from har.importer.rules import limits
from har.importer.rules.cells import Classes
from har.importer.rules.mapping import Device
from har.importer.rules.notes import Notes, UnsettledError, quoted
from har.importer.tracks.takes import ClassOf, NothingSharedError, Take, channels_of, round_rate

# People move at under 20 Hz, so a phone's 400 samples a second would only slow training down.
FASTEST_KEPT_HZ, INSTEAD_HZ = 128.0, 100.0
NOTES, FORMAT = "notes.json", 1


@dataclass(frozen=True)
class Selection:
    """The sensors and placements that a user chose, in the settings' section `key`."""

    sensors: Sequence[str] | None = None
    placements: Sequence[str] | None = None
    key: str = "dataset"


class Imported(NamedTuple):
    dataset: Dataset
    inferred: Sequence[str]
    warnings: Sequence[str]


def import_study(
    path: Path | pd.DataFrame,
    purpose: Purpose,
    selection: Selection,
    mapping_file: Path | None = None,
    rate_hz: float | None = None,
    trained_on: Sequence[Device] = (),
    bridge_s: float | None = None,
) -> Imported:
    """A user's recordings, from the cache if it has them. A data frame's are not cached."""
    if isinstance(path, pd.DataFrame):
        reading = read_takes(path, purpose, mapping_file, rate_hz, trained_on, bridge_s)
        return _as_dataset(reading, selection)
    with find(path, mapping_file, rate_hz, bridge_s) as found:
        stamps = [(str(m.name), m.size, m.stamp) for m in (*found.members, *found.beside)]
        slot = path.resolve(), purpose, bool(trained_on), selection.sensors, selection.placements
        content = path, stamps, found.passed_over, found.mapping.as_yaml(), trained_on
        folder = cached_at("imported", slot, content)
        with suppress(*store.FAULTS):  # missing or damaged: the user's files are the truth
            return _read_cache(folder)

        def read() -> Reading:  # anew for each attempt, since writing adds to its notes
            return Reading(str(path), found.mapping, purpose, trained_on).read_files(found)

        try:
            with caching(folder) as scratch:
                reading = read()
                _drop_orphans(folder.parent)
                writer, about, entries = _written(reading, selection, scratch)
                writer.finish(about, entries)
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
        dataset, inferred, warnings = _as_dataset(read(), selection)
        return Imported(dataset, inferred, [*warnings, unsaved])


def _read_cache(folder: Path) -> Imported:
    notes = files.read_json(folder / NOTES, FORMAT)
    return Imported(store.read(folder, verify=True), notes["inferred"], notes["warnings"])


def _drop_orphans(imports: Path) -> None:
    """Delete the imports of studies that were moved or deleted."""
    for folder in imports.glob("[!.]*"):
        with suppress(*store.FAULTS):
            if not Path(files.read_json(folder / NOTES, FORMAT)["source"]).exists():
                shutil.rmtree(folder)


def _as_dataset(reading: Reading, selection: Selection) -> Imported:
    writer, about, entries = _written(reading, selection, None)
    return Imported(writer.dataset(about, entries), reading.notes.inferred, reading.notes.warnings)


def _written(
    reading: Reading, selection: Selection, folder: Path | None
) -> tuple[store.Writer, Dataset, list[store.Entry]]:
    takes = reading.takes
    channels = _channels(takes, selection)
    rates = sorted(round_rate(take.rate_hz(channels)) for take in takes)
    usual = median_low(rates)
    rate = reading.mapping.resample_hz or (usual if usual <= FASTEST_KEPT_HZ else INSTEAD_HZ)
    recorded = f"{rates[0]:g}" + (f" to {rates[-1]:g}" if rates[0] != rates[-1] else "")
    reading.notes.infer(f"Rate: recorded at {recorded} Hz, and used at {rate:g} Hz")
    classes, writer = find_classes(reading), store.Writer(channels, folder)
    entries: list[store.Entry] = []
    for take in takes:
        with unless_too_short(take, reading.notes, is_needed=not entries and take is takes[-1]):
            entries += write_take(writer, take, channels, rate, classes)
        take.note_gaps(channels, reading.notes)
        is_missed = not take.is_labelled and bool(classes.names)
        reading.notes.count("Recordings with no label: {}", is_missed, take.location)
    entries.sort(key=lambda entry: (natural_order(entry.subject), natural_order(entry.name)))
    reading.notes.infer(f"Classes: {', '.join(classes.names) or 'none'}")
    about = Dataset("csv", tuple(classes.names), (), mapping=reading.decisions.as_yaml())
    return writer, about, entries


@contextmanager
def unless_too_short(take: Take, notes: Notes, *, is_needed: bool) -> Iterator[None]:
    """One clip that is too short must not stop a study. Sensors that never met do."""
    try:
        yield
    except NothingSharedError:
        if take.end_s - take.start_s > 1 or is_needed:
            raise
        notes.count("Skipped recordings too short to use: {}", 1, take.location)


def write_take(
    writer: store.Writer,
    take: Take,
    channels: Sequence[Channel],
    rate_hz: float,
    class_of: ClassOf,
) -> list[store.Entry]:
    """Write a take as one recording for each stretch between its gaps, and return their entries."""
    starts: list[int] = []
    start_s = 0.0
    for piece in take.pieces(channels, rate_hz, class_of):
        if not starts or not piece.continues(start_s, writer.n_samples - starts[-1], rate_hz):
            starts.append(writer.n_samples)
            start_s = piece.start_s
        writer.append(piece.signal, piece.labels)
    return [
        store.Entry(take.subject, part_name(take.name, index, len(starts)), rate_hz, at, stop - at)
        for index, (at, stop) in enumerate(pairwise([*starts, writer.n_samples]))
    ]


def find_classes(reading: Reading) -> Classes:
    classes = Classes(reading.mapping.rename)
    classes.number({text for take in reading.takes for text in take.label_texts()})
    if len(classes.names) > limits.MAX_CLASSES:
        titles = {quoted(title) for title in reading.label_columns}
        ignored = ", ".join(f"{title}: ignore" for title in sorted(titles))
        with reading.tolerating():
            raise UnsettledError(
                f"{reading.title} has {len(classes.names):,} different labels, and the limit is "
                f"{limits.MAX_CLASSES}. Are they taken from the right place?",
                *[f"columns: {{{ignored}, ITS_NAME: label}}", f"columns: {{{ignored}}}"]
                if titles
                else ['path: "PATTERN"'],
            )
        raise reading.refusal()
    return classes


def usual_channels(takes: Sequence[Take]) -> tuple[Channel, ...]:
    """The channels that are used when no sensors are chosen.

    Left out are linear acceleration beside the total, and a magnetometer that some takes lack.
    """
    sources = [set(take.sources) for take in takes]
    anywhere, everywhere = set.union(*sources), set.intersection(*sources)
    return channels_of(
        {
            (place, sensor)
            for place, sensor in anywhere
            if not (sensor == "linear_acc" and (place, "acc") in anywhere)
            and (sensor != "mag" or (place, sensor) in everywhere)
        }
    )


def _channels(takes: Sequence[Take], selection: Selection) -> tuple[Channel, ...]:
    sensors, placements, key = selection.sensors, selection.placements, selection.key
    everything = channels_of({source for take in takes for source in take.sources})
    available = usual_channels(takes) if sensors is None else everything
    channels = choose_channels(available, sensors, placements, key)
    for take in takes:
        if missing := [c for c in channels if (c.placement, c.sensor) not in take.sources]:
            has = ", ".join(" ".join(source) for source in take.sources)
            raise InputError(
                f"{take.location}: that recording has no {missing[0].placement} "
                f"{missing[0].sensor}, as others do, only: {has}. Add the sensor's file, remove "
                f"the recording, or choose what all have with {key}.sensors=[...] and "
                f"{key}.placements=[...]."
            )
    return channels
