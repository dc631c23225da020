"""Hydra's sweep syntax on the command line, turned into the dimensions of a sweep file."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import (
    IntervalSweep,
    Override,
    QuotedString,
    Transformer,
    ValueType,
)

from har.config import overrides
from har.config.compose import Config
from har.config.locations import groups
from har.config.sweep_settings import MAX_CELLS
from har.errors import InputError


def take_dimensions(arguments: Sequence[str], conf: Path | None = None) -> tuple[Config, list[str]]:
    """The arguments that give several values, as a space; and those that give one."""
    space: Config = {}
    fixed = []
    for argument in overrides.last_of_each(arguments):
        key = overrides.key_of(argument)
        override = None if key in overrides.TEXT_KEYS else overrides.parse_any(argument)
        if override is not None and override.is_sweep_override():
            space[key] = _dimension(override, argument, conf)
        else:
            fixed.append(argument)
    return space, fixed


def is_listed(dimension: Config) -> bool:
    """Whether a grid can step through a dimension."""
    return not dimension.get("log") and not isinstance(dimension.get("low"), float)


def _dimension(override: Override, argument: str, conf: Path | None) -> Config:
    key = override.key_or_group
    sweep: Any = override.value()
    tags: set[str] = getattr(sweep, "tags", set())
    is_whole_range = override.is_range_sweep() and all(
        isinstance(n, int) for n in (sweep.start, sweep.stop, sweep.step)
    )
    if isinstance(sweep, IntervalSweep):
        bounds: Any = sweep.start, sweep.end
    elif is_whole_range and sweep.step == 1:
        bounds = sweep.start, sweep.stop - 1  # Hydra's range leaves out its end
    else:
        bounds = None
    if tags - ({"log"} if bounds else set()):
        raise InputError(
            f"'{argument}': the only tag is log, on an interval or a range with no step. Write "
            f"{key}=tag(log,interval(LOW,HIGH))."
        )
    if bounds:
        return {"low": bounds[0], "high": bounds[1], "log": "log" in tags}

    if override.value_type == ValueType.GLOB_CHOICE_SWEEP:
        return {"choices": sweep.filter(groups(conf=conf).get(key, []))}
    values = list(islice(override.sweep_iterator(Transformer.identity), MAX_CELLS + 1))
    if len(values) > MAX_CELLS:
        raise InputError(f"'{argument}' gives over {MAX_CELLS:,} values. Use interval(LOW,HIGH).")
    if any(isinstance(value, list | dict) for value in values):
        return {"variants": {text: [f"{key}={text}"] for text in override.sweep_string_iterator()}}
    return {"choices": [v.text if isinstance(v, QuotedString) else v for v in values]}
