"""The keys of a search, with their types and limits. docs/searching.md explains each."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from har.config.overrides import key_of
from har.validation import Count, Positive, Section

FINAL_STAGE = "repeat"
COST_METRICS = {"latency": "cost/latency_ms", "size": "cost/size_kb"}
MAX_CELLS = 10_000

Value = bool | int | float | str | None
Fraction = Annotated[float, Field(gt=0, le=1)]


class Dimension(Section):
    """What to try for one key: a range, choices, named sets of overrides, or branches.

    Branches are choices that each have a space of their own.
    """

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: list[Value] | None = None
    variants: dict[str, list[str]] | None = None
    branches: "dict[str | bool | int, dict[str, Dimension]] | None" = None

    @property
    def listed(self) -> list[Value] | None:
        given = [kind for kind in (self.choices, self.variants, self.branches) if kind is not None]
        return list(given[0]) if given else None

    def keys_set(self, own_key: str) -> set[str]:
        """The keys of a run that this dimension varies, apart from those in its branches."""
        if self.variants is None:
            return {own_key}
        return {key_of(override) for variant in self.variants.values() for override in variant}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if [self.choices, self.variants, self.branches].count(None) < 2:
            raise ValueError("give only one of choices, variants and branches")
        if self.listed is not None:
            if not self.listed or self.log or (self.low, self.high) != (None, None):
                raise ValueError("give at least one choice, and no low, high or log with it")
        elif self.low is None or self.high is None or self.low > self.high:
            raise ValueError("give a low and a high that is not below it, or choices")
        elif self.log and self.low <= 0:
            raise ValueError("a log range needs a low above 0")
        return self


def every_dimension(space: Mapping[str, Dimension]) -> Iterator[tuple[str, Dimension]]:
    """Each key with its dimension, also inside branches, so a key may come more than once."""
    for key, dimension in space.items():
        yield key, dimension
        for branch in (dimension.branches or {}).values():
            yield from every_dimension(branch)


class Searched(Section):
    space: dict[str, Dimension]
    portfolio: list[dict[str, Value]]


class Stage(Section):
    name: Annotated[str, Field(pattern=r"^\w+$")]
    share: Positive
    narrow_to_best: Fraction | None = None
    ranges: dict[str, Dimension] = Field(default_factory=dict)  # in place of the space's
    seeds: Count = 1


class Finalists(Section):
    count: Annotated[int, Field(ge=0)]
    seeds: Count
    fidelity: Fraction | None = None  # None is that of the other trials


class Pruning(Section):
    name: Literal["median", "halving", "hyperband", "none"]
    startup_trials: Count
    warmup_epochs: Count
    reduction: Annotated[int, Field(ge=2, le=100)]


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
        "val/segment_f1",
        "val/bout_f1",
        "val/loss",
    ]
    cost: Literal["latency", "size"] | None
    margin: Annotated[float, Field(ge=0, le=1)]
    skip_unusable: bool
    inner_folds: Annotated[int, Field(ge=1, le=1000)] | Literal["auto"]
    trials: Count | None
    minutes: Positive | None
    longest_trial: Fraction | None
    engine: Literal["local", "ray"]
    workers: Annotated[int, Field(ge=1, le=256)] | None
    hang_minutes: Positive
    fidelity: Fraction
    stages: Annotated[list[Stage], Field(min_length=1)]
    finalists: Finalists
    pruning: Pruning
    race: bool = False
    keep_default: bool = False
    ensemble: Annotated[int, Field(ge=1, le=25)] = 1
    portfolio: list[dict[str, Value]] = Field(default_factory=list)
    refit_in_time: bool = False

    @property
    def minimises(self) -> bool:
        return self.objective == "val/loss"

    @property
    def scores_events(self) -> bool:
        return self.objective in ("val/segment_f1", "val/bout_f1")

    @property
    def cost_metric(self) -> str | None:
        return self.cost and COST_METRICS[self.cost]

    @property
    def varied_keys(self) -> set[str]:
        """The keys of a run that any trial may set."""
        return {key for name, d in every_dimension(self.space) for key in d.keys_set(name)}

    @model_validator(mode="after")
    def _a_key_is_drawn_once(self) -> Self:
        _keys_drawn(self.space)
        return self

    @model_validator(mode="after")
    def _a_front_needs_whole_trials(self) -> Self:
        if self.cost and self.pruning.name != "none":
            raise ValueError(
                "pruning by score would drop the cheap end of the front. With sweep.cost, leave "
                "out sweep.pruning.name"
            )
        return self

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
                replaced = [d for name, d in every_dimension(self.space) if name == key]
                if any(d.log for d in replaced) and (dimension.low or 0) <= 0:
                    raise ValueError(f"{key} is a log range. Give stage {stage.name} a low above 0")
                if not replaced or any(d.listed for d in (dimension, *replaced)):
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
        chooses = self.cost or self.inner_folds not in (1, "auto") or self.ensemble > 1
        if self.mode == "compare" and chooses:
            raise ValueError(
                "mode=compare chooses nothing. Leave out sweep.cost, inner_folds and ensemble"
            )
        return self


def _keys_drawn(space: Mapping[str, Dimension]) -> set[str]:
    drawn = set(space)
    for key, dimension in space.items():
        inner = set().union(*map(_keys_drawn, (dimension.branches or {}).values()))
        if twice := sorted(drawn & inner):
            raise ValueError(f"{twice[0]} is both inside {key}'s branches and outside. Keep one")
        drawn |= inner
    return drawn
