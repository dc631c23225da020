"""Choosing sensors, placements and classes of a dataset."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import yaml
from numpy.typing import NDArray

from har.data import paging
from har.data.recording import UNLABELLED, Channel, Dataset, Recording, labelled_spans
from har.data.spelling import spelling_key
from har.errors import InputError, unknown_name

logger = logging.getLogger(__name__)

AUTO = "auto"  # as `dataset.unlabelled`

Grouping = Mapping[str, Sequence[str]]
ClassChoice = int | Sequence[str] | Grouping | None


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


def choose_classes(
    dataset: Dataset, choice: ClassChoice, groupings: Mapping[int, Grouping], key: str = "dataset"
) -> Dataset:
    """Relabel by a count, a list of names or new name -> old names. The rest is unlabelled."""
    if choice is None or choice == len(dataset.classes):
        return dataset
    if isinstance(choice, int):
        if choice not in groupings:
            counts = ", ".join(map(str, [len(dataset.classes), *groupings]))
            raise InputError(
                f"{key}.classes={choice}: {dataset.name} has no such grouping. "
                f"Choose from: {counts}, or list class names."
            )
        choice = groupings[choice]
    grouping = choice if isinstance(choice, Mapping) else {name: [name] for name in choice}
    if len(grouping) < 2 or not all(grouping.values()):
        raise InputError(f"{key}.classes needs at least two classes, none of them empty.")

    # The extra last entry is where UNLABELLED (-1) looks itself up.
    new_label = np.full(len(dataset.classes) + 1, UNLABELLED, np.int16)
    for index, old_names in enumerate(grouping.values()):
        for name in old_names:
            if name not in dataset.classes:
                raise unknown_name(f"class in {key}.classes", name, dataset.classes)
            if new_label[dataset.classes.index(name)] != UNLABELLED:
                raise InputError(f"{key}.classes uses '{name}' twice. Give it to one class.")
            new_label[dataset.classes.index(name)] = index
    recordings = tuple(relabelled(r, new_label) for r in dataset.recordings)
    kept = dataset.unlabelled if dataset.unlabelled in grouping else ""
    return replace(dataset, classes=tuple(grouping), recordings=recordings, unlabelled=kept)


def relabelled(recording: Recording, new_label: NDArray[np.int16]) -> Recording:
    """`recording` with each label looked up in `new_label`. It remembers what is left out."""
    left_out = recording.left_out
    if (new_label[:-1] == UNLABELLED).any():
        spans = labelled_spans(recording.labels)
        lost = map(tuple, spans[new_label[spans[:, 2]] == UNLABELLED, :2].tolist())
        left_out = tuple(sorted([*left_out, *lost]))
    return replace(recording, labels=new_label[recording.labels], left_out=left_out)


def classes_with(classes: tuple[str, ...], name: str) -> tuple[tuple[str, ...], int]:
    """`classes` with `name` added unless they have it in any case, and its index."""
    spellings = [own.casefold() for own in classes]
    if name.casefold() in spellings:
        return classes, spellings.index(name.casefold())
    return (*classes, name), len(classes)


def labels_among(own: Sequence[str], classes: Sequence[str]) -> NDArray[np.int16]:
    """The index in `classes` of each of `own`, in any spelling, or UNLABELLED."""
    index = {spelling_key(name): at for at, name in enumerate(classes)}
    found = (index.get(spelling_key(name), UNLABELLED) for name in own)
    return np.array([*found, UNLABELLED], np.int16)  # UNLABELLED (-1) finds the last


def label_the_rest(dataset: Dataset, name: str | None) -> Dataset:
    """Make unlabelled time the class `name`, which may be one that the data has already.

    Somebody with no label at all has no diary, rather than no activity, and stays unlabelled.
    `AUTO` is no name: a run decides on it, once it knows who is tested.
    """
    name = name if name and name != AUTO else _renamed_from_nothing(dataset)
    if not name or name.casefold() == dataset.unlabelled.casefold():
        return dataset
    classes, index = classes_with(dataset.classes, name)
    labelled = {
        r.subject for r in dataset.recordings if r.labels.max(initial=UNLABELLED) != UNLABELLED
    }
    if others := [subject for subject in dataset.subjects if subject not in labelled]:
        logger.warning(
            f"These subjects have no label at all, so their time is not taken for '{name}': "
            f"{', '.join(others)}."
        )
    if not any((r.labels == UNLABELLED).any() for r in dataset.only(labelled).recordings):
        logger.info(f"All of this signal has a label, so none is taken for '{name}'.")
        return dataset
    new_label = np.array([*range(len(classes)), index], np.int16)  # UNLABELLED finds the last
    recordings = tuple(
        replace(r, labels=new_label[r.labels]) if r.subject in labelled else r
        for r in dataset.recordings
    )
    return replace(dataset, classes=classes, recordings=recordings, unlabelled=classes[index])


def _renamed_from_nothing(dataset: Dataset) -> str | None:
    """The class that a mapping file's `rename: {"": NAME}` gives to unlabelled time, if any."""
    rename = (yaml.safe_load(dataset.mapping) or {}).get("rename") or {}
    return str(rename.get("") or "").strip().lower() or None


def at_most(recordings: Sequence[Recording], seconds: float) -> list[Recording]:
    """A fixed random choice of recordings, with about `seconds` of labelled time."""
    order = np.random.default_rng(0).permutation(len(recordings))
    before = np.cumsum([0, *(labelled_s([recordings[index]]) for index in order[:-1])])
    return [recordings[index] for index in sorted(order[before < seconds])]


def spread_over(spans: NDArray[np.int64], most: int, closest: float) -> NDArray[np.int64]:
    """Pick evenly spaced places in the spans, as rows of (recording, sample, label).

    There are at most `most`, and they lie `closest` samples apart or more.
    """
    ends = np.cumsum(spans[:, 2] - spans[:, 1])
    count = max(1, min(most, int(ends[-1] / max(closest, 1))))
    samples = ((np.arange(count) + 0.5) * ends[-1] / count).astype(np.int64)
    within = ends.searchsorted(samples, "right")
    return np.c_[spans[within, 0], spans[within, 2] - (ends[within] - samples), spans[within, 3]]


def labelled_s(recordings: Sequence[Recording]) -> float:
    return sum(np.count_nonzero(r.labels != UNLABELLED) / r.rate_hz for r in recordings)
