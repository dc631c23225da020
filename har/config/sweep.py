"""Composing a search from conf/sweep.yaml, a sweep file and the command line."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from har.config import overrides
from har.config.compose import Config, ConfigSource, compose_config, load_config, walk
from har.config.locations import CONF, SWEEPS, groups, sweeps
from har.config.sweep_settings import Dimension, SweepSettings, every_dimension
from har.config.sweep_syntax import is_listed, take_dimensions
from har.errors import InputError, unknown_name
from har.validation import checked

DEFAULT_SWEEP = "hatrnet"
# What a grid, a comparison and two objectives start from, in place of conf/sweep.yaml's values.
GRID: Config = {"trials": None, "stages": [{"name": "grid", "share": 1}], "finalists.count": 0}
COMPARE: Config = {**GRID, "sampler": "grid", "fidelity": 1.0, "pruning.name": "none"}
FRONT: Config = {"pruning.name": "none"}


def compose_sweep(arguments: Sequence[str]) -> tuple[SweepSettings, list[str]]:
    """The search's own settings, and the overrides that all its runs share."""
    own = [a for a in arguments if overrides.key_of(a).partition(".")[0] == "sweep"]
    shared = [argument for argument in arguments if argument not in own]
    texts, own = overrides.take_text(own)
    typed_space, shared = take_dimensions(shared)
    typed: Config = {
        overrides.key_of(a).removeprefix("sweep."): overrides.parse(a).value() for a in own
    }
    if typed.get("minutes"):
        typed.setdefault("trials", None)

    if typed_space and not texts.get("sweep"):
        # As in Hydra, the command line is then the whole space, and plain lists are a grid.
        has_budget = typed.keys() & {"trials", "minutes", "stages", "space"}
        is_finite = all(map(is_listed, typed_space.values()))
        given: Config = ({"sampler": "grid"} if is_finite and not has_budget else {}) | typed
    else:
        given = load_config(_sweep_file(texts.get("sweep"), shared)) | typed
    if typed_space and isinstance(given.setdefault("space", {}), dict):
        given["space"] = _with_typed(given["space"], typed_space)

    is_grid, is_comparison = given.get("sampler") == "grid", given.get("mode") == "compare"
    start = COMPARE if is_comparison else GRID if is_grid else {}
    config = load_config(CONF / "sweep.yaml")
    for layer in (start, FRONT if given.get("cost") else {}, given):
        for key, value in layer.items():
            _assign(config, key, value)
    config["name"] = texts.get("sweep.name", config["name"])
    sweep = checked(SweepSettings, config, "sweep")

    spelt_out = [part for argument in shared for part in _spell_out(argument, sweep)]
    sweep = _without(sweep, {overrides.key_of(a): a for a in [*shared, *spelt_out]})
    return sweep, overrides.last_of_each(sweep.base + spelt_out)


def check_early(arguments: Sequence[str], source: ConfigSource) -> None:
    """Refuses a mistyped setting before Optuna is imported."""
    sweep, shared = compose_sweep(arguments)
    # Where options are searched, they decide which keys there are, and the space checks those.
    if not sweep.varied_keys & groups().keys():
        compose_config(shared, source)


def _with_typed(space: Config, typed: Config) -> Config:
    """The command line's dimensions replace the file's. Choices keep the branches that they had."""
    merged: Config = {}
    for key, dimension in space.items():
        merged[key] = dimension
        if not isinstance(dimension, dict):
            continue
        if isinstance(branches := dimension.get("branches"), dict):
            kept = {
                value: {k: d for k, d in branch.items() if k not in typed}
                for value, branch in branches.items()
                if isinstance(branch, dict)
            }
            chosen = typed.get(key, {}).get("choices", list(kept))
            merged[key] = dimension | {"branches": {value: kept.get(value, {}) for value in chosen}}
        elif isinstance(variants := dimension.get("variants"), dict) and key in typed:
            for name in (names := typed[key].get("choices", ["a range"])):
                if name not in variants:
                    raise unknown_name(key, name, variants)
            merged[key] = {"variants": {name: variants[name] for name in names}}
        elif key in typed:
            merged[key] = typed[key]
    return merged | {key: dimension for key, dimension in typed.items() if key not in merged}


def _spell_out(argument: str, sweep: SweepSettings) -> list[str]:
    """`DIMENSION=NAME` on the command line stands for that variant's overrides."""
    key, _, name = argument.partition("=")
    if key not in sweep.space or (variants := sweep.space[key].variants) is None:
        return [argument]
    if name not in variants:
        raise unknown_name(key, name, variants)
    return variants[name]


def _without(sweep: SweepSettings, fixed: Mapping[str, str]) -> SweepSettings:
    """`fixed` holds the command line's arguments by their keys."""
    space = _still_free(sweep.space, fixed)
    if not space:
        raise InputError("sweep.space has nothing left to search. Add a key, or fix fewer.")
    keys = dict(every_dimension(space))
    stages = [
        stage.model_copy(update={"ranges": {k: d for k, d in stage.ranges.items() if k in keys}})
        for stage in sweep.stages
    ]
    return sweep.model_copy(update={"space": space, "stages": stages})


def _still_free(space: Mapping[str, Dimension], fixed: Mapping[str, str]) -> dict[str, Dimension]:
    """A fixed key is not searched, nor are variants that would set it. Its branch is."""
    free = {}
    for key, dimension in space.items():
        branches = {v: _still_free(inner, fixed) for v, inner in (dimension.branches or {}).items()}
        if not fixed.keys() & {key, *dimension.keys_set(key)}:
            free[key] = dimension.model_copy(update={"branches": branches or None})
        elif branches:
            chosen = overrides.parse(fixed[key]).value()
            free |= next((inner for value, inner in branches.items() if value == chosen), {})
    return free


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
