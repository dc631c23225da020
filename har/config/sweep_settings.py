"""The keys of a search, with their types and limits. docs/searching.md explains each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from har.config.overrides import key_of
from har.validation import Count, Positive, Section

FINAL_STAGE = "repeat"

Value = bool | int | float | str | None
Fraction = Annotated[float, Field(gt=0, le=1)]


class Dimension(Section):
    """A range (of whole numbers if both ends are), choices, or named sets of overrides."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: list[Value] | None = None
    variants: dict[str, list[str]] | None = None

    @property
    def listed(self) -> list[Value] | None:
        return self.choices if self.variants is None else list(self.variants)

    def keys_set(self, own_key: str) -> set[str]:
        """The keys of a run that it varies."""
        if self.variants is None:
            return {own_key}
        return {key_of(override) for variant in self.variants.values() for override in variant}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.choices is not None and self.variants is not None:
            raise ValueError("give choices or variants, not both")
        if self.listed is not None:
            if not self.listed or self.log or (self.low, self.high) != (None, None):
                raise ValueError("give at least one choice, and no low, high or log with it")
        elif self.low is None or self.high is None or self.low > self.high:
            raise ValueError("give a low and a high that is not below it, or choices")
        elif self.log and self.low <= 0:
            raise ValueError("a log range needs a low above 0")
        return self


class Stage(Section):
    name: Annotated[str, Field(pattern=r"^\w+$")]
    share: Positive
    narrow_to_best: Fraction | None = None
    ranges: dict[str, Dimension] = Field(default_factory=dict)  # in place of the space's
    seeds: Count = 1


class Finalists(Section):
    count: Annotated[int, Field(ge=0)]
    seeds: Count


class Pruning(Section):
    name: Literal["median", "none"]
    startup_trials: Count
    warmup_epochs: Count


class SweepSettings(Section):
    name: str | None
    mode: Literal["search", "compare"]
    sampler: Literal["random", "tpe", "grid"]
    base: list[str]
    space: dict[str, Dimension]
    objective: Literal[
        "val/accuracy",
        "val/balanced_accuracy",
        "val/macro_f1",
        "val/timeline_accuracy",
        "val/timeline_balanced_accuracy",
        "val/timeline_macro_f1",
        "val/loss",
    ]
    trials: Count | None
    minutes: Positive | None
    workers: Annotated[int, Field(ge=1, le=256)] | None
    fidelity: Fraction
    stages: Annotated[list[Stage], Field(min_length=1)]
    finalists: Finalists
    pruning: Pruning

    @property
    def minimises(self) -> bool:
        return self.objective == "val/loss"

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.trials is None and self.minutes is None and self.sampler != "grid":
            raise ValueError("it would never end. Set sweep.trials or sweep.minutes")
        return self

    @model_validator(mode="after")
    def _stages_fit_the_space(self) -> Self:
        names = [stage.name for stage in self.stages]
        if len({*names, FINAL_STAGE}) <= len(names):
            raise ValueError(f"each stage needs its own name, other than '{FINAL_STAGE}'")
        for stage in self.stages:
            for key, dimension in stage.ranges.items():
                if dimension.listed or key not in self.space or self.space[key].listed:
                    raise ValueError(
                        f"stage {stage.name} can only replace a range of the space by another, "
                        f"and {key} is not one. Leave it out"
                    )
        return self

    @model_validator(mode="after")
    def _a_grid_runs_each_cell_once(self) -> Self:
        first = self.stages[0]
        is_one_pass = len(self.stages) == 1 and not first.ranges and not self.finalists.count
        if self.sampler == "grid" and not is_one_pass:
            raise ValueError("a grid runs each cell once. Leave out sweep.stages and finalists")
        is_whole = self.sampler == "grid" and self.pruning.name == "none" and first.seeds == 1
        if self.mode == "compare" and not is_whole:
            raise ValueError(
                "mode=compare tests every cell of a grid. Leave out sweep.sampler, sweep.pruning "
                "and sweep.stages, and set seeds with repeats=N"
            )
        return self
