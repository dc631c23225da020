"""Choosing sensors and placements by name."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from har import paging
from har.errors import InputError, unknown_name
from har.recording import Channel, Dataset


def choose_channels(
    available: Sequence[Channel],
    sensors: Sequence[str] | None,
    placements: Sequence[str] | None,
    key: str,
) -> tuple[Channel, ...]:
    """The channels of the chosen sensors, placement by placement, in the order given.

    Each placement keeps its attitude, after its sensors.
    """
    measured = (channel.sensor for channel in available if channel.sensor != "attitude")
    sensors = _checked(sensors, measured, "sensor", key)
    placements = _checked(placements, (c.placement for c in available), "placement", key)
    return tuple(
        channel
        for placement in placements
        for sensor in (*sensors, "attitude")
        for channel in available
        if (channel.placement, channel.sensor) == (placement, sensor)
    )


def counterparts(wanted: Sequence[Channel], available: Sequence[Channel]) -> dict[Channel, Channel]:
    """The available channel that matches each wanted one, where there is a match.

    Placements match by name, unless each side has only one.
    """
    ours, theirs = ({channel.placement for channel in side} for side in (wanted, available))
    only = available[0].placement if len(ours) == len(theirs) == 1 else None
    twins = {c: c._replace(placement=only or c.placement) for c in wanted}
    return {channel: twin for channel, twin in twins.items() if twin in available}


def droppable(channels: Sequence[Channel]) -> list[str]:
    """The sensors and placements that can be left out, as they are not the only one."""
    sensors = list(dict.fromkeys(c.sensor for c in channels if c.sensor != "attitude"))
    placements = list(dict.fromkeys(channel.placement for channel in channels))
    return [name for names in (sensors, placements) if len(names) > 1 for name in names]


def drop(dataset: Dataset, name: str | None) -> Dataset:
    if name is None:
        return dataset
    if name not in (names := droppable(dataset.channels)):
        raise unknown_name("sensor or placement in dataset.without", name, [*names, "null"])
    return keep_channels(dataset, tuple(c for c in dataset.channels if name not in c[:2]))


def keep_channels(dataset: Dataset, channels: tuple[Channel, ...]) -> Dataset:
    if channels == dataset.channels:
        return dataset
    columns = [dataset.channels.index(channel) for channel in channels]
    signals = paging.transformed(
        [r.signal for r in dataset.recordings], lambda s: s.take(columns, 1)
    )
    recordings = tuple(
        replace(r, channels=channels, signal=signal)
        for r, signal in zip(dataset.recordings, signals, strict=True)
    )
    return replace(dataset, recordings=recordings)


def _checked(names: Sequence[str] | None, known: Iterable[str], kind: str, key: str) -> list[str]:
    choices, setting = list(dict.fromkeys(known)), f"{key}.{kind}s"
    if names is None:
        return choices
    listed = ", ".join(choices)
    if not names:
        raise InputError(f"{setting} is empty. Set it to null for all, or choose from: {listed}.")
    for name in names:
        if name not in choices:
            raise unknown_name(f"{kind} in {setting}", name, choices)
        if names.count(name) > 1:
            raise InputError(f"{setting} lists '{name}' twice. Choose each once from: {listed}.")
    return list(names)
