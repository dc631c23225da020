"""Search spaces as Optuna distributions, and narrowing them around good trials."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from har.config.overrides import as_text
from har.config.sweep_settings import Dimension, Value
from har.errors import InputError

Point = dict[str, Value]
Range = IntDistribution | FloatDistribution

MARGIN = 0.1  # of a range's first width, kept on each side of the best trials
SIGNIFICANT_DIGITS = 4  # so that the printed command is short, and exactly what was trained


class Axis:
    """One key of a space. A choice may open a branch: further keys that only it has."""

    def __init__(
        self,
        distribution: BaseDistribution,
        default: Value = None,
        *,
        branches: Mapping[Value, "Space"] | None = None,
        variants: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.distribution = distribution
        self.default = _nearest(distribution, default)
        self.branches = branches or {}
        self.variants = variants

    @property
    def choices(self) -> Sequence[Value]:
        """The values to choose from. Empty for a range."""
        return getattr(self.distribution, "choices", ())

    def overrides(self, key: str, value: Value) -> Sequence[str]:
        return as_overrides({key: value}) if self.variants is None else self.variants[str(value)]


Space = dict[str, Axis]
# Is given a key's name in the study, the key itself and its axis.
Pick = Callable[[str, str, Axis], Value]


def make_axis(dimension: Dimension, default: Any, branches: Mapping[Value, Space]) -> Axis:
    """The axis for a dimension of a sweep file.

    A range is of whole numbers where its ends are and its key's default is no float.
    """
    low, high = dimension.low, dimension.high
    if low is None or high is None:
        choices = CategoricalDistribution(list(dict.fromkeys(dimension.listed or [])))
        return Axis(choices, default, branches=branches, variants=dimension.variants)
    # Hydra's interval(1,5) has floats for ends, whatever its key.
    is_whole = all(
        isinstance(end, int) or (type(default) is int and end.is_integer()) for end in (low, high)
    )
    if is_whole and not isinstance(default, float):
        return Axis(IntDistribution(int(low), int(high), dimension.log), default)
    return Axis(FloatDistribution(low, high, dimension.log), default)


def _nearest(distribution: BaseDistribution, value: Any) -> Value:
    if isinstance(distribution, CategoricalDistribution):
        return next((c for c in distribution.choices if c == value), distribution.choices[0])
    assert isinstance(distribution, Range)
    if not isinstance(value, int | float):
        return distribution.low
    return min(max(value, distribution.low), distribution.high)


def draw(space: Space, pick: Pick, branch: str = "") -> Point:
    """A point of the space, with each value chosen by `pick`.

    A key in a branch is named after that branch, since another may give it other values.
    """
    point = {}
    for key, axis in space.items():
        point[key] = value = pick(branch + key, key, axis)
        point |= draw(axis.branches.get(value, {}), pick, f"{branch}{value}: ")
    return point


def completed(space: Space, given: Point) -> Point:
    """`given`, with the defaults of the other keys on its branches."""
    return draw(space, lambda _, key, axis: given.get(key, axis.default))


def axes_at(space: Space, point: Point, branch: str = "") -> Iterator[tuple[str, str, Axis]]:
    """The name in the study, the key and the axis of each of a point's values."""
    for key, axis in space.items():
        if key in point:
            yield branch + key, key, axis
        for value, inner in axis.branches.items():
            if value == point.get(key, axis.default):
                yield from axes_at(inner, point, f"{branch}{value}: ")


def every_axis(space: Space, path: Point | None = None) -> Iterator[tuple[Point, str, Axis]]:
    """Each key, with the choices that lead to its branch."""
    for key, axis in space.items():
        yield path or {}, key, axis
        for value, branch in axis.branches.items():
            yield from every_axis(branch, (path or {}) | {key: value})


def starting_points(space: Space, portfolio: Sequence[Point] = ()) -> list[Point]:
    """The points to try first.

    They are the defaults; then the portfolio, moved into the space, or else each branch's defaults.
    """
    if portfolio:
        return distinct([_moved_into(space, point) for point in ({}, *portfolio)])
    forks = (path | {key: v} for path, key, axis in every_axis(space) for v in axis.branches)
    return distinct([completed(space, given) for given in ({}, *forks)])


def _moved_into(space: Space, given: Point) -> Point:
    def pick(_: str, key: str, axis: Axis) -> Value:
        if key not in given or (axis.choices and given[key] not in axis.choices):
            return axis.default
        return _nearest(axis.distribution, given[key])

    return draw(space, pick)


def probes(space: Space) -> list[Point]:
    """Points to check: the defaults with one key at a time at each end or at each choice."""
    points = []
    for path, key, axis in every_axis(space):
        d: Any = axis.distribution
        values = (d.low, d.high) if isinstance(d, Range) else d.choices
        if len(values) > 2 and all(type(value) in (int, float) for value in values):
            values = min(values), max(values)  # a range with a step may list thousands
        points += [completed(space, path | {key: value}) for value in values]
    return distinct(points)


def distinct(points: Sequence[Point]) -> list[Point]:
    return list({tuple(point.items()): point for point in points}.values())


def grid_size(space: Space) -> int:
    return math.prod(_n_cells(key, axis) for key, axis in space.items())


def count_points(space: Space) -> float:
    try:
        return grid_size(space)
    except InputError:
        return math.inf


def grid_cell(space: Space, index: int) -> Point:
    """The grid's point number `index`, in reading order: the last key changes fastest."""
    cell: Point = {}
    for key, axis in reversed(space.items()):
        index, step = divmod(index, _n_cells(key, axis))
        if not axis.branches:
            cell = {key: _steps(key, axis)[step]} | cell
        for value, branch in axis.branches.items():
            if 0 <= step < grid_size(branch):
                cell = {key: value} | grid_cell(branch, step) | cell
            step -= grid_size(branch)
    return cell


def _n_cells(key: str, axis: Axis) -> int:
    return sum(map(grid_size, axis.branches.values())) or len(_steps(key, axis))


def _steps(key: str, axis: Axis) -> Sequence[Value]:
    distribution = axis.distribution
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices
    if isinstance(distribution, IntDistribution) and not distribution.log:
        return range(distribution.low, distribution.high + 1)
    raise InputError(
        f"sweep.space: a grid cannot step through the range of {key}. Give it choices, or fix it."
    )


def with_ranges(space: Space, ranges: Mapping[str, Dimension]) -> Space:
    """`space` with the ends of a stage's own `ranges`. Each range keeps its scale."""

    def bounds(key: str, old: Range, _: Sequence[Any]) -> tuple[Any, Any]:
        return (ranges[key].low, ranges[key].high) if key in ranges else (old.low, old.high)

    return _rebounded(space, [], bounds)


def narrowed(space: Space, best: Sequence[Point]) -> Space:
    """`space` with each range shrunk to what the `best` points on its branch span, plus a margin.

    Choices stay as they are.
    """

    def bounds(_: str, old: Range, values: Sequence[Any]) -> tuple[float, float]:
        low, high = old.low, old.high
        inside = [min(max(value, low), high) for value in values] or [low, high]
        if old.log:
            factor = (high / low) ** MARGIN
            start, stop = min(inside) / factor, max(inside) * factor
        else:
            start, stop = min(inside) - MARGIN * (high - low), max(inside) + MARGIN * (high - low)
        return max(start, low), min(stop, high)

    return _rebounded(space, best, bounds)


def _rebounded(
    space: Space,
    points: Sequence[Point],
    bounds: Callable[[str, Range, Sequence[Any]], tuple[float, float]],
) -> Space:
    changed = {}
    for key, axis in space.items():
        new = old = axis.distribution
        if isinstance(old, Range):
            low, high = bounds(key, old, [point[key] for point in points])
            if isinstance(old, IntDistribution):
                low = max(low, 1) if old.log else low
                new = IntDistribution(math.floor(low), math.ceil(high), old.log)
            else:
                new = FloatDistribution(low, high, old.log)
        branches = {
            value: _rebounded(branch, [point for point in points if point[key] == value], bounds)
            for value, branch in axis.branches.items()
        }
        changed[key] = Axis(new, axis.default, branches=branches, variants=axis.variants)
    return changed


def rounded(distribution: BaseDistribution, value: Value) -> Value:
    if not isinstance(distribution, FloatDistribution):
        return value
    return _nearest(distribution, float(f"{value:.{SIGNIFICANT_DIGITS}g}"))


def holding(distribution: BaseDistribution, value: Any) -> BaseDistribution:
    """`distribution`, widened to hold a value that another stage drew."""
    if not isinstance(distribution, Range):
        return distribution
    kind: Any = type(distribution)
    return kind(min(distribution.low, value), max(distribution.high, value), distribution.log)


def as_overrides(point: Mapping[str, Any]) -> list[str]:
    return [f"{key}={as_text(value)}" for key, value in point.items()]
