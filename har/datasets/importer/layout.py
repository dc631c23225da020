"""What a table is, and what its columns mean."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from har.datasets.importer import cells, names
from har.datasets.importer.mapping import Rules, settle
from har.datasets.importer.names import Column
from har.datasets.importer.tables import Row, Table, Wanted
from har.errors import InputError
from har.recording import AXES

UNIT_ROWS = 3  # below the header, among which the units may stand
# Names whose units their makers fix: our plain form, Physics Toolbox and Apple's Core Motion.
CONVENTIONS = {
    r"(\w+ )?(linear )?acc x": "m/s^2",
    r"(\w+ )?gyro x|wx|(motion)?rotationrate ?x": "rad/s",
    r"(\w+ )?mag x": "uT",
    r"gfx|(motion)?useracceleration ?x": "g",
}


@dataclass(frozen=True)
class Triad:
    columns: tuple[int, ...]  # x, y, z
    title: str  # the name of its x column
    sensor: str  # a key of names.SENSOR_WORDS; empty if the header does not say
    unit: str  # as the file spells it
    usual_unit: str  # by convention, where neither the file nor physics tells
    placement: str


@dataclass(frozen=True)
class Layout:
    kind: Literal["signal", "labels"]
    header: Row
    columns: Sequence[Column]
    first_row: int
    body: Sequence[Row]  # the first rows of data, all as wide as the header
    roles: dict[str, int]
    triads: Sequence[Triad] = ()

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.body if row[column]]

    def holds_moments(self, column: int) -> bool:
        sample = self.sample(column)[:50]
        return sum(map(cells.is_moment, sample)) > sum(map(cells.is_number, sample))

    def wanted(self, used: Sequence[int]) -> Wanted:
        """A row may leave out empty cells at its end only where no number would stand."""
        numeric = [c for c in range(len(self.header)) if any(map(cells.is_number, self.sample(c)))]
        fewest = 1 + max(set(numeric) - {self.roles.get("label")}, default=0)
        return Wanted(self.first_row, sorted(set(used)), fewest, len(self.header))


def recognise(table: Table, rules: Rules) -> Layout | None:
    """None for a table that holds neither motion nor labelled intervals."""
    renamed = rules.columns if isinstance(rules.columns, dict) else {}
    renamed = {_squashed(old): new for old, new in renamed.items()}
    found = None
    for index, row in enumerate(table.head):
        if _is_data(row):
            if found:
                break
        elif _kind(columns := [_read(renamed.get(_squashed(n), n), n) for n in row]):
            found = index, [renamed.get(_squashed(name), name) for name in row], columns
    if isinstance(rules.columns, list) and (not found or _kind(found[2]) == "signal"):
        found = _described(table, rules.columns)
    if found is None:
        _refuse_unnamed_numbers(table)
        return None
    index, header, columns = found
    columns, first_row = _with_units_row(table.head, index, columns)
    rows = [row for row in table.head[first_row:] if any(row)]
    body = [(row + [""] * len(header))[: len(header)] for row in rows]
    kind = _kind(columns)
    if kind is None:
        raise InputError(
            f"{table.location}: `columns` names no sensor. Use names such as acc_x, acc_y, acc_z."
        )
    layout = Layout(kind, header, columns, first_row, body, _roles(table, header, columns))
    if kind == "labels":
        return layout
    roles = {role: column for role, column in layout.roles.items() if role != "time"}
    if (time := _time_column(layout)) is not None:
        roles["time"] = time
    return replace(layout, roles=roles, triads=_triads(table, layout))


def platform_sign(table: Table) -> str | None:
    """Which way acceleration points, if this is an app's metadata."""
    rows = [[_squashed(cell) for cell in row] for row in table.head[:60] if any(row)]
    if len(rows) < 2:
        return None
    facts = dict(zip(rows[0], rows[1], strict=False)) | {r[0]: r[1] for r in rows if len(r) > 1}
    if "devicebrand" in facts and "fileformat" in facts:
        return "android"  # phyphox turns an iPhone's round
    platform = dict(zip(rows[0], rows[1], strict=False)).get("platform") or facts.get("platform")
    if platform in ("ios", "android"):
        return "android" if facts.get("standardisation") in ("true", "1") else platform
    return None


def _squashed(text: str) -> str:
    return "".join(names.tidy(text).casefold().split())


def _read(name: str, original: str) -> Column:
    column = names.read_name(name[:200])
    if name == original or column.unit:
        return column
    return replace(column, unit=names.split_unit(original[:200])[1])


def _is_data(row: Row) -> bool:
    return sum(cells.is_number(cell) or cells.is_moment(cell) for cell in row) >= 2


def _kind(columns: Sequence[Column]) -> Literal["signal", "labels"] | None:
    roles = Counter(column.role for column in columns)
    if roles["axis"] >= 2:
        return "signal"
    return "labels" if roles["start"] and roles["end"] and roles["label"] else None


def _described(table: Table, header: Row) -> tuple[int, Row, list[Column]] | None:
    rows = [index for index, row in enumerate(table.head) if _is_data(row)]
    if not rows:
        return None
    widths = Counter(len("\0".join(table.head[i]).rstrip("\0").split("\0")) for i in rows)
    longest = max(len(table.head[index]) for index in rows)
    if not (width := widths.most_common(1)[0][0]) <= len(header) <= longest:
        raise InputError(
            f"{table.location} has {width} columns, and `columns` names {len(header)}. "
            "Name each, with `ignore` for those that are not needed."
        )
    return rows[0] - 1, header, [names.read_name(name) for name in header]


def _refuse_unnamed_numbers(table: Table) -> None:
    rows = [row for row in table.head if any(row)]
    is_numeric = [sum(map(cells.is_number, row)) >= 3 for row in rows]
    if len(rows) > 1 and all(is_numeric):
        raise InputError(
            f"{table.location} has no header. Name its {len(rows[0])} columns in their order. "
            f"{settle('columns: [time, acc_x, acc_y, acc_z, ...]')}"
        )


def _with_units_row(
    head: Sequence[Row], index: int, columns: list[Column]
) -> tuple[list[Column], int]:
    below = [i for i in range(index + 1, len(head)) if any(head[i])][:UNIT_ROWS]
    for at in below:
        if _is_data(head[at]) or any(map(cells.is_number, head[at])):
            break
        if any(map(names.is_unit, head[at])):
            units = head[at] + [""] * len(columns)
            return [replace(c, unit=c.unit or units[i]) for i, c in enumerate(columns)], at + 1
    return columns, index + 1


def _roles(table: Table, header: Row, columns: Sequence[Column]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for index, column in sorted(enumerate(columns), key=lambda item: item[1].rank):
        if column.role in ("", "axis", "time"):
            continue
        first = roles.setdefault(column.role, index)
        is_tied = first != index and columns[first].rank == column.rank
        if is_tied and column.role in ("subject", "label", "start", "end"):
            raise InputError(
                f"{table.location}: both '{header[first]}' and '{header[index]}' could be the "
                f"{column.role}. {settle(f'columns: {{{header[index]}: ignore}}')}"
            )
    return roles


def _time_column(layout: Layout) -> int | None:
    """The preferred clock, unless a spreadsheet has rounded it and another is still fine."""
    columns = layout.columns
    found = [i for i, column in enumerate(columns) if column.role in ("time", "date")]
    variety = {
        i: len({c for c in layout.sample(i) if cells.is_moment(c) or cells.is_number(c)})
        for i in found
    }
    found = [i for i in found if variety[i] or columns[i].role == "time"]
    fine = [i for i in found if variety[i] >= 0.9 * max(variety.values())]
    return min(fine, key=lambda i: (columns[i].rank, layout.holds_moments(i)), default=None)


def _triads(table: Table, layout: Layout) -> list[Triad]:
    groups: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for index, column in enumerate(layout.columns):
        if column.role == "axis":
            sensor = column.sensor or _sensor_of_unit(column.unit)
            if column.sensor == "gyro" and names.unit_of("acc", column.unit):
                sensor = "acc"  # gx (g)
            if groups[sensor, column.qualifier].setdefault(column.axis, index) != index:
                raise InputError(
                    f"{table.location} has two columns like '{layout.header[index]}'. Remove one, "
                    f"or name them all. {settle('columns: [time, wrist_acc_x, ...]')}"
                )
    for (sensor, qualifier), axes in list(groups.items()):
        rivals = [q for s, q in groups if s == sensor and not names.LESSER.search(q)]
        is_unnamed = not sensor and len(groups) > 1
        if is_unnamed or (names.LESSER.search(qualifier) and rivals):
            del groups[sensor, qualifier]
        elif missing := [axis for axis in AXES if axis not in axes]:
            raise InputError(
                f"{table.location}: '{layout.header[min(axes.values())]}' has no column for "
                f"{' and '.join(missing)} beside it. {settle('columns: {ITS_NAME: acc_z}')}"
            )
    repeats_a_sensor = len({sensor for sensor, _ in groups}) < len(groups)
    return [
        _triad(table, layout, sensor, axes, _placement(qualifier, repeats_a_sensor))
        for (sensor, qualifier), axes in groups.items()
    ]


def _sensor_of_unit(unit: str) -> str:
    if names.unit_of("mag", unit) in ("uT", "nT"):
        return "mag"
    return "gyro" if names.unit_of("gyro", unit) else ""


def _placement(qualifier: str, tells_devices_apart: bool) -> str:
    if tells_devices_apart:
        return "_".join(word for word in qualifier.split() if word not in ("wr", "ln"))
    place = names.whole(names.PLACES).search(qualifier)
    return place[0].replace(" ", "_") if place else ""


def _triad(table: Table, layout: Layout, sensor: str, axes: dict[str, int], place: str) -> Triad:
    columns = tuple(axes[axis] for axis in AXES)
    title, units = layout.header[columns[0]], [layout.columns[c].unit for c in columns]
    known = {unit for u in units for q in ("acc", "gyro") if (unit := names.unit_of(q, u))}
    if len(known) > 1:
        raise InputError(
            f"{table.location}: '{title}' and its other axes are in {' and '.join(sorted(known))}. "
            "Give the three one unit."
        )
    words = " ".join(names.split_unit(title)[0])
    usual = next((unit for name, unit in CONVENTIONS.items() if re.fullmatch(name, words)), "")
    if any(_squashed(name).replace("_", "") == "secondselapsed" for name in layout.header):
        usual = "SI"  # Sensor Logger
    return Triad(columns, title, sensor, next(filter(None, units), ""), usual, place)
