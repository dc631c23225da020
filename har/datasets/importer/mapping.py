"""The mapping file, in which users overrule the importer's guesses."""

import codecs
import re
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Annotated, Literal

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from har.datasets.importer import limits, names
from har.errors import InputError
from har.validation import explain

FILE_NAME = "mapping.yaml"
FORMAT = 1
MAX_BYTES = 2**20

Rate = Annotated[float, Field(ge=limits.RATES_HZ[0], le=limits.RATES_HZ[1])]


class Rules(BaseModel):
    """How to read one file. What is None is inferred."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    skip: bool = False
    encoding: str | None = None
    delimiter: Literal[",", ";", "|", "tab", "space"] | None = None
    decimal: Literal[".", ","] | None = None
    columns: list[str] | dict[str, str] | None = None
    sensor: Literal["acc", "linear_acc", "gravity", "gyro", "mag"] | None = None
    units: dict[Literal["acc", "gyro", "mag"], str] = Field(default_factory=dict)
    gravity: bool | None = None
    sign: Literal["android", "ios"] | None = None
    axes: list[Literal["x", "y", "z", "-x", "-y", "-z"]] | None = None
    rate_hz: Rate | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "days"] | None = None
    day_first: bool | None = None
    max_gap_s: Annotated[float, Field(gt=0, le=10)] | None = None
    subject: str | None = None
    label: str | None = None
    placement: str | None = None
    label_clock: Literal["recording", "first_sample"] | None = None
    label_offset_s: float = 0.0

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str) -> str:
        try:
            b"text".decode(name, "ignore")
        except LookupError:
            raise ValueError("it should be an encoding, such as cp1250") from None
        return codecs.lookup(name).name

    @field_validator("units")
    @classmethod
    def _are_units(cls, units: dict[str, str]) -> dict[str, str]:
        for quantity, unit in units.items():
            if names.factor_of(quantity, unit) is None:
                known = ", ".join(names.SHOWN_UNITS[quantity])
                raise ValueError(f"{quantity} takes {known}, or a factor to the first of them")
        return units

    @field_validator("axes")
    @classmethod
    def _are_three_axes(cls, axes: list[str]) -> list[str]:
        if sorted(axis[-1] for axis in axes) != ["x", "y", "z"]:
            raise ValueError("it should name each axis once, as in [y, -x, z]")
        return axes


class Mapping(Rules):
    format: Annotated[int, Field(ge=1, le=FORMAT)] = FORMAT
    path: str | None = None
    rename: dict[str, str] = Field(default_factory=dict)
    label_table: str | None = None
    resample_hz: Rate | None = None
    files: dict[str, Rules] = Field(default_factory=dict)

    @field_validator("path")
    @classmethod
    def _has_known_fields(cls, pattern: str) -> str:
        fields = re.findall(r"\{([^{}]*)\}", pattern)
        if not fields or not set(fields) <= {"subject", "label", "placement", "sensor"}:
            raise ValueError("it should hold {subject}, {label}, {placement} or {sensor}")
        if len(pattern) > 200 or len(fields) + pattern.count("*") > 8:
            raise ValueError("it should have at most 200 characters, and 8 fields and stars")
        return pattern

    def for_file(self, name: PurePosixPath) -> Rules:
        """Later entries of `files` win. A pattern matches the path, or its end."""
        rules: Rules = self
        for pattern, own in self.files.items():
            if matches(name, pattern):
                given = own.model_dump(exclude_unset=True)
                rules = rules.model_copy(update=given | {"units": rules.units | own.units})
        return rules


def matches(name: PurePosixPath, pattern: str) -> bool:
    text, glob = names.tidy(f"/{name}").lower(), names.tidy(pattern).lower().replace("[", "[[]")
    return fnmatchcase(text, f"*/{glob}")


def parse_mapping(content: bytes, location: str) -> Mapping:
    if len(content) > MAX_BYTES:
        raise InputError(f"{location} is over 1 MiB, so it is no mapping file. Check the path.")
    try:
        # Every value stays text: YAML would make `no` false, and the subject `010` eight.
        values = yaml.load(content, yaml.BaseLoader) or {}
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{location} is not UTF-8 YAML: {' '.join(str(error).split())[:200]}. "
            'Put a value with braces, a comma or a star in quotes, as in path: "{subject}/*".'
        ) from error
    if not isinstance(values, dict):
        raise InputError(f"{location} should hold `key: value` lines, such as `rate_hz: 50`.")
    try:
        return Mapping.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{location}: {explain(error, values)}") from error


def settle(*lines: str) -> str:
    """The way out of an ambiguity."""
    return "P" + put(*lines)[1:]


def put(*lines: str) -> str:
    return f"put {' or '.join(f'`{line}`' for line in lines)} in {FILE_NAME}, beside the data."
