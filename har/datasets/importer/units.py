"""Which sensor a track is, and in what unit and sign: from its header, checked against physics."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har.datasets.importer import names
from har.datasets.importer.mapping import settle
from har.datasets.importer.notes import Notes
from har.datasets.importer.tracks import Track
from har.errors import InputError
from har.recording import STANDARD_GRAVITY

BLOCK_S = 2.0
MOVING_ACC = 0.7  # m/s^2
# A body that moves with 1 m/s^2 turns at 0.05 to 1 rad/s, which is 3 to 57 deg/s.
RADIANS_BELOW, DEGREES_ABOVE = 2.0, 3.0
FASTEST_TURN = 35.0  # rad/s: the range of the widest gyroscopes
SI = {"acc": "m/s^2", "gyro": "rad/s", "mag": "uT"}
TITLES = {"acc": "acceleration with gravity", "linear_acc": "acceleration without gravity"}
TITLES |= {"gravity": "gravity", "gyro": "gyroscope", "mag": "magnetometer"}


class ImplausibleError(InputError):
    """Values that no body produces in their unit."""


@dataclass(frozen=True)
class Sizes:
    """Of a track, block by block, in the file's unit."""

    times_s: NDArray[np.float64]
    steady: NDArray[np.float64]  # the length of the mean
    moving: NDArray[np.float64]  # the deviation around it

    @classmethod
    def of(cls, track: Track) -> "Sizes":
        length = min(len(track.values), max(2, round(BLOCK_S / (track.step_s or 1))))
        starts = np.arange(0, len(track.values) - length + 1, length)
        starts = starts[:: len(starts) // 2000 + 1]
        blocks = track.values[starts[:, None] + np.arange(length)].astype(np.float64)
        steady = np.linalg.norm(blocks.mean(axis=1), axis=1)
        return cls(track.times_s[starts], steady, np.sqrt(blocks.var(axis=1).sum(axis=1)))


class Units:
    """Acceleration is settled first, since it shows when the gyroscope should be turning."""

    def __init__(self, notes: Notes, signs: Mapping[str, str]) -> None:
        self._notes, self._signs = notes, signs  # from metadata, by folder
        # What the values showed, by column name: a still file follows the others.
        self._seen: dict[str, set[str]] = defaultdict(set)

    def settle_acceleration(self, device: Sequence[Track]) -> None:
        for track in device:
            track.sensor = track.sensor or _unnamed_sensor(track)
        tracks = [track for track in device if names.QUANTITY[track.sensor] == "acc"]
        units = {track: self._acceleration(track) for track in tracks}
        for track in sorted(tracks, key=lambda track: not units[track][0]):
            unit, how = units[track] if units[track][0] else _linear_unit(track, tracks)
            self._apply(track, unit, how)
        for track in device:
            if track.sensor == "gyro" and (shown := _gyro_unit(track, tracks)):
                self._seen[track.triad.title.lower()].add(shown)

    def settle_others(self, device: Sequence[Track]) -> None:
        for track in device:
            if track.sensor == "gyro":
                self._apply(track, *self._gyro(track, device))
            elif track.sensor == "mag" and (found := _stated(track) or _mag_unit(track)):
                self._apply(track, *found)
            elif track.sensor == "mag":
                what = "Magnetometers left out, as their unit is unknown (set `units`): {}"
                self._notes.count(what, 1, track.location)

    def _acceleration(self, track: Track) -> tuple[str, str]:
        """Also decides whether it holds gravity. The unit of one that does not may stay open."""
        sizes, named = Sizes.of(track), track.sensor
        steady, moving = float(np.median(sizes.steady)), float(np.median(sizes.moving))
        is_steady = steady > moving / 2
        fits = (u for u in ("m/s^2", "g", "mg") if 0.6 < steady * _in_g(u) < 1.25 and is_steady)
        by_size = next(fits, "")
        # Robotics calls the total "linear", so lasting gravity overrules that name.
        is_linear = named == "linear_acc" and (by_size != "m/s^2" or len(sizes.steady) < 2)
        by_size = "" if is_linear else by_size
        unit, how = _stated(track) or (by_size, "by the size of gravity")
        size_g = steady * _in_g(unit) if unit else 0.0
        has_gravity = size_g > 0.35 and not is_linear
        if named == "acc" and track.rules.gravity is not None:
            has_gravity = track.rules.gravity
        if named != "gravity":
            track.sensor = "acc" if has_gravity or named == "total_acc" else "linear_acc"
        if is_linear or "acc" in track.rules.units:
            return unit, how
        is_off = unit != by_size and by_size and steady > 2 * moving and size_g < 0.35
        lacks_gravity = named in ("total_acc", "gravity") and not has_gravity
        is_unknown = not unit and (has_gravity or steady > max(2 * moving, 1.25))
        if is_off or lacks_gravity or is_unknown or size_g > 2:
            likely = by_size or f"{STANDARD_GRAVITY / max(steady, 1e-9):.4g}"
            raise ImplausibleError(
                f"{track.location}: gravity measures {steady:.4g} in '{track.triad.title}', which "
                f"is implausible in {unit or 'm/s^2, g and mg'}. "
                f"{settle(f'units: {{acc: {likely}}}')}"
            )
        return unit, how

    def _gyro(self, track: Track, device: Sequence[Track]) -> tuple[str, str]:
        if stated := _stated(track):
            if "gyro" not in track.rules.units and stated[0] == "rad/s" and _is_too_fast(track):
                raise ImplausibleError(
                    f"{track.location}: '{track.triad.title}' often exceeds {FASTEST_TURN:g}, "
                    f"which is implausible in rad/s. {settle('units: {gyro: deg/s}')}"
                )
            return stated
        if unit := _gyro_unit(track, device):
            return unit, "by its size"
        if len(seen := self._seen[track.triad.title.lower()]) == 1:
            return next(iter(seen)), "as in the files with more movement"
        if usual := _usual(track):
            return usual
        raise InputError(
            f"{track.location}: '{track.triad.title}' names no unit, and its values do not tell. "
            f"{settle('units: {gyro: rad/s}', 'units: {gyro: deg/s}')}"
        )

    def _apply(self, track: Track, unit: str, how: str) -> None:
        quantity = names.QUANTITY[track.sensor]
        track.factor = names.factor_of(quantity, unit) or 1.0
        text = f"'{track.triad.title}', y and z: {TITLES[track.sensor]}, in {unit} ({how})"
        self._notes.infer(text, track.location)
        if quantity == "acc":
            sign, why = self._sign(track)
            track.factor *= -1 if sign == "ios" else 1
            done = "iOS's, so it is turned round" if sign == "ios" else "up at rest, as on Android"
            self._notes.infer(f"Sign of acceleration: {done} ({why})", track.location)

    def _sign(self, track: Track) -> tuple[str, str]:
        if track.rules.sign:
            return track.rules.sign, "as given"
        if sign := self._signs.get(str(track.name.parent)):
            return sign, "by the export's metadata"
        if self._signs.get(track.location):
            return "ios", "assumed from Apple's column names; `sign: android` says otherwise"
        return "android", "assumed; for an iPhone's raw values, set `sign: ios`"


def has_apples_names(header: Sequence[str]) -> bool:
    return any(re.search(r"user\W?_?acceleration", name.lower()) for name in header)


def _in_g(unit: str) -> float:
    return (names.factor_of("acc", unit) or 1.0) / STANDARD_GRAVITY


def _stated(track: Track) -> tuple[str, str] | None:
    quantity = names.QUANTITY[track.sensor]
    given: Mapping[str, str] = track.rules.units  # type: ignore[assignment]
    if quantity in given:
        return names.unit_of(quantity, given[quantity]) or given[quantity], "as given"
    unit = names.unit_of(quantity, track.triad.unit)
    return (unit, "as the file says") if unit else None


def _usual(track: Track) -> tuple[str, str] | None:
    quantity, usual = names.QUANTITY[track.sensor], track.triad.usual_unit
    unit = SI[quantity] if usual == "SI" else names.unit_of(quantity, usual)
    return (unit, "as is usual for that name") if unit and not track.triad.unit else None


def _unnamed_sensor(track: Track) -> str:
    sizes = Sizes.of(track)
    is_gravity = 8.8 < np.median(sizes.steady) < 10.8 or 0.9 < np.median(sizes.steady) < 1.1
    if names.unit_of("acc", track.triad.unit) or "acc" in track.rules.units or is_gravity:
        return "acc"
    raise InputError(
        f"{track.location}: neither '{track.triad.title}' nor the file's name says which sensor "
        f"this is. {settle('sensor: gyro', f'files: {{{track.name.name}: {{skip: true}}}}')}"
    )


def _linear_unit(track: Track, others: Sequence[Track]) -> tuple[str, str]:
    known = {other.sensor: other for other in others if other.factor}
    if total := known.get("acc"):
        wanted = np.mean(Sizes.of(total).moving) * abs(total.factor) / STANDARD_GRAVITY
        own = np.mean(Sizes.of(track).moving)
        unit = min(
            ("m/s^2", "g", "mg"),
            key=lambda u: abs(np.log((own * _in_g(u) + 1e-9) / (wanted + 1e-9))),
        )
        return unit, "by the total acceleration"
    if gravity := known.get("gravity"):
        same = (
            u for u in names.SHOWN_UNITS["acc"] if names.factor_of("acc", u) == abs(gravity.factor)
        )
        return next(same, "m/s^2"), "like gravity"
    if usual := _usual(track):
        return usual
    raise InputError(
        f"{track.location}: '{track.triad.title}' names no unit, and holds no gravity to measure "
        f"it by. {settle('units: {acc: m/s^2}', 'units: {acc: g}')}"
    )


def _is_too_fast(track: Track) -> bool:
    return bool((np.abs(track.values) > FASTEST_TURN).any(axis=1).mean() > 0.01)


def _gyro_unit(track: Track, device: Sequence[Track]) -> str | None:
    sizes = Sizes.of(track)
    turning = np.hypot(sizes.steady, sizes.moving)
    if np.quantile(turning, 0.95) > 600:  # raw counts, or thousandths
        return None
    if _is_too_fast(track):
        return "deg/s"
    acc = next((t for t in device if t.sensor in ("acc", "linear_acc") and t.factor), None)
    if acc is None:
        return None
    of_acc = Sizes.of(acc)
    moving = np.interp(sizes.times_s, of_acc.times_s, of_acc.moving) * abs(acc.factor)
    is_moving = moving > MOVING_ACC
    if not is_moving.any() or not turning[is_moving].any():
        return None
    ratio = np.median(turning[is_moving] / moving[is_moving])
    if ratio > DEGREES_ABOVE and np.median(turning[is_moving]) > 6:
        return "deg/s"
    return "rad/s" if ratio < RADIANS_BELOW and np.median(turning[is_moving]) < 6 else None


def _mag_unit(track: Track) -> tuple[str, str] | None:
    size = float(np.median(np.linalg.norm(track.values, axis=1)))
    return ("uT", "by the size of the Earth's field") if 15 < size < 150 else _usual(track)
