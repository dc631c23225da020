"""Search spaces as Optuna distributions, and narrowing them around good trials."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from har.config.sweep_settings import Dimension, Value
from har.errors import InputError

Space = dict[str, BaseDistribution]
Point = dict[str, Value]

MARGIN = 0.1  # of a range's first width, kept on each side of the best trials
SIGNIFICANT_DIGITS = 4  # so that the printed command is short, and exactly what was trained


def make_space(
    dimensions: Mapping[str, Dimension], defaults: Point, *, with_defaults: bool = True
) -> Space:
    space: Space = {}
    for key, dimension in dimensions.items():
        low, high = dimension.low, dimension.high
        if low is None or high is None:
            # Optuna fixes a study's choices once, so the default must be among them.
            choices = [*(dimension.listed or []), *([defaults[key]] if with_defaults else [])]
            space[key] = CategoricalDistribution(list(dict.fromkeys(choices)))
        elif (
            isinstance(low, int) and isinstance(high, int) and not isinstance(defaults[key], float)
        ):
            space[key] = IntDistribution(low, high, dimension.log)
        else:
            space[key] = FloatDistribution(low, high, dimension.log)
    return space


def extremes(distribution: BaseDistribution) -> Sequence[Value]:
    """Values that stand for the whole distribution when settings are checked."""
    if isinstance(distribution, IntDistribution | FloatDistribution):
        return distribution.low, distribution.high
    assert isinstance(distribution, CategoricalDistribution)
    return distribution.choices


def grid_size(space: Space) -> int:
    return math.prod(len(_steps(key, distribution)) for key, distribution in space.items())


def grid_cell(space: Space, index: int) -> Point:
    """In reading order: the last key changes fastest."""
    cell = {}
    for key, distribution in reversed(space.items()):
        steps = _steps(key, distribution)
        index, step = divmod(index, len(steps))
        cell[key] = steps[step]
    return {key: cell[key] for key in space}


def _steps(key: str, distribution: BaseDistribution) -> Sequence[Value]:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices
    if isinstance(distribution, IntDistribution) and not distribution.log:
        return range(distribution.low, distribution.high + 1)
    raise InputError(
        f"sweep.space: a grid cannot step through the range of {key}. Give it choices, or fix it."
    )


def narrowed(space: Space, best: Sequence[Point]) -> Space:
    """Ranges shrink to what the best trials span, plus a margin. Choices stay."""
    return {key: _narrow(d, [point[key] for point in best]) for key, d in space.items()}


def _narrow(distribution: BaseDistribution, values: list[Any]) -> BaseDistribution:
    if not isinstance(distribution, IntDistribution | FloatDistribution):
        return distribution
    low, high, log = distribution.low, distribution.high, distribution.log
    inside = [min(max(value, low), high) for value in values if value is not None]
    if not inside:
        return distribution
    if log:
        factor = (high / low) ** MARGIN
        start, stop = min(inside) / factor, max(inside) * factor
    else:
        start, stop = min(inside) - MARGIN * (high - low), max(inside) + MARGIN * (high - low)
    start, stop = max(start, low), min(stop, high)
    if isinstance(distribution, IntDistribution):
        return IntDistribution(math.floor(start), math.ceil(stop), log)
    return FloatDistribution(start, stop, log)


def holding(space: Space, point: Point) -> Space:
    """A space from which only `point` can be drawn, apart from its choices.

    A default may lie outside its range. One that no range can hold, such as null, is left out.
    """
    held: Space = {}
    for key, distribution in space.items():
        value: Any = point[key]
        if not isinstance(distribution, IntDistribution | FloatDistribution):
            held[key] = distribution
        elif isinstance(value, int | float) and (value > 0 or not distribution.log):
            kind: Any = type(distribution)
            held[key] = kind(value, value, distribution.log)
    return held


def rounded(point: Point) -> Point:
    return {
        key: float(f"{value:.{SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value
        for key, value in point.items()
    }


def as_overrides(point: Point) -> list[str]:
    return [f"{key}={_as_text(value)}" for key, value in point.items()]


def _as_text(value: Value) -> str:
    if isinstance(value, str):
        is_plain = value.isidentifier() and value.isascii()
        return value if is_plain else QuotedString(value, Quote.single).with_quotes()
    return "null" if value is None else str(value).lower()
