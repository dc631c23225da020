"""Checked settings: shared types, and pydantic's errors reworded for the command line."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, validate_call

from har.errors import InputError

Count = Annotated[int, Field(ge=1)]
Share = Annotated[float, Field(ge=0, lt=1)]
Units = Annotated[int, Field(ge=1, le=4096)]  # the width of a layer
Positive = Annotated[float, Field(gt=0)]

STRICT = ConfigDict(strict=True, allow_inf_nan=False, arbitrary_types_allowed=True)
# On a network's or a loss's `__init__`: its annotations become the checks on its settings.
checked_settings = validate_call(config=STRICT)


class Section(BaseModel):
    model_config = STRICT | ConfigDict(extra="forbid", frozen=True)


SectionT = TypeVar("SectionT", bound=Section)


def checked(section: type[SectionT], values: Mapping[str, Any], prefix: str = "") -> SectionT:
    try:
        return section.model_validate(values)
    except ValidationError as error:
        raise explain(error, values, prefix) from error


def check_path(name: str, value: object, what: str) -> None:
    """Refuse an argument of the Python API that is no path."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise wrong_argument(name, value, f"{what}, as text or a Path")


def checked_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong_argument(name, value, "a number")
    return float(value)


def wrong_argument(name: str, value: object, wanted: str) -> InputError:
    shown = repr(value) if len(repr(value)) <= 40 else f"a {type(value).__name__}"
    return InputError(f"{name} is {shown}. Give {wanted}.")


def explain(error: ValidationError, values: Mapping[str, Any], prefix: str = "") -> InputError:
    """Reword pydantic's error as one line per wrong key, even where a key has several types."""
    faults: dict[str, str] = {}
    for fault in error.errors():
        is_missing = fault["type"].startswith("missing")
        path, value = _locate(fault["loc"], values)
        key = ".".join(filter(None, [prefix, *path, str(fault["loc"][-1]) if is_missing else ""]))
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if is_missing:
            line = f"{key} is not set. Give it a value."
        elif fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            line = f"{key} is not a setting. Leave it out."
        elif isinstance(value, Mapping):
            line = f"{key}: {reason}."
        else:
            line = f"{key}={'null' if value is None else value}: {reason}."
        faults.setdefault(key, line)
    return InputError("\n".join(faults.values()))


def _locate(location: tuple[int | str, ...], values: Any) -> tuple[list[str], Any]:
    """Follow an error's location through the input, leaving out pydantic's names for types."""
    path = []
    for part in location:
        is_index = isinstance(values, list) and isinstance(part, int)
        if is_index or (isinstance(values, Mapping) and part in values):
            path.append(str(part))
            values = values[part]
    return path, values
