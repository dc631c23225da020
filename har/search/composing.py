"""Turning a command line into a `SearchSpec`, with every key of its space checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from har.config.compose import Config, ConfigSource, unknown_key, walk
from har.config.overrides import NO_MODEL, key_of, last_of_each
from har.config.stored import compose_stored
from har.config.sweep import compose_sweep
from har.config.sweep_settings import MAX_CELLS, Dimension, SweepSettings
from har.data.recording import Dataset
from har.data.unlabelled import with_class
from har.errors import InputError
from har.runs.inheriting import with_initial_network
from har.runs.resume import check_same_work
from har.runs.workspace import Workspace
from har.search import space as spaces
from har.search.finding import (
    command_digest,
    given_name,
    stored_searches,
)
from har.search.space import Space
from har.search.spec import SearchSpec

SEARCHED_MODEL = "hatrnet"
# These decide what a trial is scored on, so all trials must share them.
PROTOCOL_KEYS = ("seed", "repeats", "split", "dataset", "test_dataset", "paper", "final")


def find_spec(
    arguments: Sequence[str],
    source: ConfigSource,
    workspace: Workspace,
    dataset: Dataset | None = None,
) -> SearchSpec:
    """The stored search that `arguments` go on with, under its own defaults; or else a new one.

    `dataset` is the data, if the caller has it already. Unnamed searches on other data differ.
    """
    _check_name(name := given_name(arguments))
    for stored in stored_searches(arguments, workspace):
        try:
            typed = stored.arguments_with(arguments, from_python=dataset is not None)
            spec = compose_spec(typed, stored.source(source))
            if not name:  # a named one is checked, and refused, once its data is read
                decided = stored.record.result.auto_unlabelled or ""
                as_searched = with_class(dataset, decided).fingerprint() if dataset else None
                check_same_work(stored.record, spec.stored_config, as_searched)
        except InputError as error:
            if not name:  # other work, such as after a change to the user's own files
                continue
            error.add_note(
                f"{stored.record.folder} holds a search, whose settings apply too. For a new one, "
                "choose another sweep.name."
            )
            raise
        if name or dataset is not None or not spec.is_in_memory:
            return replace(spec, stored_name=stored.record.folder.name)
    return compose_spec(arguments, source, dataset.fingerprint() if dataset else None)


def compose_spec(
    arguments: Sequence[str], source: ConfigSource, data_fingerprint: str | None = None
) -> SearchSpec:
    """A new search's spec from `arguments` and `source`, ignoring any stored search."""
    sweep, overrides = compose_sweep(arguments, source.snapshot)
    overrides = overrides if source.saved else _with_a_model(with_initial_network(overrides))
    _check_name(sweep.name)
    _check_varied_keys(sweep)
    space = _make_space(sweep.space, overrides, source)
    if sweep.sampler == "grid" and spaces.grid_size(space) > MAX_CELLS:
        raise InputError(
            f"sweep.space is a grid of {spaces.grid_size(space):,} cells, and the limit is "
            f"{MAX_CELLS:,}. Give it fewer choices, or search it with sweep.sampler=tpe."
        )
    digest = command_digest(arguments, source, data_fingerprint)
    spec = SearchSpec(sweep, overrides, source, space, tuple(arguments), digest)
    if spec.settings.run_dir is not None:
        raise InputError(
            "A search has no run_dir. Name its folder with sweep.name=, or set HAR_HOME."
        )
    if sweep.mode == "compare" and spec.settings.tracking.register_as:
        raise InputError(
            "tracking.register: a comparison names no winner. Train the cell that you want with "
            "har.train, and register that."
        )
    return spec if sweep.mode == "compare" else _with_a_fair_objective(spec)


def _with_a_model(overrides: Sequence[str]) -> list[str]:
    """A search over a recipe's settings is of `SEARCHED_MODEL`, unless something names a model."""
    is_named = any(key_of(a) in ("model", "paper") and a != "paper=none" for a in overrides)
    return [*([] if is_named else [f"model={SEARCHED_MODEL}"]), *overrides]


def _make_space(
    dimensions: Mapping[str, Dimension], overrides: Sequence[str], source: ConfigSource
) -> Space:
    """The space, with an axis for each dimension.

    Config groups are settled first, since the option that is chosen decides which keys there are.
    """
    group_names = set(source.groups())

    def make(key: str, chosen: Sequence[str]) -> spaces.Axis:
        dimension = dimensions[key]
        if dimension.variants or (NO_MODEL in chosen and key.startswith("model.")):
            return spaces.make_axis(dimension, None, {})
        if key in group_names:  # single keys may belong to an option that is yet to be chosen
            chosen = [argument for argument in chosen if key_of(argument) in group_names]
        default = _default(key, compose_stored(last_of_each(chosen), source))
        branches: dict[Any, Space] = {
            value: _make_space(inner, [*so_far, *spaces.as_overrides({key: value})], source)
            for value, inner in (dimension.branches or {}).items()
        }
        return spaces.make_axis(dimension, default, branches)

    def rank(key: str) -> tuple[bool, bool]:
        is_single = key not in group_names and not dimensions[key].variants
        return is_single, key not in ("paper", "model")

    so_far, space = list(overrides), {}
    for key in sorted(dimensions, key=rank):
        space[key] = axis = make(key, so_far)
        if not rank(key)[0]:
            so_far += axis.overrides(key, axis.default)
    return {key: space[key] for key in dimensions}


def _default(key: str, config: Config) -> Any:
    values = dict(walk(config))
    if key not in values:
        raise unknown_key(key, config)
    value = values[key]
    if isinstance(value, dict) and "name" in value:
        return value["name"]  # a config group
    if isinstance(value, dict | list):
        raise InputError(f"sweep.space: {key} is not a single value. Search the keys inside it.")
    return value


def _check_varied_keys(sweep: SweepSettings) -> None:
    if any(key.partition(".")[0] == "tracking" for key in sweep.varied_keys):
        raise InputError("sweep.space: tracking is the same for all of a search. Take it out.")
    if "run_dir" in sweep.varied_keys:
        raise InputError("sweep.space: a trial's folder is not a setting. Take run_dir out.")
    for key in sorted(sweep.varied_keys):
        if sweep.mode == "search" and key.partition(".")[0] in PROTOCOL_KEYS:
            raise _cannot_vary(key, "Take it out")


def _cannot_vary(key: str, way_out: str) -> InputError:
    return InputError(
        f"sweep.space: a search cannot vary {key}, since its trials must be scored alike, on the "
        f"same people. {way_out}, or test every cell with sweep.mode=compare."
    )


def _with_a_fair_objective(spec: SearchSpec) -> SearchSpec:
    """`spec`, checked so that all its trials are scored alike.

    Where their examples differ, the objective is replaced by its timeline version.
    """
    first, sweep = spec.config, spec.sweep
    if spec.settings.split.name == "shuffled":
        raise InputError(
            "split=shuffled tests everyone, which leaves nobody to search on. Search with "
            "split=holdout, or split=kfold."
        )
    examples_differ = False
    for point in spec.probes():
        try:
            config = spec.full_config(point)
        except InputError as error:
            raise InputError(
                f"sweep.space holds a value that cannot be used. {error} If only some options "
                "have a key, put it in their branches."
            ) from error
        if changed := [key for key in PROTOCOL_KEYS if config[key] != first[key]]:
            raise _cannot_vary(changed[0], "Take it out of the option that sets it")
        examples_differ |= what_shapes_examples(config) != what_shapes_examples(first)
    if not examples_differ or "timeline_" in sweep.objective or sweep.scores_events:
        return spec
    if sweep.minimises:
        raise InputError(
            "sweep.objective=val/loss cannot compare trials whose model, framing or rate differ. "
            "Use val/timeline_macro_f1."
        )
    objective = sweep.objective.replace("val/", "val/timeline_")
    return replace(spec, sweep=sweep.model_copy(update={"objective": objective}))


def what_shapes_examples(config: Config) -> tuple[object, ...]:
    return config["model"]["name"], config["framing"], config["preprocess"]["rate_hz"]


def _check_name(name: str | None) -> None:
    if name and (re.search(r"[/\\\x00-\x1f]", name) or name[0] == "." or len(name.encode()) > 200):
        raise InputError(
            f"sweep.name={name} cannot name a folder. Use at most 200 bytes, with no slash and no "
            "dot at the start."
        )
