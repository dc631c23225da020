"""The keys of a search, from conf/sweep.yaml, a sweep file and the command line."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from har.config import overrides
from har.config.compose import Config, load_config, walk
from har.config.locations import CONF, SWEEPS, sweeps
from har.errors import InputError, unknown_name
from har.validation import Count, Positive, Section, checked

DEFAULT_SWEEP = "hatrnet"
FINAL_STAGE = "repeat"

Value = bool | int | float | str | None
Fraction = Annotated[float, Field(gt=0, le=1)]


class Dimension(Section):
    """A range, of whole numbers if both ends are, or else a list of choices."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: list[Value] | None = None

    @model_validator(mode="after")
    def _is_range_or_choices(self) -> Self:
        if self.choices is not None:
            if not self.choices or self.log or (self.low, self.high) != (None, None):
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


class Finalists(Section):
    count: Annotated[int, Field(ge=0)]
    seeds: Count


class Pruning(Section):
    name: Literal["median", "none"]
    startup_trials: Count
    warmup_epochs: Count


class SweepSettings(Section):
    name: str | None
    base: list[str]
    space: dict[str, Dimension]
    objective: Literal[
        "val/accuracy",
        "val/balanced_accuracy",
        "val/macro_f1",
        "val/timeline_accuracy",
        "val/timeline_balanced_accuracy",
        "val/timeline_macro_f1",
    ]
    trials: Count | None
    minutes: Positive | None
    workers: Annotated[int, Field(ge=1, le=256)] | None
    fidelity: Fraction
    stages: Annotated[list[Stage], Field(min_length=1)]
    finalists: Finalists
    pruning: Pruning

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.trials is None and self.minutes is None:
            raise ValueError("it would never end. Set sweep.trials or sweep.minutes")
        names = [stage.name for stage in self.stages]
        if len({*names, FINAL_STAGE}) <= len(names):
            raise ValueError(f"each stage needs its own name, other than '{FINAL_STAGE}'")
        return self


def compose_sweep(arguments: Sequence[str]) -> tuple[SweepSettings, list[str]]:
    """The search's own settings, and the overrides that all its runs share."""
    own = [a for a in arguments if overrides.key_of(a).partition(".")[0] == "sweep"]
    shared = [argument for argument in arguments if argument not in own]
    texts, own = overrides.take_text(own)

    config = load_config(CONF / "sweep.yaml")
    for key, value in load_config(_sweep_file(texts.get("sweep"), shared)).items():
        _assign(config, key, value)
    for argument in own:
        _assign(
            config,
            overrides.key_of(argument).removeprefix("sweep."),
            overrides.parse(argument).value(),
        )
    config["name"] = texts.get("sweep.name", config["name"])
    sweep = checked(SweepSettings, config, "sweep")

    # A key that the command line fixes is not searched.
    fixed = set(map(overrides.key_of, shared))
    space = {key: dimension for key, dimension in sweep.space.items() if key not in fixed}
    if not space:
        raise InputError("sweep.space has nothing left to search. Add a key, or fix fewer.")
    return sweep.model_copy(update={"space": space}), overrides.last_of_each(sweep.base + shared)


def _sweep_file(choice: str | None, shared: Sequence[str]) -> Path:
    if choice is None:
        models = [a.partition("=")[2] for a in shared if overrides.key_of(a) == "model"]
        choice = models[-1] if models and models[-1] in sweeps() else DEFAULT_SWEEP
    if choice.endswith((".yaml", ".yml")):
        path = Path(choice).expanduser()
        if not path.is_file():
            raise InputError(f"sweep: {path} does not exist. Check the path.")
        return path
    if choice not in sweeps():
        raise unknown_name("sweep", choice, [*sweeps(), "or a path that ends in .yaml"])
    return SWEEPS / f"{choice}.yaml"


def _assign(config: Config, key: str, value: Any) -> None:
    """A space or a list is replaced whole; other sections keep the keys that are not given."""
    known = dict(walk({**config, "space": None}))
    if key not in known:
        raise unknown_name("setting", f"sweep.{key}", [f"sweep.{name}" for name in known])
    if isinstance(known[key], dict) and isinstance(value, dict):
        for name, part in value.items():
            _assign(config, f"{key}.{name}", part)
    else:
        section, _, name = key.rpartition(".")
        (config[section] if section else config)[name] = value
