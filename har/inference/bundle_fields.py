"""The types and limits of what a bundle holds, checked before anything is built from it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationError, field_validator, model_validator

from har.data.recording import AXES, UNITS, Channel
from har.errors import InputError
from har.signals.alignment import DIRECTIONS, accelerometers
from har.signals.choices import Components, Fill, Frame, FramingName, Scaling
from har.signals.preprocess import Preprocessing
from har.validation import Count, Positive, Section, Units

if TYPE_CHECKING:  # settings are inherited from a bundle before torch is loaded
    from torch import Tensor

WAY_OUT = "Restore the file, or train again."
MAX_FRAMING_S = 600  # as in the settings
MAX_CLASSES = 2**15 - 1  # labels are int16
SHOWN_CHARACTERS = 40

Name = Annotated[str, Field(min_length=1)]
Direction = Annotated[list[int], Field(min_length=3, max_length=3)]
LogShares = Annotated[
    list[Annotated[float, Field(ge=-100, le=0)]],
    Field(min_length=len(DIRECTIONS), max_length=len(DIRECTIONS)),
]
StillAndMoving = Annotated[list[LogShares], Field(min_length=2, max_length=2)]


class _ChannelFields(Section):
    placement: str
    sensor: str
    axis: str
    unit: str

    @field_validator("sensor")
    @classmethod
    def _is_known(cls, sensor: str) -> str:
        if sensor not in UNITS:
            raise ValueError(f"it should be one of {', '.join(UNITS)}")
        return sensor

    @model_validator(mode="after")
    def _fits_its_sensor(self) -> Self:
        axes = [a + b for a in AXES for b in AXES] if self.sensor == "attitude" else AXES
        if self.axis not in axes:
            raise ValueError(f"its axis should be one of {', '.join(axes)}")
        if self.unit != UNITS[self.sensor]:
            raise ValueError(f"its unit should be {UNITS[self.sensor]}")
        return self

    @property
    def channel(self) -> Channel:
        return Channel(self.placement, self.sensor, self.axis)


class _FramingFields(Section):
    name: FramingName
    length: Count
    hop: Count
    fill: Fill
    smoothing: Annotated[int, Field(ge=0)]
    inside_spans: bool = False


class _PreprocessingFields(Section):
    frame: Frame
    components: Components
    cutoff_hz: Annotated[float, Field(ge=0.02)]
    order: Annotated[int, Field(ge=1, le=8)]
    scale: Scaling
    scale_to: Positive


class _AutoencoderFields(Section):
    encoder: Literal["cnn", "lstm"]
    decoder: Literal["cnn", "lstm"]
    units: Units
    code: Units


class _ProfileFields(Section):
    strongest: Annotated[float, Field(ge=0)]
    directions: list[Direction] = Field(default_factory=list)
    active_directions: list[Direction] = Field(default_factory=list)


class _CardFields(Section):
    temperature: Annotated[float, Field(ge=0.05, le=100)]
    final: bool
    scores: dict[str, float]
    tags: list[str]
    subjects: list[str]
    adapted_to: list[str] = Field(default_factory=list)
    dataset: str = ""
    other_subjects: dict[str, list[str]] = Field(default_factory=dict)
    unlabelled: str = ""
    unlabelled_is_auto: bool = False
    class_weights: list[Annotated[float, Field(ge=1e-6, le=1e6)]] = Field(default_factory=list)
    bout_costs_s: list[Annotated[float, Field(ge=0, le=1e6)]] = Field(default_factory=list)
    least_s: list[Annotated[float, Field(ge=0, le=MAX_FRAMING_S)]] = Field(default_factory=list)
    profile: dict[str, _ProfileFields]

    @field_validator("scores")
    @classmethod
    def _have_the_headline(cls, scores: dict[str, float]) -> dict[str, float]:
        for name in ("test/timeline_accuracy", "test/timeline_macro_f1"):
            if scores and not 0 <= scores.get(name, -1) <= 1:
                raise ValueError(f"it should have {name}, from 0 to 1")
        return scores


class _BlendFields(Section):
    share: Annotated[float, Field(ge=0, le=1)]
    given: list[int]
    knows_others: bool


class _ClassifierFields(Section):
    model_config = ConfigDict(extra="ignore")

    architecture: Name
    settings: dict[str, Any]  # the network checks these itself
    channels: Annotated[list[_ChannelFields], Field(min_length=1)]
    # Wider than the importer's limits, which a plugin's dataset need not keep.
    rate_hz: Annotated[float, Field(ge=0.1, le=20_000)]
    classes: Annotated[list[Name], Field(min_length=1, max_length=MAX_CLASSES)]
    framing: _FramingFields
    preprocessing: _PreprocessingFields | None = None  # a mix has only its members'
    autoencoder: _AutoencoderFields | None = None
    alignment: dict[str, StillAndMoving] = Field(default_factory=dict)  # by placement
    card: _CardFields
    members: "list[_ClassifierFields]" = Field(default_factory=list)

    @field_validator("classes", "channels")
    @classmethod
    def _are_distinct(cls, entries: Sequence[Any]) -> Sequence[Any]:
        ((name, count),) = Counter(str(getattr(e, "channel", e)) for e in entries).most_common(1)
        if count > 1:
            raise ValueError(f"it has '{name[:SHOWN_CHARACTERS]}' {count} times")
        return entries

    @model_validator(mode="after")
    def _fit_each_other(self) -> Self:
        for name in ("length", "hop", "smoothing"):
            if (count := getattr(self.framing, name)) > round(MAX_FRAMING_S * self.rate_hz):
                raise ValueError(f"framing.{name} is {count} samples, over {MAX_FRAMING_S} s")
        for name in ("class_weights", "bout_costs_s", "least_s"):
            if len(getattr(self.card, name)) not in (0, len(self.classes)):
                raise ValueError(f"card.{name} should have a number for each class, or none")
        if self.alignment.keys() - accelerometers([entry.channel for entry in self.channels]):
            raise ValueError("alignment should name only placements with acc in channels")
        if self.members:
            return self
        if self.preprocessing is None:
            raise ValueError("preprocessing is missing")
        steps = Preprocessing(**self.preprocessing.model_dump())
        if steps.needs_gravity and steps.cutoff_hz >= self.rate_hz / 2:
            raise ValueError("preprocessing.cutoff_hz should be below half of rate_hz")
        try:
            steps.inputs([entry.channel for entry in self.channels])
        except InputError as error:
            raise ValueError("channels lacks some that preprocessing needs") from error
        return self

    @model_validator(mode="after")
    def _members_fit_the_whole(self) -> Self:
        if not self.members:
            return self
        theirs = [member.classes for member in self.members]
        if self.architecture == "adapted":
            _BlendFields.model_validate(self.settings)
            if theirs != [self.classes[: len(theirs[0])], self.classes]:
                raise ValueError("members should be the stored model, then one with all classes")
            return self
        weights = self.settings.get("weights")
        is_whole = isinstance(weights, list) and len(weights) == len(self.members)
        if not is_whole or not all(type(w) in (int, float) and 0 < w < 1e9 for w in weights or []):
            raise ValueError("settings.weights should have a positive number for each member")
        if any(classes != self.classes for classes in theirs):
            raise ValueError("each of members should have the ensemble's classes")
        return self


class BundleFields(_ClassifierFields):
    format: Count


def check_description(path: Path, stored: Mapping[str, Any]) -> BundleFields:
    """A bundle's description as typed fields. The first wrong one is refused."""
    try:
        return BundleFields.model_validate(stored)
    except ValidationError as error:
        fault = error.errors()[0]
        field, value = ".".join(map(str, fault["loc"])), fault["input"]
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if fault["type"] == "model_type":  # pydantic would name our class
            reason = "it should be a JSON object"
        if fault["type"] == "missing":
            reason = f"{field} is missing"
        elif fault["type"] == "extra_forbidden":
            reason = f"{field} is not a field of a bundle"
        elif not isinstance(value, dict | list):
            reason = f"{field} is {repr(value)[:SHOWN_CHARACTERS]}: {reason}"
        elif field:
            reason = f"{field}: {reason}"
        raise InputError(f"{path}: {reason}. {WAY_OUT}") from error


def check_weights(path: Path, weights: Mapping[str, "Tensor"]) -> None:
    """Refuse weights that would make every probability NaN."""
    for name, values in weights.items():
        if not values.isfinite().all():
            raise InputError(f"{path}: {name} holds NaN or infinity. {WAY_OUT}")
        if name.endswith("scale.std") and (values <= 0).any():
            raise InputError(f"{path}: {name} should be above 0. {WAY_OUT}")
