"""The keys of a run, with their types and limits. docs/configuration.md explains each."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from har.validation import Count, Positive, Section, Share

Subjects = list[int | str]
Seconds = Annotated[float, Field(gt=0, le=600)]


class DatasetSettings(Section):
    name: str
    path: str | None = None
    url: str | None = None
    classes: int | list[str] | dict[str, list[str]] | None = None


class PreprocessSettings(Section):
    name: str
    scale: Literal["training", "none"]


class FramingSettings(Section):
    name: Literal["segment", "window"]
    length_s: Seconds
    hop_s: Seconds
    fill: Literal["context", "stretch"] = "context"


class StretchSettings(Section):
    limit: Share


class RotationSettings(Section):
    max_deg: Annotated[float, Field(ge=0, le=180)]


class AugmentSettings(Section):
    name: str
    copies: Annotated[int, Field(ge=0, le=1000)] = 0
    stretch: StretchSettings | None = None
    rotation: RotationSettings | None = None


class SplitSettings(Section):
    name: Literal["holdout", "kfold", "loso", "subjects"]
    folds: Annotated[int, Field(ge=2)] = 5
    train: Subjects | None = None
    val: Subjects | None = None
    test: Subjects | None = None


class ModelSettings(Section):
    """The other keys belong to the network, which checks them itself."""

    model_config = ConfigDict(extra="allow")
    name: str


class LossSettings(Section):
    name: str
    gamma: Annotated[float, Field(ge=0, le=20)] | None
    beta: Share | None
    switch_epoch: Annotated[int, Field(ge=0)] | None
    label_smoothing: Share

    @model_validator(mode="after")
    def _switch_needs_focal(self) -> Self:
        if self.switch_epoch is not None and self.gamma == 0:
            raise ValueError("with gamma=0 there is nothing to switch to. Raise loss.gamma")
        return self


class OptimizerSettings(Section):
    name: str
    lr: Positive
    weight_decay: Annotated[float, Field(ge=0)]
    schedule: Literal["constant", "one_cycle"]


class TrainerSettings(Section):
    max_epochs: Count
    batch_size: Annotated[int, Field(ge=1, le=65536)]
    patience: Count | None
    max_examples_per_epoch: Count | None
    device: Literal["auto", "cpu", "cuda", "mps"]
    threads: Annotated[int, Field(ge=1, le=1024)] | None


class Settings(Section):
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    repeats: Annotated[int, Field(ge=1, le=1000)]
    run_dir: str | None
    trainer: TrainerSettings
    dataset: DatasetSettings
    preprocess: PreprocessSettings
    framing: FramingSettings
    augment: AugmentSettings
    split: SplitSettings
    loss: LossSettings
    optimizer: OptimizerSettings
    model: ModelSettings
