"""The tables in a file of arrays.

Each is named like a file in folders, such as `anna/Trial1/Wrist/Acc.mat`, so that sensors, devices,
people and classes are found as they are in paths.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from har.data.recording import AXES
from har.importer.files.array_files import Tree, read_variables
from har.importer.files.tables import NoTableError, Table, from_arrow
from har.importer.rules import limits, names
from har.importer.source import Member

MIN_ROWS = 10
WRAPPERS = ("", "data", "arr_0")  # names that say nothing
WINDOWS = "that hold windows and no recordings (give those to har.from_arrays)"
_RATE = re.compile(r"(?:(?:sample|sampling|frame|s)?(?:rate|freq|frequency)|fs|sr|fps)(?:hz)?|hz")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")
_COLUMN_NAMES = re.compile("(?i)col|head|name|chan|field|var|feature")

Array = NDArray[Any]
Variables = list[tuple[str, Array]]  # the nearest in the tree come first


class Arrays(NamedTuple):
    """One table's own arrays, and the variables that may hold its times, labels or rate."""

    path: tuple[str, ...]
    own: Array | Variables  # a (row, column) matrix, or vectors of one length
    around: Variables

    @property
    def title(self) -> str:
        return ".".join(filter(None, self.path))

    @property
    def n_rows(self) -> int:
        return len(self.own if isinstance(self.own, np.ndarray) else self.own[0][1])


def find_arrays(member: Member) -> list[Arrays]:
    tree = read_variables(member)
    if found := list(_walk(tree, (), [])):
        return found
    has_windows = any(getattr(value, "ndim", 0) > 2 for value in tree.values())
    raise NoTableError(WINDOWS if has_windows else "that hold no table of numbers")


def open_tables(member: Member, find: Callable[[Member], list[Arrays]]) -> list[Table]:
    """`find` is `find_arrays`. It is called for each pass, so it should remember its last file."""
    has_sensors = any(names.sensor_in(found.title) for found in find(member))
    tables = []
    for index, found in enumerate(find(member)):
        # Three columns may as well be angles, a position or a model's weights.
        is_likely = not has_sensors and (names.sensor_in(str(member.name)) or _is_timed(found))
        is_motion = bool(names.sensor_in(found.title) or is_likely)
        parts = [_without_unit(part) for part in found.path if part.lower() not in WRAPPERS]
        name = member.name.with_suffix("").joinpath(*parts)
        name = name.with_name(name.name + member.name.suffix)
        location = ", ".join(filter(None, (member.location, found.title)))
        title = [[f"Sample rate: {rate_hz:.4f} Hz"]] if (rate_hz := _rate_hz(found)) else []
        load = partial(_load, member, find, index, is_motion)
        tables.append(from_arrow(load, location, name, title))
    return tables


def _walk(tree: Tree, path: tuple[str, ...], above: Variables) -> Iterator[Arrays]:
    arrays = {name: value for name, value in tree.items() if isinstance(value, np.ndarray)}
    small = [(name, array) for name, array in arrays.items() if array.ndim < 2]
    for name, value in tree.items():
        if isinstance(value, dict) and _is_rate(name):  # one for each sensor
            small += [(f"{name}_{k}", v) for k, v in value.items() if isinstance(v, np.ndarray)]
    around, vectors = small + above, defaultdict(list)
    for name, array in small:
        if array.size >= MIN_ROWS and array.dtype.kind in "biufmMUST":
            vectors[array.size].append((name, array))
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _walk(value, (*path, name), around)
        elif isinstance(value, list):
            for index, item in enumerate(value):
                # Lists side by side, such as trials and their labels, go item by item.
                beside = [(k, v[index]) for k, v in tree.items() if _is_alongside(v, value)]
                own = [(k, np.asarray(v)) for k, v in beside if not isinstance(v, dict | list)]
                folder = f"take{index + 1}" if names.sensor_in(name) else f"{name}{index + 1}"
                inner = {name if names.sensor_in(name) else "": item}
                yield from _walk(inner, (*path, folder), [v for v in own if v[1].ndim < 2] + around)
        elif _is_matrix(value):
            matrix = value if len(value) >= value.shape[1] else value.T
            if sum(map(_is_axis, vectors[len(matrix)])) < 3:
                del vectors[len(matrix)]
            yield Arrays((*path, name), matrix, around)
    tables = [own for own in vectors.values() if len(own) > 2 and not all(map(_is_about, own))]
    for own in tables:
        sensor = next(filter(None, (names.read_name(name).sensor for name, _ in own)), "")
        yield Arrays(
            (*path, sensor or f"{len(own[0][1])} rows") if tables[1:] else path, own, around
        )


def _is_alongside(other: object, items: list[Any]) -> bool:
    is_listed = isinstance(other, list) or (isinstance(other, np.ndarray) and other.ndim == 1)
    return is_listed and other is not items and len(other) == len(items)  # type: ignore[arg-type]


def _is_matrix(array: Array) -> bool:
    is_numeric = array.ndim == 2 and array.dtype.kind in "iuf"
    return (
        is_numeric and 2 < min(array.shape) <= limits.MAX_COLUMNS and max(array.shape) >= MIN_ROWS
    )


def _is_axis(variable: tuple[str, Array]) -> bool:
    return names.read_name(variable[0]).role == "axis"


def _is_about(variable: tuple[str, Array]) -> bool:
    """Whether a vector only says when, who or what, for the tables further down."""
    return names.read_name(variable[0]).role in ("time", "subject", "label", "take")


def _is_rate(name: str) -> bool:
    return bool(_RATE.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def _without_unit(name: str) -> str:
    words, unit = names.split_unit(name)
    return (
        ("_".join(words) if unit and names.sensor_in(name) else name).replace("/", "_").lstrip(".")
    )


def _companions(found: Arrays, shape: tuple[int, ...]) -> dict[str, Array]:
    """The variables of this shape that go with a table, by their names without the table's own.

    `acc_time` is the time of `acc`, before any plain `time`, and never that of `gyro`.
    """
    words = set(map(str.lower, _WORDS.findall(found.title)))
    columns = [] if isinstance(found.own, np.ndarray) else [name for name, _ in found.own]
    sensors = {
        names.sensor_in(found.title),
        *(names.read_name(name).sensor for name in columns),
        "",
    }
    fitting = []
    for name, array in found.around:
        sensor = names.sensor_in(name)
        if array.shape == shape and sensor in sensors and name not in columns:
            rest = re.sub(names.whole(names.SENSOR_WORDS[sensor]), " ", name) if sensor else name
            own = _WORDS.findall(rest)
            left = [word for word in own if word.lower() not in words or names.read_name(word).role]
            n_shared = len(own) - len(left) + bool(sensor)
            fitting.append((n_shared, "_".join(left) if n_shared else name, array))
    best: dict[str, Array] = {}
    for _, name, array in sorted(fitting, key=lambda each: -each[0]):
        best.setdefault(name, array)
    return best


def _rate_hz(found: Arrays) -> float | None:
    numbers = {k: v for k, v in _companions(found, ()).items() if v.dtype.kind in "iuf"}
    return next((float(value) for name, value in numbers.items() if _is_rate(name)), None)


def _is_timed(found: Arrays) -> bool:
    roles = (names.read_name(name).role for name in _companions(found, (found.n_rows,)))
    has_clock = isinstance(found.own, np.ndarray) and _starts_with_clock(found.own)
    return bool(_rate_hz(found)) or "time" in roles or has_clock


def _starts_with_clock(matrix: Array) -> bool:
    steps = np.diff(matrix[:1000, 0].astype(float))
    return matrix.shape[1] == 4 and bool((steps >= 0).all() and steps.any())


def _load(
    member: Member, find: Callable[[Member], list[Arrays]], index: int, is_motion: bool
) -> pa.Table:
    found = find(member)[index]
    n_rows = found.n_rows
    if isinstance(found.own, np.ndarray):
        columns = list(zip(_titles(found, found.own, is_motion), found.own.T, strict=True))
    else:
        columns = list(found.own)
    for name, vector in _companions(found, (n_rows,)).items():
        if name.lower() == "y" and not {"z", "Z"} & {other for other, _ in found.around}:
            columns.append(("label", vector))  # as scikit-learn names it
        elif not _is_axis((name, vector)) and vector.dtype.kind in "biufmMUST":
            columns.append((name, vector))
    roles = {names.read_name(name).role for name, _ in columns}
    for name, value in _companions(found, ()).items():
        if (role := names.read_name(name).role) in {"subject", "label"} - roles:
            columns.append((name, np.broadcast_to(value, n_rows)))
            roles.add(role)
    limits.check_columns(member.location, len(columns))
    return pa.table([_as_arrow(vector) for _, vector in columns], [name for name, _ in columns])


def _titles(found: Arrays, matrix: Array, is_motion: bool) -> Sequence[str]:
    width = matrix.shape[1]
    for name, texts in _companions(found, (width,)).items():
        if texts.dtype.kind in "UST" and _COLUMN_NAMES.search(name):
            return [text.strip() for text in _as_arrow(texts).to_pylist()]
    if is_motion and (width == 3 or _starts_with_clock(matrix)):
        units = (names.split_unit(part)[1] for part in found.path if names.sensor_in(part))
        unit = next(filter(None, units), "")
        return ["time", *(f"{axis} ({unit})" if unit else axis for axis in AXES)][-width:]
    return [f"column_{number}" for number in range(1, width + 1)]


def _as_arrow(vector: Array) -> pa.Array:
    if vector.dtype.kind == "S":
        return pa.array([text.decode(errors="replace") for text in vector.tolist()])
    if vector.dtype.kind in "mM":
        return pa.array(vector.astype(f"{vector.dtype.kind}8[ns]"))
    if vector.dtype.kind in "biuf":
        own = np.float32 if vector.dtype == np.float16 else vector.dtype.newbyteorder("=")
        return pa.array(np.ascontiguousarray(vector, own))
    return pa.array(list(map(str, vector.tolist())), pa.string())
