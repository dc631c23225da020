"""A table's columns, grouped into the x, y and z of each sensor."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from har.data.recording import AXES, UNITS
from har.errors import InputError
from har.importer.files.tables import Row
from har.importer.rules import names
from har.importer.rules.names import Column, Maker
from har.importer.rules.notes import UnsettledError, quoted

NAMING = (
    "Use time, acc_x to acc_z, gyro_x to gyro_z, mag_x to mag_z, label, subject and ignore. With "
    "several devices, put each one's place in front, as in wrist_acc_x."
)
PLAIN_ACC = r"(\w+ )*acc x"
# Names whose units their makers fix: our plain form, Physics Toolbox and Apple's Core Motion.
CONVENTIONS = {
    PLAIN_ACC: "m/s^2",
    r"(\w+ )*gyro x|wx|(motion ?)?rotation ?rate ?x|gyro ?rotation ?x": "rad/s",
    r"(\w+ )*mag x": "uT",
    r"gfx|(motion ?)?user ?acceleration ?x": "g",
}


@dataclass(frozen=True)
class Triad:
    columns: tuple[int, ...]  # x, y, z
    title: str  # the name of its x column
    sensor: str  # a key of names.SENSOR_WORDS; empty if the header does not say
    unit: str  # as the file spells it
    placement: str
    maker: Maker

    @property
    def _words(self) -> str:
        return " ".join(names.split_unit(self.title)[0])

    @property
    def is_plain_acc(self) -> bool:
        return bool(re.fullmatch(PLAIN_ACC, self._words))

    def usual_unit(self, quantity: str) -> str:
        """The unit that goes with the triad's column names, if the header spells none."""
        if self.unit:
            return ""
        if self.maker.name == "Sensor Logger":
            return UNITS[quantity]
        usual = (unit for name, unit in CONVENTIONS.items() if re.fullmatch(name, self._words))
        return names.unit_of(quantity, next(usual, "")) or ""


def find_triads(
    location: str,
    header: Row,
    written: Row,
    columns: Sequence[Column],
    by_column: Sequence[Row],
    maker: Maker,
) -> list[Triad]:
    """`header` has the names that the mapping gives, and `written` the file's own, if any."""
    groups: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    columns = _shared_by_three(tuple(columns))
    for index, column in enumerate(columns):
        if column.role != "axis":
            continue
        sensor = column.sensor or _sensor_of_unit(column.unit)
        if column.sensor == "gyro" and names.unit_of("acc", column.unit):
            sensor = "acc"  # gx (g)
        axes = groups[sensor, column.qualifier]
        if (other := axes.setdefault(column.axis, index)) != index:
            axes[column.axis] = _raw_or_fused(location, header, by_column, other, index)
    if len(groups) > 1 and not any(names.QUANTITY.get(sensor) == "acc" for sensor, _ in groups):
        groups = {_named_by_unit(key, axes, columns): axes for key, axes in groups.items()}
    for (sensor, qualifier), axes in list(groups.items()):
        rivals = [q for s, q in groups if s == sensor and not names.LESSER.search(q)]
        is_unnamed = not sensor and len(groups) > 1
        if is_unnamed or (names.LESSER.search(qualifier) and rivals):
            del groups[sensor, qualifier]
        elif missing := [axis for axis in AXES if axis not in axes]:
            stem = "".join(f"{word}_" for word in (*qualifier.split(), sensor) if word)
            ignored = ", ".join(
                f"{quoted(written[c])}: ignore" for c in axes.values() if written[c:]
            )
            without = f"columns: {{{ignored}}}" if ignored and len(groups) > 1 else ""
            raise UnsettledError(
                f"{location}: '{header[min(axes.values())]}' has no column for "
                f"{' and '.join(missing)} beside it. Name that column, if there is one.",
                f"columns: {{{', '.join(f'ITS_NAME: {stem}{axis}' for axis in missing)}}}",
                *filter(None, [without]),
                meanwhile=without,
            )
    repeats_a_sensor = len({sensor for sensor, _ in groups}) < len(groups)
    triads = []
    for (sensor, qualifier), axes in groups.items():
        own = tuple(axes[axis] for axis in AXES)
        unit = _unit(location, header[own[0]], [columns[c].unit for c in own])
        place = _placement(qualifier, repeats_a_sensor)
        triads.append(Triad(own, header[own[0]], sensor, unit, place, maker))
    return triads


@lru_cache(256)
def _shared_by_three(columns: Sequence[Column]) -> Sequence[Column]:
    """The columns, with the unit of `x, y, z (g)` and the sensor of `acc x, y, z` on all three."""
    shared = list(columns)
    for at in range(len(columns) - 2):
        first, *others = three = list(columns[at : at + 3])
        if tuple(column.axis for column in three) != tuple(AXES):
            continue
        if not any(column.sensor or column.qualifier for column in others):
            three = [replace(c, sensor=first.sensor, qualifier=first.qualifier) for c in three]
        units = {column.unit for column in three} - {""}
        if len(units) == 1 == len({(column.sensor, column.qualifier) for column in three}):
            shared[at : at + 3] = (replace(column, unit=min(units)) for column in three)
        else:
            shared[at : at + 3] = three
    return shared


def _named_by_unit(
    key: tuple[str, str], axes: dict[str, int], columns: Sequence[Column]
) -> tuple[str, str]:
    is_acc = not key[0] and all(names.unit_of("acc", columns[c].unit) for c in axes.values())
    return ("acc", key[1]) if is_acc else key


def _raw_or_fused(
    location: str, header: Row, by_column: Sequence[Row], one: int, other: int
) -> int:
    """Which of two columns for one axis to read: Apple's device motion, unless it is off.

    Device motion repeats a sensor without its bias, or as zeros if it is off.
    """
    fused = [c for c in (one, other) if header[c].lower().startswith("motion")]
    if len(fused) != 1:
        raise UnsettledError(
            f"{location} has two columns like '{header[other]}'. Remove one, or name all its "
            f"columns in their order. {NAMING}",
            f"columns: [{', '.join(['ROLE'] * len(header))}]",
        )
    is_on = re.search("[1-9]", "".join(by_column[fused[0]]))
    return fused[0] if is_on else one + other - fused[0]


def _sensor_of_unit(unit: str) -> str:
    if names.unit_of("mag", unit) in ("uT", "nT"):
        return "mag"
    return "gyro" if names.unit_of("gyro", unit) else ""


def _placement(qualifier: str, tells_devices_apart: bool) -> str:
    if tells_devices_apart:
        return "_".join(word for word in qualifier.split() if word not in ("wr", "ln"))
    place = names.whole(names.PLACES).search(qualifier)
    return place[0].replace(" ", "_") if place else ""


def _unit(location: str, title: str, units: Sequence[str]) -> str:
    known = {unit for u in units for q in ("acc", "gyro") if (unit := names.unit_of(q, u))}
    if len(known) > 1:
        raise InputError(
            f"{location}: '{title}' and its other axes are in {' and '.join(sorted(known))}. "
            "Give the three one unit."
        )
    return next(filter(None, units), "")
