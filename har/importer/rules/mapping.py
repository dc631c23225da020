"""The mapping file, in which users overrule what the importer decides."""

import codecs
import re
import zoneinfo
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from har.data.spelling import spelling_key, tidy
from har.errors import InputError, first_few
from har.importer.rules import limits, names
from har.importer.source import Member, decode
from har.validation import explain

FILE_NAME = "mapping.yaml"
FORMAT = 3
MAX_BYTES = 8 * 2**20
MAX_PATH_FIELDS = 8
# What advice leaves to the user. A draft has them in angle brackets.
BLANKS = {"RATE", "UNIT", "FACTOR", "ZERO", "SENSOR", "ROLE", "NAME", "ITS_NAME", "PLACE"}
BLANKS |= {"PATTERN", "MARK", "SECONDS", "CONTINENT/CITY"}

T = TypeVar("T")


def _three_axes(axes: tuple[str, ...]) -> tuple[str, ...]:
    if sorted(axis[-1] for axis in axes) != ["x", "y", "z"]:
        raise ValueError("it should name each axis once, as in [y, -x, z]")
    return axes


def _for_each_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value] * 3


def _lower(value: Any) -> Any:
    return tidy(value).lower() if isinstance(value, str) else value


def _ends_in_a_quantity(key: str) -> str:
    if key.rpartition(" ")[2] not in ("acc", "gyro", "mag"):
        raise ValueError("its keys are acc, gyro and mag, or one placement's, as in `ankle acc`")
    return key


def _check_unit(quantity: str, unit: str) -> str:
    if names.factor_of(quantity, unit) is None:
        known = ", ".join(names.SHOWN_UNITS[quantity])
        raise ValueError(f"{quantity} takes {known}, or a factor to the first of them")
    return unit


AnyCase = BeforeValidator(_lower)
Rate = Annotated[float, Field(ge=limits.RATES_HZ[0], le=limits.RATES_HZ[1])]
Sensor = Annotated[Literal["acc", "linear_acc", "gravity", "gyro", "mag"], AnyCase]
Quantity = Annotated[str, AnyCase, AfterValidator(_ends_in_a_quantity)]
Sign = Annotated[Literal["android", "ios"], AnyCase]
Axis = Annotated[Literal["x", "y", "z", "-x", "-y", "-z"], AnyCase]
Axes = Annotated[tuple[Axis, ...], AfterValidator(_three_axes)]
Offset = Annotated[tuple[float, float, float], BeforeValidator(_for_each_axis)]


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _keys_in_any_case(cls, values: Any) -> Any:
        return {_lower(k): v for k, v in values.items()} if isinstance(values, dict) else values


class Decision(Entry):
    """How the three columns of one sensor become SI values in Android's sign."""

    sensor: Sensor
    unit: str
    offset: Offset | None = None
    sign: Sign | None = None
    axes: Axes | None = None

    @model_validator(mode="after")
    def _has_a_unit(self) -> Self:
        _check_unit(names.QUANTITY[self.sensor], self.unit)
        return self

    @property
    def factor(self) -> float:
        size = names.factor_of(names.QUANTITY[self.sensor], self.unit) or 1.0
        return -size if self.sign == "ios" else size


class Marks(Entry):
    """Rows that mark where an activity starts and ends."""

    column: str
    start: str
    end: str
    label: str | None = None  # the column that names the activity in those rows


class Rules(Entry):
    """The settings for reading one file. A setting that is None is inferred."""

    skip: bool = False
    encoding: str | None = None
    delimiter: Annotated[Literal[",", ";", "|", "tab", "space"], AnyCase] | None = None
    decimal: Literal[".", ","] | None = None
    columns: list[str] | dict[str, str] | None = None
    codes: dict[Literal["sensor", "placement"], dict[str, str]] = Field(default_factory=dict)
    sensor: Sensor | None = None
    units: dict[Quantity, str] = Field(default_factory=dict)
    offset: dict[Quantity, Offset] = Field(default_factory=dict)
    gravity: bool | None = None
    sign: Sign | None = None
    axes: Axes | None = None
    rate_hz: Rate | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    year_first: bool | None = None
    timezone: str | None = None
    max_gap_s: Annotated[float, Field(gt=0, le=10)] | None = None
    bridge_s: Annotated[float, Field(ge=0, le=10)] | None = None
    split_by_label: bool = False
    subject: str | None = None
    label: str | None = None
    placement: str | None = None
    label_clock: Annotated[Literal["recording", "first_sample", "time_of_day"], AnyCase] | None = (
        None
    )
    label_times: Annotated[Literal["hh:mm", "mm:ss"], AnyCase] | None = None
    label_tier: str | None = None
    label_modifiers: bool = True
    labels_from: Annotated[Literal["table", "column", "both"], AnyCase] | None = None
    marks: Marks | None = None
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
        return {key: _check_unit(key.split()[-1], unit) for key, unit in units.items()}

    @field_validator("time_unit")
    @classmethod
    def _is_a_time_unit(cls, unit: str) -> str:
        return names.unit_of("time", unit) or _check_unit("time", unit)

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        if zone := {z.lower(): z for z in zoneinfo.available_timezones()}.get(name.lower()):
            return zone
        raise ValueError("it should be UTC, or a name from the tz database as Continent/City")

    def decoded(self, role: str, text: str) -> str:
        """What `codes` says that a cell or a part of a path stands for."""
        meanings = (
            pair for kind, own in self.codes.items() if kind == role for pair in own.items()
        )
        return next((new for old, new in meanings if spelling_key(old) == spelling_key(text)), text)

    def under(self, stronger: "Rules") -> "Rules":
        """These rules, with what `stronger` sets in their place."""
        keys = stronger.model_fields_set & set(Rules.model_fields)
        given = {key: getattr(stronger, key) for key in keys}
        for key in keys & {"units", "offset", "codes"}:
            given[key] = getattr(self, key) | given[key]
        return self.model_copy(update=given)


class Device(Rules):
    """The decisions for the files that one device wrote, which are known by their header."""

    header: list[str]
    file_sensor: str = ""  # the sensor in their names, where the header does not tell
    only_files: list[str] = Field(default_factory=list)
    sensors: dict[str, Decision] = Field(default_factory=dict)  # by their x column


class MappingFile(Rules):
    format: Annotated[int, Field(ge=1, le=FORMAT)] = FORMAT
    path: str | None = None
    rename: dict[str, str] = Field(default_factory=dict)
    label_table: str | None = None
    resample_hz: Rate | None = None
    files: dict[str, Rules] = Field(default_factory=dict)
    devices: list[Device] = Field(default_factory=list)

    @field_validator("path")
    @classmethod
    def _has_known_fields(cls, pattern: str) -> str:
        fields = re.findall(r"\{([^{}]*)\}", pattern)
        known = {"subject", "label", "placement", "sensor"}
        if not (own := {field.removesuffix("+") for field in fields} - {"take"}) or own - known:
            raise ValueError("it should hold {subject}, {label}, {placement} or {sensor}")
        if len(pattern) > 200 or len(fields) + pattern.count("*") > MAX_PATH_FIELDS:
            raise ValueError("it should have at most 200 characters, and 8 fields and stars")
        return pattern

    def for_file(self, name: PurePosixPath) -> Rules:
        """The rules for one file.

        Later entries of `files` win. A pattern matches the path, or its end.
        """
        rules: Rules = self
        for pattern, own in self.files.items():
            if matches(name, pattern):
                rules = rules.under(own)
        return rules

    def as_yaml(self) -> str:
        values = self.model_dump(mode="json", exclude_unset=True, exclude={"format"})
        # The header comes first, as it says which device an entry is about.
        if devices := values.pop("devices", None):
            values["devices"] = [{"header": device["header"], **device} for device in devices]
        return yaml.safe_dump(
            {"format": FORMAT, **values},
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None if devices else False,
            width=100,
        )


def given_for(settings: Mapping[str, T], quantity: str, placement: str) -> T | None:
    """What `units` or `offset` holds for a quantity. `ankle acc` beats `acc`."""
    for key, value in settings.items():
        place, _, own = key.rpartition(" ")
        if place and own == quantity and spelling_key(place) == spelling_key(placement or "device"):
            return value
    return settings.get(quantity)


def matches(name: PurePosixPath, pattern: str) -> bool:
    glob = tidy(pattern).lower().replace("[", "[[]").replace("\\", "/").removesuffix(".gz")
    return fnmatchcase(tidy(f"/{name}").lower(), f"*/{glob}")


class _Loader(yaml.BaseLoader):
    """A YAML loader that merges a repeated key, as when a second piece of advice is pasted in."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        values: dict[Any, Any] = {}
        for pair in node.value:
            for key, value in super().construct_mapping(type(node)(node.tag, [pair]), True).items():
                values[key] = _joined(values.get(key), value)
        return values


def _joined(earlier: Any, later: Any) -> Any:
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return later
    return earlier | {key: _joined(earlier.get(key), value) for key, value in later.items()}


def _blanks(value: Any, keys: tuple[str, ...] = ()) -> Iterator[str]:
    """Each blank of a draft or of pasted advice, with the keys that lead to it."""
    if isinstance(value, dict):
        for key, own in value.items():
            if key.strip("<>") == "ITS_NAME":
                yield f"{key} in {'.'.join(keys)}"
            elif keys or _lower(key) not in ("rename", "devices"):  # these quote the user's files
                yield from _blanks(own, (*keys, key))
    elif isinstance(value, list):
        for own in value:
            yield from _blanks(own, keys)
    elif re.fullmatch("<.+>", value) or (value in BLANKS and not _may_be_meant(value, keys)):
        yield f"{value} in {'.'.join(keys)}"


def _may_be_meant(word: str, keys: tuple[str, ...]) -> bool:
    """Whether a blank's word is a real name here, as a column SECONDS or a class ZERO is."""
    if "columns" in keys:
        return word != "ROLE"
    return keys[-1] in ("label", "subject", "label_tier") and word != "NAME"


def read_mapping(member: Member) -> MappingFile:
    if member.size > MAX_BYTES:
        raise InputError(
            f"{member.location} is over 8 MiB, so it is no mapping file. Check the path."
        )
    return parse_mapping(decode(member.read(), member.location), member.location)


def parse_mapping(text: str, location: str) -> MappingFile:
    try:
        # Every value stays text: YAML would make `no` false, and the subject `010` eight.
        values = yaml.load(text.replace("\xa0", " "), _Loader) or {}
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"{location} is not YAML: {' '.join(str(error).split())[:200]}. Indent with spaces, "
            'and put a value with braces, a comma or a star in quotes, as in path: "{subject}/*".'
        ) from error
    if not isinstance(values, dict):
        raise InputError(
            f"{location} should hold `key: value` lines, with a space after the colon."
        )
    is_before_drafts = values.get("format") in ("1", "2")  # in which NAME could be a subject
    if not is_before_drafts and (blanks := list(_blanks(values))):
        raise InputError(
            f"{location} still has blanks: {first_few(blanks, 12, '; ')}. Replace each, and any "
            "angle brackets, with your answer, or delete its setting."
        )
    try:
        return MappingFile.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{location}: {explain(error, values)}") from error
