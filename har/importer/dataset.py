"""A study's takes as a dataset: at one rate, with the same channels, in arrays on disk."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median_low

from har.data import store
from har.data.recording import Channel, Dataset, device_channels, natural_order, part_name
from har.data.selecting import choose_channels
from har.errors import InputError
from har.importer.read import Reading
from har.importer.rules import limits
from har.importer.rules.cells import Classes
from har.importer.rules.notes import settle
from har.importer.tracks.takes import SENSORS, ClassOf, NothingSharedError, Take, round_rate

# People move at under 20 Hz, so a phone's 400 samples a second would only slow training down.
FASTEST_KEPT_HZ, INSTEAD_HZ = 128.0, 100.0


@dataclass(frozen=True)
class Selection:
    """The sensors and placements that a user chose, in the settings' section `key`."""

    sensors: Sequence[str] | None = None
    placements: Sequence[str] | None = None
    key: str = "dataset"


def as_dataset(reading: Reading, selection: Selection) -> Dataset:
    """The takes as a dataset that is not cached."""
    writer, about, entries = _written(reading, selection, None)
    return writer.dataset(about, entries)


def write_dataset(reading: Reading, selection: Selection, folder: Path) -> None:
    writer, about, entries = _written(reading, selection, folder)
    writer.finish(about, entries)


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
    classes, writer, entries = find_classes(reading), store.Writer(channels, folder), []
    for take in takes:
        try:
            entries += write_take(writer, take, channels, rate, classes)
        except NothingSharedError:
            # One clip that is too short must not stop a study. Sensors that never met do.
            if take.end_s - take.start_s > 1 or (not entries and take is takes[-1]):
                raise
            reading.notes.count("Skipped recordings too short to use: {}", 1, take.location)
        take.note_gaps(channels, reading.notes)
        is_missed = not take.is_labelled and bool(classes.names)
        reading.notes.count("Recordings with no label: {}", is_missed, take.location)
    entries.sort(key=lambda entry: (natural_order(entry.subject), natural_order(entry.name)))
    reading.notes.infer(f"Classes: {', '.join(classes.names) or 'none'}")
    about = Dataset("csv", tuple(classes.names), (), mapping=reading.decisions.as_yaml())
    return writer, about, entries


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
    texts = {text for take in reading.takes for text in take.label_texts()}
    for text in sorted(texts, key=lambda text: natural_order(classes.spelling(text))):
        classes(text)
    if len(classes.names) > limits.MAX_CLASSES:
        raise InputError(
            f"{reading.title} has {len(classes.names):,} different labels, and the limit is "
            f"{limits.MAX_CLASSES}. Is that the right column? "
            f"{settle('columns: {ITS_NAME: label}')}"
        )
    return classes


def usual_channels(takes: Sequence[Take]) -> tuple[Channel, ...]:
    """The channels that are used when no sensors are chosen.

    Left out are linear acceleration beside the total, and a magnetometer that some takes lack.
    """
    sources = [set(take.sources) for take in takes]
    anywhere, everywhere = set.union(*sources), set.intersection(*sources)
    return _ordered(
        {
            (place, sensor)
            for place, sensor in anywhere
            if not (sensor == "linear_acc" and (place, "acc") in anywhere)
            and (sensor != "mag" or (place, sensor) in everywhere)
        }
    )


def _ordered(sources: set[tuple[str, str]]) -> tuple[Channel, ...]:
    ordered = sorted(sources, key=lambda s: (natural_order(s[0]), SENSORS.index(s[1])))
    return tuple(channel for source in ordered for channel in device_channels(*source))


def _channels(takes: Sequence[Take], selection: Selection) -> tuple[Channel, ...]:
    sensors, placements, key = selection.sensors, selection.placements, selection.key
    everything = _ordered({source for take in takes for source in take.sources})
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
