"""Composing a search from conf/sweep.yaml, a sweep file and the command line."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from har.config import overrides
from har.config.compose import Config, load_config, walk
from har.config.locations import CONF, SWEEPS, sweeps
from har.config.sweep_settings import SweepSettings
from har.errors import InputError, unknown_name
from har.validation import checked

DEFAULT_SWEEP = "hatrnet"
# What a grid and a comparison start from, in place of the values in conf/sweep.yaml.
GRID = {"trials": None, "stages": [{"name": "grid", "share": 1}], "finalists.count": 0}
COMPARE = {**GRID, "sampler": "grid", "fidelity": 1.0, "pruning.name": "none"}


def compose_sweep(arguments: Sequence[str]) -> tuple[SweepSettings, list[str]]:
    """The search's own settings, and the overrides that all its runs share."""
    own = [a for a in arguments if overrides.key_of(a).partition(".")[0] == "sweep"]
    shared = [argument for argument in arguments if argument not in own]
    texts, own = overrides.take_text(own)

    given = load_config(_sweep_file(texts.get("sweep"), shared))
    given |= {overrides.key_of(a).removeprefix("sweep."): overrides.parse(a).value() for a in own}
    is_grid, is_comparison = given.get("sampler") == "grid", given.get("mode") == "compare"
    start = COMPARE if is_comparison else GRID if is_grid else {}
    config = load_config(CONF / "sweep.yaml")
    for key, value in [*start.items(), *given.items()]:
        _assign(config, key, value)
    config["name"] = texts.get("sweep.name", config["name"])
    sweep = checked(SweepSettings, config, "sweep")

    spelt_out = [part for argument in shared for part in _spell_out(argument, sweep)]
    sweep = _without(sweep, set(map(overrides.key_of, [*shared, *spelt_out])))
    return sweep, overrides.last_of_each(sweep.base + spelt_out)


def _spell_out(argument: str, sweep: SweepSettings) -> list[str]:
    """`DIMENSION=NAME` on the command line stands for that variant's overrides."""
    key, _, name = argument.partition("=")
    if key not in sweep.space or (variants := sweep.space[key].variants) is None:
        return [argument]
    if name not in variants:
        raise unknown_name(key, name, variants)
    return variants[name]


def _without(sweep: SweepSettings, fixed: set[str]) -> SweepSettings:
    """A key that the command line fixes is not searched, nor are variants that would set it."""
    space = {key: d for key, d in sweep.space.items() if not fixed & {key, *d.keys_set(key)}}
    if not space:
        raise InputError("sweep.space has nothing left to search. Add a key, or fix fewer.")
    stages = [
        stage.model_copy(update={"ranges": {k: d for k, d in stage.ranges.items() if k in space}})
        for stage in sweep.stages
    ]
    return sweep.model_copy(update={"space": space, "stages": stages})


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
