"""What `predict` is given (files, a data frame, a dataset or an array), as signal for a model."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har.data.recording import UNITS, UNLABELLED, Channel, Dataset, Piece, Recording
from har.data.selecting import counterparts
from har.errors import InputError
from har.importer.arrays import as_floats, whole_stretches
from har.importer.read import Reading, read_takes
from har.importer.rules.cells import Classes
from har.importer.rules.mapping import parse_mapping
from har.importer.rules.notes import Notes, settle
from har.importer.time.dates import LocalTime, is_dated
from har.importer.tracks.naming import fill_from_paths
from har.importer.tracks.takes import NothingSharedError, Take
from har.inference.model import Model
from har.inference.prints import Part, parts_at
from har.inference.recognising import Candidate
from har.signals.alignment import Postures, renamed, with_postures
from har.signals.resample import nearest_samples, resample

_CHANNEL_NAME = re.compile(rf"(?:(.+?)_)??(?:{'|'.join(UNITS)})_[xyz]{{1,2}}")


def read_samples(samples: Any, channels: Sequence[Channel]) -> NDArray[np.float32]:
    """Copy an array or data frame into (time, channels). The result may hold NaN."""
    if isinstance(samples, pd.DataFrame):
        samples = _in_order(samples, channels)
    signal = np.array(as_floats(samples, "The input"), order="C")
    if signal.shape[1:] != (len(channels),) or not len(signal):
        raise InputError(
            f"The samples have the shape {signal.shape}. Give a row for each sample, with the "
            f"columns {', '.join(map(str, channels))}."
        )
    return signal


def _in_order(frame: pd.DataFrame, channels: Sequence[Channel]) -> pd.DataFrame:
    """The channels' columns by name. If none is named like a channel, they count by position."""
    names = [str(column).strip().lower() for column in frame.columns]
    matches = list(filter(None, map(_CHANNEL_NAME.fullmatch, names)))
    if not matches:
        return frame
    # A model of one device takes `acc_x`, and any placement if the frame has only one.
    prefixes = []
    if len({channel.placement for channel in channels}) == 1:
        theirs = {f"{match[1]}_" if match[1] else "" for match in matches}
        prefixes = list(theirs) if len(theirs) == 1 else [""]
    found = {}
    for channel in channels:
        short = (f"{prefix}{channel.sensor}_{channel.axis}" for prefix in prefixes)
        found[channel] = next((n for n in (str(channel).lower(), *short) if n in names), "")
    if missing := [str(channel) for channel, name in found.items() if not name]:
        raise InputError(
            f"The data frame lacks columns that the model needs: {', '.join(missing)}. Name them "
            "as in model.channels, or give frame.to_numpy() to take them by position."
        )
    if repeated := [name for name in found.values() if names.count(name) > 1]:
        raise InputError(f"The data frame has the column {repeated[0]} twice. Leave one out.")
    return frame.iloc[:, [names.index(name) for name in found.values()]]


PredictInput = str | os.PathLike[str] | pd.DataFrame | Dataset | ArrayLike


@dataclass(frozen=True)
class InputRecording(Candidate):
    start_s: float
    pieces: Iterable[Piece]  # in the model's channels and rate; made as they are read, once
    local: LocalTime | None = None  # None if its clock has no dates
    postures: Postures | None = None  # of its take, if it is a dataset's and the model aligns


@dataclass(frozen=True)
class Input:
    recordings: Sequence[InputRecording]
    classes: Classes  # the model's, then the others that reading the pieces comes across
    notes: Notes


def read_input(
    source: PredictInput,
    model: Model,
    *,
    mapping: str | os.PathLike[str] | None = None,
    rate_hz: float | None = None,
    by_person: bool = False,
) -> Input:
    """Open `source` as recordings for the model. Missing channels are refused at once."""
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        mapping_file = Path(mapping).expanduser() if mapping else None
        kept = model.decisions
        devices = parse_mapping(kept, "The model's decisions").devices if kept else []
        own = source if isinstance(source, pd.DataFrame) else Path(source).expanduser()
        reading = read_takes(own, "predict", mapping_file, rate_hz, devices)
        found = _from_reading(reading, model, by_person)
    elif isinstance(source, Dataset):
        refuse_reading_keys(mapping or rate_hz)
        found = _from_dataset(source, model)
    elif mapping:
        raise InputError("A mapping describes files and data frames. For an array, leave it out.")
    else:
        found = _from_array(source, model, rate_hz)
    n_named = Counter(r.name for r in found.recordings)
    named_apart = [
        replace(r, name=f"{r.name}/{r.subject}") if n_named[r.name] > 1 else r
        for r in found.recordings
    ]
    return replace(found, recordings=named_apart)


def refuse_reading_keys(given: object) -> None:
    if given:
        raise InputError("A Dataset is already read. Give mapping or rate_hz to har.read.")


def _from_reading(reading: Reading, model: Model, by_person: bool) -> Input:
    scales_by_subject = model.scales_by_subject
    if (by_person or scales_by_subject or _overlap(reading.takes)) and len(reading.takes) > 1:
        try:
            fill_from_paths(reading.takes, reading.notes, labels=False)  # as training does
        except InputError:
            effect = (
                "This model scales by subject, and the recordings that name none are scaled as one "
                "person's. If they are several people's,"
                if scales_by_subject
                else "The summary takes each recording that names no subject for a person. To join "
                "them,"
                if by_person
                else "Recordings overlap in time, and each counts in the minutes. If they are one "
                "person's,"
            )
            reading.notes.cautions.append(f"{effect} add a column `subject`.")
    classes, recordings = Classes(reading.mapping.rename, model.classes), []
    for take in reading.takes:
        channels = _own_channels(model.channels, take.channels, take.location)
        take.note_gaps(channels, reading.notes)
        pieces = take.pieces(channels, model.rate_hz, classes)
        rate_hz = take.rate_hz(channels)
        local = take.local if is_dated(take.local_time_s(take.start_s) or 0) else None
        if local and (question := local.open_order):
            doubt = f"{take.location}: its date may start with {question.doubt}"
            advice = settle(*question.settings)
            if by_person:
                raise InputError(f"{doubt}, and the summary is by day. {advice}")
            reading.notes.cautions.append(f"{doubt}, so no clock times are given. {advice}")
            local = None
        read = partial(_parts_of, take, channels, classes)
        recordings.append(
            InputRecording(take.name, take.subject, rate_hz, read, take.start_s, pieces, local)
        )
    return Input(recordings, classes, reading.notes)


def _overlap(takes: Sequence[Take]) -> bool:
    """Whether any two takes with dates share some time."""
    spans = sorted((take.start_s, take.end_s) for take in takes if take.local and take.is_dated)
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def _parts_of(
    take: Take, channels: Sequence[Channel], classes: Classes, rate_hz: float
) -> Iterator[Part]:
    with suppress(NothingSharedError):
        yield from ((p.signal, p.labels) for p in take.pieces(channels, rate_hz, classes))


def _from_dataset(dataset: Dataset, model: Model) -> Input:
    dataset.refuse_if_empty()
    channels = _own_channels(model.channels, dataset.channels, f"The dataset {dataset.name}")
    columns = [dataset.channels.index(channel) for channel in channels]
    classes = Classes({}, model.classes)
    # UNLABELLED (-1) finds the last.
    indices = np.array([*map(classes, dataset.classes), UNLABELLED], np.int16)

    def pieces(r: Recording) -> Iterator[Piece]:
        signal = r.signal.take(columns, axis=1)
        yield _resampled(0.0, signal, indices[r.labels], r.rate_hz, model.rate_hz)

    recordings = [
        InputRecording(r.name, r.subject, r.rate_hz, partial(parts_at, r, channels), 0.0, pieces(r))
        for r in dataset.recordings
    ]
    if model.alignments:
        pairs = zip(recordings, with_postures(dataset.recordings), strict=True)
        recordings = [
            replace(r, postures=renamed(own.postures, channels, model.channels)) for r, own in pairs
        ]
    return Input(recordings, classes, Notes())


def _from_array(samples: ArrayLike, model: Model, given_hz: float | None) -> Input:
    """Turn an array into one recording, whose rows with NaN or infinity are gaps."""
    rate_hz = model.rate_hz if given_hz is None else given_hz
    signal, notes = read_samples(samples, model.channels), Notes()
    labels = np.full(len(signal), UNLABELLED, np.int16)
    runs = whole_stretches(signal, labels, rate_hz, "the array", notes)
    if not runs:
        raise InputError("Every row of the array holds NaN or infinity. Give continuous signal.")

    def pieces(to_hz: float) -> Iterator[Piece]:
        return (_resampled(a / rate_hz, signal[a:b], labels[a:b], rate_hz, to_hz) for a, b in runs)

    def read(to_hz: float) -> Iterator[Part]:
        return ((piece.signal, piece.labels) for piece in pieces(to_hz))

    recording = InputRecording("The array", "", rate_hz, read, 0.0, pieces(model.rate_hz))
    return Input([recording], Classes({}, model.classes), notes)


def _resampled(
    start_s: float,
    signal: NDArray[np.float32],
    labels: NDArray[np.int16],
    from_hz: float,
    to_hz: float,
) -> Piece:
    if from_hz != to_hz:
        labels = labels[nearest_samples(len(signal), from_hz, to_hz)]
    return Piece(start_s, resample(signal, from_hz, to_hz), labels)


def _own_channels(
    wanted: Sequence[Channel], available: Sequence[Channel], place: str
) -> list[Channel]:
    """The input's channels that the model reads, in the model's order."""
    own = counterparts(wanted, available)
    if missing := [channel for channel in wanted if channel not in own]:
        are_lone = all(len({c.placement for c in side}) == 1 for side in (wanted, available))
        lacking = [f"{c.sensor}_{c.axis}" if are_lone else str(c) for c in missing]
        sensors = (c.sensor if are_lone else f"{c.placement} {c.sensor}" for c in available)
        found = ", ".join(dict.fromkeys(sensors))
        lacks_gravity = ", which is without gravity" if found.endswith("linear_acc") else ""
        raise InputError(
            f"{place} lacks channels that the model needs: {', '.join(lacking)}. "
            f"It has {found}{lacks_gravity}. If they are in other files, give the folder; "
            "or train with dataset.sensors=[...] and dataset.placements=[...]."
        )
    return list(own.values())
