"""`dataset=csv`: the user's takes, at one rate and with the same channels."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median_low

from har import terminal
from har.datasets.channels import choose_channels
from har.datasets.importer import limits
from har.datasets.importer.mapping import settle
from har.datasets.importer.reading import Reading, read_path
from har.datasets.importer.takes import SENSORS, Classes, Take, round_rate
from har.datasets.takes import part_name
from har.errors import InputError
from har.recording import Channel, Dataset, Recording, device_channels, natural_order

# People move at under 20 Hz, so a phone's 400 samples a second would only slow training down.
FASTEST_KEPT_HZ, INSTEAD_HZ = 128.0, 100.0


def import_dataset(
    path: str | None,
    mapping: str | None,
    rate_hz: float | None,
    sensors: Sequence[str] | None,
    placements: Sequence[str] | None,
    key: str,
) -> Dataset:
    if path is None:
        raise InputError(f"{key}=csv needs your recordings. Set {key}.path=FOLDER.")
    source = Path(path).expanduser()
    reading = read_path(source, "train", Path(mapping).expanduser() if mapping else None, rate_hz)
    takes = reading.takes
    channels = _channels(takes, sensors, placements, key)
    rates = sorted(round_rate(take.rate_hz(channels)) for take in takes)
    usual = median_low(rates)
    rate = reading.mapping.resample_hz or (usual if usual <= FASTEST_KEPT_HZ else INSTEAD_HZ)
    recorded = f"{rates[0]:g}" + (f" to {rates[-1]:g}" if rates[0] != rates[-1] else "")
    reading.notes.infer(f"Rate: recorded at {recorded} Hz, and used at {rate:g} Hz")
    classes = find_classes(reading)
    recordings = [
        r for take in takes for r in recordings_of(reading, take, channels, rate, classes)
    ]
    for take in takes:
        reading.notes.count("Recordings with no label: {}", not take.is_labelled, take.location)
    recordings.sort(key=lambda r: (natural_order(r.subject), natural_order(r.name)))
    dataset = Dataset("csv", tuple(classes.names), tuple(recordings))
    terminal.say(f"Read {len(recordings)} recordings of {len(dataset.subjects)} people from {path}")
    reading.notes.infer(f"Classes: {', '.join(classes.names)}")
    reading.notes.show()
    if len(classes.names) < 2:
        raise InputError(
            f"{path} has {len(classes.names)} different labels, and a model needs two. Add a "
            "column `label`, or a table of start, end and label, or name the files by activity."
        )
    return dataset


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


def recordings_of(
    reading: Reading, take: Take, channels: tuple[Channel, ...], rate_hz: float, classes: Classes
) -> list[Recording]:
    pieces = take.pieces(channels, rate_hz, classes)
    take.note_gaps(channels, reading.notes)
    return [
        Recording(
            take.subject,
            part_name(take.name, i, len(pieces)),
            rate_hz,
            channels,
            p.signal,
            p.labels,
        )
        for i, p in enumerate(pieces)
    ]


def usual_channels(takes: Sequence[Take]) -> tuple[Channel, ...]:
    """Without what only repeats the total acceleration, or a magnetometer that some lack."""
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


def _channels(
    takes: Sequence[Take], sensors: Sequence[str] | None, placements: Sequence[str] | None, key: str
) -> tuple[Channel, ...]:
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
