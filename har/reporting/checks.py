"""Faults that show in the signal itself. Each check yields a line per recording that has it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from har.recording import STANDARD_GRAVITY, UNITS, UNLABELLED, Recording
from har.signals.profile import Blocks, block_length, sensors

# Below these, a repeated extreme is a still sensor's last digit rather than the end of its range.
SMALLEST_RANGE = {"acc": 14.0, "linear_acc": 14.0, "gyro": 2.0}
CLIPPED_SAMPLES = 5
PLAUSIBLE_GRAVITY = 0.85, 1.15  # g, over the stillest blocks
PLAUSIBLE_MOVEMENT = {"acc": 50.0, "linear_acc": 50.0, "gyro": 15.0, "mag": 500.0}
MOVING_ACC = 1.5  # m/s^2, at which a worn gyroscope cannot be silent
SILENT_GYRO = 0.02
AGREEING_DEG, OPPOSITE_DEG = 50.0, 120.0
SHARED_S = 3.0
HASHED_SAMPLES, HASH_EVERY = 4, 8


def _whose(recording: Recording) -> str:
    is_plain = recording.subject in re.split(r"[/_ -]", recording.name) or not recording.subject
    is_plain |= recording.subject in recording.name.split("/")
    return recording.name if is_plain else f"{recording.name} (subject {recording.subject})"


def dead_channels(recordings: Sequence[Recording]) -> Iterator[str]:
    for recording in recordings:
        is_flat = np.ptp(recording.signal, axis=0) < 1e-5
        measured = zip(recording.channels, is_flat, strict=True)
        if dead := [str(c) for c, flat in measured if flat and c.sensor != "attitude"]:
            yield f"{_whose(recording)}: {', '.join(dead)} never changes."


def clipping(recordings: Sequence[Recording]) -> Iterator[str]:
    for recording in recordings:
        clipped = {}
        for channel, values in zip(recording.channels, np.abs(recording.signal.T), strict=True):
            top = float(values.max())
            count = int((values > top * (1 - 1e-5)).sum())
            is_range = top > SMALLEST_RANGE.get(channel.sensor, np.inf)
            if is_range and CLIPPED_SAMPLES <= count < len(values):
                clipped[channel] = (
                    f"{channel} at {top:.3g} {UNITS[channel.sensor]} ({count} samples)"
                )
        if clipped:
            yield f"{_whose(recording)} reaches the sensor's range: {', '.join(clipped.values())}."


def implausible_units(recordings: Sequence[Recording]) -> Iterator[str]:
    for recording in recordings:
        blocks, whose = Blocks.of(recording.signal, recording.rate_hz), _whose(recording)
        movements = {name: blocks.movement(triad) for name, _, triad in sensors(recording.channels)}
        for name, sensor, triad in sensors(recording.channels):
            movement, unit = movements[name], UNITS[sensor]
            if (strong := np.quantile(movement, 0.9)) > PLAUSIBLE_MOVEMENT[sensor]:
                yield f"{whose}: {name} varies by as much as {strong:.3g} {unit}."
            elif sensor == "acc":
                stillest = blocks.means[movement <= np.quantile(movement, 0.25)][:, triad]
                size = float(np.median(np.linalg.norm(stillest, axis=1)))
                # A device that swings about does not keep gravity in one direction.
                is_still = np.quantile(movement, 0.25) < 0.2 * size
                low, high = PLAUSIBLE_GRAVITY if is_still else (0.0, 2.0)
                if not low <= size / STANDARD_GRAVITY <= high:
                    yield f"{whose}: gravity in {name} is {size:.3g} {unit}, not 9.81."
            elif sensor == "gyro":
                is_moving = (
                    movements.get(name.removesuffix("gyro") + "acc", 0 * movement) > MOVING_ACC
                )
                if is_moving.sum() > 2 and 0 < np.median(movement[is_moving]) < SILENT_GYRO:
                    yield f"{whose}: {name} barely turns as the device moves. Is it in rad/s?"


def worn_the_other_way(recordings: Sequence[Recording], classes: Sequence[str]) -> Iterator[str]:
    """Where most people agree which way is up during an activity, and one recording does not."""
    ups: dict[tuple[str, int], dict[Recording, NDArray[np.float32]]] = defaultdict(dict)
    for recording in recordings:
        blocks = Blocks.of(recording.signal, recording.rate_hz)
        length = block_length(len(recording), recording.rate_hz)
        labels = recording.labels[length // 2 :: length][: len(blocks.means)]
        for name, sensor, triad in sensors(recording.channels):
            for label in np.unique(labels).tolist() if sensor == "acc" else ():
                is_own = labels == label
                if label == UNLABELLED:  # whoever moves this much is upright
                    is_own &= blocks.movement(triad) > MOVING_ACC
                if is_own.sum() > 1:
                    ups[name, label][recording] = np.median(
                        blocks.directions(triad)[is_own], axis=0
                    )
    opposite: dict[tuple[Recording, str], list[str]] = defaultdict(list)
    for (name, label), by_recording in ups.items():
        directions = np.array(list(by_recording.values()))
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)
        usual = np.median(directions, axis=0)
        cosines = directions @ usual / max(float(np.linalg.norm(usual)), 1e-9)
        angles = np.degrees(np.arccos(cosines.clip(-1, 1)))
        if len(angles) > 2 and (angles < AGREEING_DEG).mean() > 0.6:
            for recording, angle in zip(by_recording, angles, strict=True):
                if angle > OPPOSITE_DEG:
                    doing = "movement" if label == UNLABELLED else classes[label]
                    opposite[recording, name].append(f"{angle:.0f} degrees in {doing}")
    for (recording, name), doings in opposite.items():
        by = ", ".join(doings[:3])
        yield f"{_whose(recording)}: gravity in {name} differs from the others' by {by}."


def duplicates(recordings: Sequence[Recording]) -> Iterator[str]:
    """Also a part of a recording, and one that starts at another row."""
    owners: dict[int, list[int]] = defaultdict(list)
    for index, recording in enumerate(recordings):
        for mark in _marks(recording).tolist():
            owners[mark].append(index)
    shared = Counter(
        p for found in owners.values() if len(found) < 50 for p in combinations(found, 2)
    )
    for (first, second), count in sorted(shared.items()):
        one, other = recordings[first], recordings[second]
        seconds = min(count * HASH_EVERY, len(one), len(other)) / one.rate_hz
        if one.subject != other.subject and seconds >= SHARED_S:
            yield (
                f"{_whose(one)} and {_whose(other)} share about {seconds:.0f} s of signal. Remove "
                "one, or a model is tested on what it was trained on."
            )


def _marks(recording: Recording) -> NDArray[np.uint64]:
    """Hashes of a few samples each, picked by their value so that a shift picks the same."""
    levels = (
        np.rint(recording.signal[:, :3].astype(np.float64) * 97).astype(np.int64).astype(np.uint64)
    )
    if len(levels) < HASHED_SAMPLES:
        return np.zeros(0, np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=(HASHED_SAMPLES, 3), dtype=np.uint64)
    count = len(levels) - HASHED_SAMPLES + 1
    hashes = np.sum([levels[i : i + count] @ factors[i] for i in range(HASHED_SAMPLES)], axis=0)
    is_changing = (levels[:count] != levels[HASHED_SAMPLES - 1 :]).any(axis=1)
    return np.unique(hashes[is_changing & ((hashes >> np.uint64(40)) % HASH_EVERY == 0)])
