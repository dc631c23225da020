"""`har.from_arrays`: recordings or windows that are already in memory, as a `Dataset`."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har.data.recording import AXES, UNLABELLED, Channel, Dataset, Recording, find_triads, part_name
from har.data.spelling import spelling_key, spellings_of, tidy
from har.errors import InputError
from har.importer.rules.cells import Classes
from har.importer.rules.limits import MAX_CLASSES, checked_rate
from har.importer.rules.notes import Notes
from har.importer.time import bridging, clocks
from har.importer.tracks.takes import ONLY_DEVICE, SENSORS, channels_of

# NumPy writes the NaN in a list of texts as "nan". The plain form reads both as empty.
_MISSING = ("nan", "na")
# The mean length of acceleration with gravity, in m/s^2. Hard exercise doubles gravity's 9.8.
PLAUSIBLE_ACC = 7.0, 30.0

_CHANNEL = re.compile(rf"(?:(\w+?)_)??({'|'.join(SENSORS)})_([xyz])")


def from_arrays(
    signals: Any, labels: Any, subjects: Any, rate_hz: float, channels: Iterable[str]
) -> Dataset:
    """A recording for each entry of `signals`, or part between its gaps. See `har.from_arrays`."""
    rate_hz = checked_rate(rate_hz)
    names = _as_list(channels, "channels", "one name for each column")
    given = _parse_channels(names)
    ordered = channels_of({channel[:2] for channel in given})
    columns = [given.index(channel) for channel in ordered]
    arrays = [
        _read_signal(entry, f"signals[{index}]", names).take(columns, axis=1)
        for index, entry in enumerate(_signal_entries(signals))
    ]
    lengths = [len(array) for array in arrays]
    classes, indices = _read_labels(_one_each(labels, "labels", len(arrays)), lengths)
    people = [""] * len(arrays)
    if subjects is not None:
        people = _read_subjects(_one_each(subjects, "subjects", len(arrays)))
    recordings, notes = [], Notes()
    for index, (array, own) in enumerate(zip(arrays, indices, strict=True)):
        stretches = whole_stretches(array, own, rate_hz, f"signals[{index}]", notes)
        if not stretches:
            raise InputError(f"Every row of signals[{index}] holds NaN. Leave that entry out.")
        for part, rows in enumerate(starmap(slice, stretches)):
            name = part_name(str(index), part, len(stretches))
            recordings += [Recording(people[index], name, rate_hz, ordered, array[rows], own[rows])]
    for line in notes.warnings:
        warnings.warn(line, stacklevel=3)  # the caller of har.from_arrays
    _check_gravity([recording.signal for recording in recordings], ordered)
    return Dataset("arrays", classes, tuple(recordings))


def whole_stretches(
    signal: NDArray[np.float32], labels: NDArray[np.int16], rate_hz: float, place: str, notes: Notes
) -> list[list[int]]:
    """Bridge an array's short runs of NaN in place. Returns (start, stop) between the others."""
    if np.isfinite(signal).all():
        return [[0, len(signal)]]
    max_gap_s = clocks.max_gap_s(1 / rate_hz)
    stretches, is_bridged = bridging.bridge_array(signal, labels, rate_hz, max_gap_s)
    if len(stretches):
        notes.count(
            bridging.BRIDGED, is_bridged.sum() / rate_hz, place, f"row {is_bridged.argmax()}"
        )
        what = "Rows with NaN or infinity, at which a recording is cut: {}"
        first = 0 if stretches[0, 0] else stretches[0, 1]
        notes.count(what, len(signal) - int(np.diff(stretches).sum()), place, f"row {first}")
    return [[start, stop] for start, stop in stretches.tolist()]


def _as_list(values: Any, argument: str, content: str) -> list[Any]:
    if isinstance(values, pd.DataFrame):
        values = values.to_numpy()  # iterating over a frame would give its column names
    if not isinstance(values, str | bytes | Mapping | Set):
        try:
            return list(values)
        except TypeError:
            pass
    found = repr(values[:40]) if isinstance(values, str) else f"of type {type(values).__name__}"
    raise InputError(f"{argument} is {found}. Give a list with {content}.")


def _one_each(values: Any, argument: str, count: int) -> list[Any]:
    if values is None:
        return [None] * count
    entries = _as_list(values, argument, "one entry for each of signals")
    if len(entries) != count:
        raise InputError(
            f"{argument} has {len(entries):,} entries, and signals has {count:,}. "
            "Give one for each recording or window, in the same order."
        )
    return entries


def _parse_channels(names: Sequence[Any]) -> list[Channel]:
    channels: list[Channel] = []
    for index, name in enumerate(names):
        if not (match := _CHANNEL.fullmatch(str(name).lower())):
            raise InputError(
                f"channels[{index}]: '{name}' is not a channel. Name it SENSOR_AXIS or "
                f"PLACEMENT_SENSOR_AXIS, with a sensor from {', '.join(SENSORS)} and an axis from "
                "x, y, z. Leave other columns out."
            )
        if (channel := Channel(*match.groups(""))) in channels:
            raise InputError(
                f"channels[{index}]: '{name}' is there twice. Name each column once. With several "
                "devices, put each one's placement in front, as in wrist_acc_x."
            )
        channels.append(channel)
    if not channels:
        raise InputError("channels is empty. Give a list with one name for each column.")
    for index, channel in enumerate(channels):
        if not channel.placement and any(other.placement for other in channels):
            raise InputError(
                f"channels[{index}]: '{names[index]}' has no placement, and others have. "
                "Put its device's placement in front."
            )
        if absent := [axis for axis in AXES if channel._replace(axis=axis) not in channels]:
            raise InputError(
                f"channels has '{names[index]}' but no '{str(names[index])[:-1]}{absent[0]}'. "
                "Give all three axes of a sensor, or leave the sensor out."
            )
    return [channel._replace(placement=channel.placement or ONLY_DEVICE) for channel in channels]


def _signal_entries(signals: Any) -> list[Any]:
    if getattr(signals, "ndim", None) == 2:
        raise InputError(
            f"signals is one table of shape {tuple(signals.shape)}. Give a list of tables, or an "
            "array of (window, time, channel). For one recording, write [signal], [labels], "
            "[subject]."
        )
    entries = _as_list(signals, "signals", "one (time, channel) array for each recording")
    if not entries:
        raise InputError("signals is empty. Give at least one (time, channel) array.")
    return entries


def _read_signal(entry: Any, place: str, names: Sequence[str]) -> NDArray[np.float32]:
    """The entry's values, with columns in the order of `names`."""
    if isinstance(entry, pd.DataFrame):
        entry = _named_columns(entry, place, names)
    signal = as_floats(entry, place)
    if signal.ndim != 2 or signal.shape[1] != len(names) or not len(signal):
        way_out = "Give it a row for each sample, and name each of its columns in channels."
        if signal.ndim == 2 and len(signal) == len(names) < signal.shape[1] // 2:
            way_out = "Transpose it: entry.T, or signals.transpose(0, 2, 1) for a 3-D array."
        raise InputError(f"{place} has shape {signal.shape}, not (time, {len(names)}). {way_out}")
    if np.isinf(signal).any():
        row, column = np.argwhere(np.isinf(signal))[0]
        raise InputError(
            f"{place} has {signal[row, column]} in {names[column]}, first at sample {row}. "
            "Give NaN where a value is missing."
        )
    return signal


def _named_columns(frame: pd.DataFrame, place: str, names: Sequence[str]) -> pd.DataFrame:
    """The frame's columns by name, or all of them by position if none is named like a channel."""
    frame = frame.rename(columns=lambda column: str(column).lower())
    if not any(_CHANNEL.fullmatch(str(column)) for column in frame.columns):
        return frame
    if absent := [name for name in names if name.lower() not in frame.columns]:
        raise InputError(
            f"{place} has no column '{absent[0]}'. Name its columns as in channels, or give "
            "frame.to_numpy() to take them by position."
        )
    return frame[[name.lower() for name in names]]


def as_floats(entry: Any, place: str) -> NDArray[np.float32]:
    try:
        if isinstance(entry, pd.DataFrame):
            entry = entry.astype("float64")  # pandas' own missing value becomes NaN
        values = np.ma.asarray(entry)
        if values.dtype.kind in "iufO":
            with np.errstate(over="ignore"):
                return np.asarray(np.ma.filled(values.astype(np.float32, copy=False), np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{place} is not a table of real numbers. Give it rows of equal length, with the "
        "channels' values and nothing else."
    )


def _check_gravity(arrays: Sequence[NDArray[np.float32]], channels: Sequence[Channel]) -> None:
    for triad in find_triads(channels):
        if (channel := channels[triad[0]]).sensor != "acc":
            continue
        total = sum(np.linalg.norm(a[:, triad], axis=1).sum(dtype=np.float64) for a in arrays)
        length = total / sum(map(len, arrays))
        if not PLAUSIBLE_ACC[0] <= length <= PLAUSIBLE_ACC[1]:
            prefix = "" if channel.placement == ONLY_DEVICE else f"{channel.placement}_"
            way_out = "Convert it to m/s^2."
            if length < PLAUSIBLE_ACC[0]:
                way_out = (
                    "If it is in g, multiply it by 9.80665. If gravity was removed, name it "
                    f"{prefix}linear_acc. If it was standardised, give the values from before."
                )
            warnings.warn(
                f"{prefix}acc has a mean length of {length:.3g}, and acceleration in m/s^2 with "
                f"gravity has about 9.8. {way_out}",
                stacklevel=4,  # the caller of har.from_arrays
            )


def _read_labels(
    labels: Sequence[Any], lengths: Sequence[int]
) -> tuple[tuple[str, ...], list[NDArray[np.int16]]]:
    """The classes, and for each entry the class index of each of its samples."""
    entries = [
        _distinct_labels(label, length, f"labels[{index}]")
        for index, (label, length) in enumerate(zip(labels, lengths, strict=True))
    ]
    classes = Classes({})
    classes.number({text for _, distinct in entries for text in distinct})
    if len(classes.names) > MAX_CLASSES:
        raise InputError(
            f"labels has {len(classes.names):,} different values, and the limit is {MAX_CLASSES}. "
            "Give the activities' names or numbers, not measurements."
        )
    # The extra last entry is where a missing label's code (-1) looks itself up.
    indices = [
        np.array([*map(classes, distinct), UNLABELLED], np.int16)[codes]
        for codes, distinct in entries
    ]
    return tuple(classes.names), indices


def _read_subjects(subjects: Sequence[Any]) -> list[str]:
    """Each entry's subject, in one spelling per person, so nobody is tested on their own data."""
    texts = []
    for index, subject in enumerate(subjects):
        values = _as_array(subject).ravel()
        if len(values) != 1:
            raise InputError(
                f"subjects[{index}] has {len(values):,} values. Give one subject for each entry, "
                "and split a recording that holds several people."
            )
        if not (text := _as_text(values[0], f"subjects[{index}]")):
            raise InputError(
                f"subjects[{index}] is missing. Name every entry's subject, or give subjects=None."
            )
        texts.append(text)
    spellings = spellings_of(texts)
    for first, *others in spellings.values():
        for text in others:
            warnings.warn(
                f"Subjects '{first}' and '{text}' are taken as one person. If they are two, "
                "give them different names.",
                stacklevel=4,  # the caller of har.from_arrays
            )
    return [spellings[spelling_key(text)][0] for text in texts]


def _distinct_labels(label: Any, length: int, place: str) -> tuple[NDArray[np.intp], list[str]]:
    """An entry's different labels, and each sample's index into them."""
    values = _as_array(label)
    if values.size == 1:
        return np.broadcast_to(np.intp(0), length), [_as_text(values.ravel()[0], place)]
    if values.shape not in ((length,), (length, 1)):
        raise InputError(
            f"{place} has shape {values.shape}, and its signal has {length:,} samples. Give one "
            "label, or one for each sample. For one-hot labels, give their argmax."
        )
    try:
        codes, distinct = pd.factorize(values.ravel())
    except TypeError:
        raise InputError(f"{place} holds lists. Give each sample one text or number.") from None
    return codes, [_as_text(value, place) for value in distinct]


def _as_array(values: Any) -> NDArray[Any]:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    return np.asarray(values, dtype=None if hasattr(values, "dtype") else object)


def _as_text(value: Any, place: str) -> str:
    """A label or subject as tidy text, which is empty for a missing value."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if pd.isna(value) is True:
        return ""
    if not isinstance(value, str | int | float | np.number | np.bool_):
        raise InputError(f"{place} holds a {type(value).__name__}. Give a text or a number.")
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    text = tidy(f"{value:.0f}" if is_whole else str(value))
    return "" if text.lower() in _MISSING else text
