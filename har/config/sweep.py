"""Composing a search from conf/sweep.yaml, a sweep file and the command line."""

from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import (
    IntervalSweep,
    Override,
    QuotedString,
    Transformer,
    ValueType,
)

from har.config import locations, overrides
from har.config.compose import Config, ConfigSource, compose_config, load_config, walk
from har.config.locations import groups
from har.config.stored import Snapshot, with_defaults
from har.config.sweep_settings import MAX_CELLS, Dimension, Searched, SweepSettings, every_dimension
from har.errors import InputError, unknown_name
from har.validation import checked

# What a grid, a comparison and two objectives start from, in place of conf/sweep.yaml's values.
GRID: Config = {"trials": None, "stages": [{"name": "grid", "share": 1}], "finalists.count": 0}
COMPARE: Config = {**GRID, "sampler": "grid", "fidelity": 1.0, "pruning.name": "none"}
FRONT: Config = {"pruning.name": "none"}


def compose_sweep(
    arguments: Sequence[str], snapshot: Snapshot | None = None
) -> tuple[SweepSettings, list[str]]:
    """The search's own settings, and the overrides that all its runs share."""
    conf = snapshot.conf if snapshot else locations.CONF
    given, typed_space, shared = typed_sweep(arguments, conf)
    texts, _ = overrides.take_text(arguments)
    if texts.get("sweep") or not typed_space:
        path = own_sweep_file(arguments) or _shipped_file(texts.get("sweep"), shared, snapshot)
        given = _read_sweep(path) | given
    if typed_space and isinstance(given.setdefault("space", {}), dict):
        given["space"] = _with_typed(given["space"], typed_space)

    is_grid, is_comparison = given.get("sampler") == "grid", given.get("mode") == "compare"
    start = COMPARE if is_comparison else GRID if is_grid else {}
    config = with_defaults(load_config(conf / "sweep.yaml"), SweepSettings)
    for layer in (start, FRONT if given.get("cost") else {}, given):
        for key, value in layer.items():
            _assign(config, key, value)
    config["name"] = texts.get("sweep.name", config["name"])
    sweep = checked(SweepSettings, config, "sweep")

    spelt_out = [part for argument in shared for part in _spell_out(argument, sweep)]
    sweep = _without(sweep, {overrides.key_of(a): a for a in [*shared, *spelt_out]})
    return sweep, overrides.last_of_each(sweep.base + spelt_out)


def _read_sweep(path: Path) -> Config:
    """Read a sweep file, and check that its portfolio fits its own space.

    The command line may then fix or replace keys.
    """
    config = load_config(path)
    if config.get("portfolio"):
        own = checked(Searched, {key: config.get(key) for key in ("space", "portfolio")}, "sweep")
        known = dict(every_dimension(own.space))
        for key in (key for point in own.portfolio for key in point if key not in known):
            raise unknown_name("key of the space in sweep.portfolio", key, known)
    return config


def typed_sweep(
    arguments: Sequence[str], conf: Path | None = None
) -> tuple[Config, Config, list[str]]:
    """Split a command line into `sweep.` settings, dimensions and the runs' fixed overrides."""
    own = [a for a in arguments if overrides.key_of(a).partition(".")[0] == "sweep"]
    space, shared = take_dimensions([a for a in arguments if a not in own], conf)
    texts, own = overrides.take_text(own)
    typed: Config = {
        overrides.key_of(a).removeprefix("sweep."): overrides.parse(a).value() for a in own
    }
    if typed.get("minutes"):
        typed.setdefault("trials", None)
    if space and not texts.get("sweep"):
        # As in Hydra, the command line is then the whole space, and plain lists are a grid.
        has_budget = typed.keys() & {"trials", "minutes", "stages", "space"}
        if all(map(_is_listed, space.values())) and not has_budget:
            typed.setdefault("sampler", "grid")
    return typed, space, shared


def take_dimensions(arguments: Sequence[str], conf: Path | None = None) -> tuple[Config, list[str]]:
    """The arguments that give several values, as a space; and those that give one."""
    space: Config = {}
    fixed = []
    for argument in overrides.last_of_each(arguments):
        key = overrides.key_of(argument)
        override = None if key in overrides.TEXT_KEYS else overrides.parse_any(argument)
        if override is not None and override.is_sweep_override():
            space[key] = _dimension(override, argument, conf)
        else:
            fixed.append(argument)
    return space, fixed


def _is_listed(dimension: Config) -> bool:
    """Whether a grid can step through a dimension."""
    return not dimension.get("log") and not isinstance(dimension.get("low"), float)


def _dimension(override: Override, argument: str, conf: Path | None) -> Config:
    key = override.key_or_group
    sweep: Any = override.value()
    tags: set[str] = getattr(sweep, "tags", set())
    is_whole_range = override.is_range_sweep() and all(
        isinstance(n, int) for n in (sweep.start, sweep.stop, sweep.step)
    )
    if isinstance(sweep, IntervalSweep):
        bounds: Any = sweep.start, sweep.end
    elif is_whole_range and sweep.step == 1:
        bounds = sweep.start, sweep.stop - 1  # Hydra's range leaves out its end
    else:
        bounds = None
    if tags - ({"log"} if bounds else set()):
        raise InputError(
            f"'{argument}': the only tag is log, on an interval or a range with no step. Write "
            f"{key}=tag(log,interval(LOW,HIGH))."
        )
    if bounds:
        return {"low": bounds[0], "high": bounds[1], "log": "log" in tags}

    if override.value_type == ValueType.GLOB_CHOICE_SWEEP:
        return {"choices": sweep.filter(groups(conf=conf).get(key, []))}
    values = list(islice(override.sweep_iterator(Transformer.identity), MAX_CELLS + 1))
    if len(values) > MAX_CELLS:
        raise InputError(f"'{argument}' gives over {MAX_CELLS:,} values. Use interval(LOW,HIGH).")
    if any(isinstance(value, list | dict) for value in values):
        typed = argument.partition("=")[0]  # with any + that adds the key
        return {"variants": {t: [f"{typed}={t}"] for t in override.sweep_string_iterator()}}
    return {"choices": [v.text if isinstance(v, QuotedString) else v for v in values]}


def own_sweep_file(arguments: Sequence[str]) -> Path | None:
    """The user's own sweep file, if `sweep=` names one."""
    choice = overrides.take_text(arguments)[0].get("sweep") or ""
    if not choice.endswith((".yaml", ".yml")):
        return None
    path = Path(choice).expanduser()
    if not path.is_file():
        raise InputError(f"sweep: {path} does not exist. Check the path.")
    return path


def check_early(arguments: Sequence[str], source: ConfigSource) -> None:
    """Refuse a mistyped setting before Optuna is imported."""
    sweep, shared = compose_sweep(arguments)
    # Where options are searched, they decide which keys there are, and the space checks those.
    if not sweep.varied_keys & source.groups().keys():
        compose_config(shared, source)


def _with_typed(space: Config, typed: Config) -> Config:
    """A file's space with the `typed` dimensions in place of its own.

    Choices keep the branches that they had.
    """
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
    """The overrides that `argument` stands for: a variant's, if it is `DIMENSION=NAME`."""
    key, _, name = argument.partition("=")
    if key not in sweep.space or (variants := sweep.space[key].variants) is None:
        return [argument]
    if name not in variants:
        raise unknown_name(key, name, variants)
    return variants[name]


def _without(sweep: SweepSettings, fixed: Mapping[str, str]) -> SweepSettings:
    """`sweep` without the keys that the command line fixes. `fixed` holds its arguments by key."""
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
    """The dimensions left to search.

    A fixed key is not searched, nor are variants that would set it. Its chosen branch is.
    """
    free = {}
    for key, dimension in space.items():
        branches = {v: _still_free(inner, fixed) for v, inner in (dimension.branches or {}).items()}
        if not fixed.keys() & {key, *dimension.keys_set(key)}:
            free[key] = dimension.model_copy(update={"branches": branches or None})
        elif branches:
            chosen = overrides.parse(fixed[key]).value()
            free |= next((inner for value, inner in branches.items() if value == chosen), {})
    return free


def _shipped_file(choice: str | None, shared: Sequence[str], snapshot: Snapshot | None) -> Path:
    folder = snapshot.sweeps if snapshot else locations.SWEEPS
    names = locations.sweeps(folder)
    if choice is None:
        models = [a.partition("=")[2] for a in shared if overrides.key_of(a) == "model"]
        default = snapshot.default_sweep if snapshot else locations.DEFAULT_SWEEP
        choice = models[-1] if models and models[-1] in names else default
    if choice not in names:
        raise unknown_name("sweep", choice, [*names, "or a path that ends in .yaml"])
    return folder / f"{choice}.yaml"


def _assign(config: Config, key: str, value: Any) -> None:
    """Set a dotted key. A space or a list is replaced whole; other sections are merged."""
    known = dict(walk({**config, "space": None}))
    if key not in known:
        raise unknown_name("setting", f"sweep.{key}", [f"sweep.{name}" for name in known])
    if isinstance(known[key], dict) and isinstance(value, dict):
        for name, part in value.items():
            _assign(config, f"{key}.{name}", part)
    else:
        section, _, name = key.rpartition(".")
        (config[section] if section else config)[name] = value
