"""The keys of a run, with their types and limits. docs/configuration.md explains each."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from har.signals.choices import Balancing, Components, Fill, Frame, FramingName, MirrorAxis, Scaling
from har.validation import Count, Positive, Section, Share, Units

Subjects = list[int | str]
Seconds = Annotated[float, Field(gt=0, le=600)]
BatchSize = Annotated[int, Field(ge=1, le=65536)]
OWN_TAGS = frozenset(
    {"kind", "search", "stage", "trial", "pruned", "error", "evaluation", "times_tested"}
    | {"leaky", "simulated", "transductive", "same_people", "warnings", "data_fingerprint"}
)


class DatasetSettings(Section):
    name: str
    path: str | None = None
    url: str | None = None
    mapping: str | None = None
    rate_hz: Positive | None = None
    bridge_s: Annotated[float, Field(ge=0, le=10)] | None = 0.0
    classes: int | list[str] | dict[str, list[str]] | None = None
    sensors: list[str] | None = None
    placements: list[str] | None = None
    without: str | None = None
    drop_copies: bool = False
    unlabelled: Annotated[str, Field(pattern=r"\S", max_length=200)] | None = None


class PreprocessSettings(Section):
    name: str
    rate_hz: Annotated[float, Field(ge=1, le=1000)] | None
    frame: Frame
    components: Components
    cutoff_hz: Annotated[float, Field(ge=0.02)]
    order: Annotated[int, Field(ge=1, le=8)]
    scale: Scaling
    scale_to: Positive
    align: bool | Literal["auto"] = "auto"

    @model_validator(mode="after")
    def _scale_to_needs_scaling(self) -> Self:
        if self.scale == "none" and self.scale_to != 1:
            raise ValueError("scale=none cannot scale to a deviation. Set preprocess.scale_to=1")
        return self


class FramingSettings(Section):
    name: FramingName
    length_s: Seconds
    hop_s: Seconds
    fill: Fill = "context"
    smooth_s: Annotated[float, Field(ge=0, le=600)] = 0.0
    inside_spans: bool = False

    @model_validator(mode="after")
    def _options_fit_its_kind(self) -> Self:
        if self.fill != "context" and self.name != "segment":
            raise ValueError("only a segment can be short of its crop. Leave out framing.fill")
        if self.inside_spans and self.name != "window":
            raise ValueError("only windows can be kept inside spans. Leave out inside_spans")
        return self


class Change(Section):
    exempt: list[str]


class Stretch(Change):
    limit: Share


class Rotation(Change):
    max_deg: Annotated[float, Field(ge=0, le=180)]
    wild_share: Annotated[float, Field(ge=0, le=1)]


class Permutation(Change):
    pieces: Count
    shortest: Annotated[float, Field(ge=0, le=1)]


class Noise(Change):
    sigma: Annotated[float, Field(ge=0, le=2)]


class Splice(Change):
    share: Annotated[float, Field(ge=0, le=1)]


class Mirror(Change):
    exempt: list[str] = Field(default_factory=list)
    share: Annotated[float, Field(ge=0, le=1)] = 0.0
    axis: MirrorAxis = "x"


class OtherDevices(Section):
    copies: Annotated[int, Field(ge=0, le=20)] = 0
    strength: Annotated[float, Field(ge=0, le=10)] = 1.0


class Balance(Section):
    share: Annotated[float, Field(ge=0, le=1)]
    method: Balancing


class AugmentSettings(Section):
    name: str
    copies: Annotated[int, Field(ge=0, le=1000)]
    stretch: Stretch
    time_warp: Noise
    permutation: Permutation
    rotation: Rotation
    mirror: Mirror = Field(default_factory=Mirror)
    scaling: Noise
    magnitude_warp: Noise
    jitter: Noise
    splice: Splice
    device: OtherDevices = Field(default_factory=OtherDevices)
    balance: Balance

    @property
    def changes(self) -> dict[str, Change]:
        return {key: value for key, value in self if isinstance(value, Change)}

    @property
    def changes_examples(self) -> bool:
        sigmas = [change.sigma for change in self.changes.values() if isinstance(change, Noise)]
        amounts = self.stretch.limit, self.rotation.max_deg, self.splice.share, self.mirror.share
        return any([*amounts, self.permutation.pieces > 1, *sigmas])


class SplitSettings(Section):
    name: Literal["holdout", "kfold", "loso", "subjects", "sessions", "shuffled"]
    folds: Annotated[int, Field(ge=2)] = 5
    train: Subjects | None = None
    val: Subjects | None = None
    test: Subjects | None = None
    val_folds: Count = 1
    every_class: bool = False
    train_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    train_draw: Annotated[int, Field(ge=0)] = 0
    val_share: Annotated[float, Field(gt=0, lt=1)] = 0.2
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.2

    @model_validator(mode="after")
    def _leaves_some_to_train_on(self) -> Self:
        if self.val_share + self.test_share >= 1:
            raise ValueError("val_share and test_share leave nothing to train on. Lower them")
        return self


class AutoencoderSettings(Section):
    """The section `autoencoder`. With no encoder, the other keys are not read."""

    name: str
    encoder: Literal["cnn", "lstm"] | None = None
    decoder: Literal["cnn", "lstm"] = "cnn"
    units: Units = 128
    code: Units = 64
    max_epochs: Count = 20
    batch_size: BatchSize = 100
    lr: Positive = 0.001


class ModelSettings(Section):
    """The section `model`. Keys beyond these belong to the network, which checks them itself."""

    model_config = ConfigDict(extra="allow")
    name: str
    architecture: str

    @property
    def as_given(self) -> str:
        """How a script writes its own model."""
        return str((self.model_extra or {}).get("given", self.name))


class MemberSettings(Section):
    """One member of an ensemble. Further keys are whole sections that replace the ensemble's."""

    model_config = ConfigDict(extra="allow")
    weight: Positive
    refit: bool  # once on all who are not tested, in place of its fits on the folds


class EnsembleSettings(Section):
    """The section `model` of an ensemble, which a search writes."""

    name: str
    architecture: str
    folds: Count
    members: Annotated[list[MemberSettings], Field(min_length=1, max_length=100)]


class LossSettings(Section):
    name: str
    gamma: Annotated[float, Field(ge=0, le=20)] | None
    beta: Share | None
    switch_epoch: Annotated[int, Field(ge=0)] | None
    label_smoothing: Share
    function: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    weight_power: Annotated[float, Field(ge=0, le=1)]

    @model_validator(mode="after")
    def _switch_needs_focal(self) -> Self:
        if self.switch_epoch is not None and self.gamma == 0:
            raise ValueError("with gamma=0 there is nothing to switch to. Raise loss.gamma")
        if self.function and self.label_smoothing:
            raise ValueError("only cross-entropy can be smoothed. Set loss.label_smoothing=0")
        return self


class OptimizerSettings(Section):
    """The section `optimizer`. With no method, the other keys are not read."""

    name: str
    method: Literal["adam", "muon", "rmsprop", "sgd", "none"]
    lr: Positive = 0.001
    momentum: Share = 0.9
    weight_decay: Annotated[float, Field(ge=0)] = 0.0
    schedule: Literal["constant", "one_cycle", "cosine", "step", "exponential"] = "constant"


class TrainerSettings(Section):
    max_epochs: Count
    batch_size: BatchSize
    checkpoint: Literal[
        "loss",
        "accuracy",
        "accuracy_over_loss",
        "sum",
        "sum_over_loss",
        "near_best_accuracy",
        "balanced_accuracy",
        "macro_f1",
        "last",
    ]
    patience: Count | None
    max_examples_per_epoch: Count | None
    device: Literal["auto", "cpu", "cuda", "mps"]
    mixed_precision: bool | Literal["auto"]
    threads: Annotated[int, Field(ge=1, le=1024)] | None


class PaperSettings(Section):
    name: str


class TrackingSettings(Section):
    experiment: Annotated[str, Field(min_length=1, max_length=250)] | None = None
    name: Annotated[str, Field(min_length=1, max_length=250)] | None = None
    tags: Annotated[dict[str, str | bool | int | float], Field(max_length=50)] | None = None
    # The key `register` would hide a method of pydantic's.
    register_as: Annotated[str | None, Field(alias="register", max_length=250)] = None
    share_people: bool | None = None

    @model_validator(mode="after")
    def _mlflow_will_take_them(self) -> Self:
        name = self.register_as
        if name is not None and (not name.strip() or re.search(r"[/:@\\%?#]", name)):
            raise ValueError("register needs a name with none of / : @ \\ % ? #")
        for key in self.tags or ():
            if not re.fullmatch(r"\w[\w. -]{0,119}", key):
                raise ValueError(f"the tag '{key}' may hold only letters, digits, spaces and _ . -")
            if key in OWN_TAGS or key.startswith(("har.", "mlflow.")):
                raise ValueError(f"har or MLflow sets the tag '{key}' itself. Choose another name")
        return self


class Settings(Section):
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    repeats: Annotated[int, Field(ge=1, le=1000)]
    final: bool
    run_dir: str | None
    trainer: TrainerSettings
    dataset: DatasetSettings
    test_dataset: DatasetSettings | None
    also_train_on: list[str] = Field(default_factory=list)
    init: str | None = None
    decode: bool = False
    preprocess: PreprocessSettings
    framing: FramingSettings
    augment: AugmentSettings
    split: SplitSettings
    loss: LossSettings
    optimizer: OptimizerSettings
    autoencoder: AutoencoderSettings
    model: ModelSettings
    paper: PaperSettings
    tracking: TrackingSettings = TrackingSettings()
