"""A run or a search on a dataset that is in memory."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from har.api import reading
from har.api.progress import RunProgress, SearchProgress, progress_line
from har.api.run import Run
from har.config.compose import compose_config
from har.config.overrides import TEXT_KEYS, key_of
from har.config.settings import DatasetSettings, Settings
from har.data.recording import Dataset
from har.data.selecting import choose_channels, choose_classes, drop, keep_channels, label_the_rest
from har.errors import InputError
from har.models import FROM_SCRIPT, Network
from har.process import as_library_call
from har.runs.checks import validation_warnings
from har.runs.data import load_data
from har.runs.plan import make_plan
from har.runs.resume import configure_run, record_for
from har.runs.run import run_experiment
from har.runs.workspace import Workspace
from har.search.preparing import prepare_search
from har.search.space import as_text
from har.tracking.publisher import publishing
from har.validation import checked


def as_arguments(
    source: DatasetSettings, overrides: Sequence[str], model: Network | str | None
) -> list[str]:
    chosen = source.model_dump(exclude={"name"}, exclude_unset=True)
    about_data = [_argument(f"dataset.{key}", value) for key, value in chosen.items()]
    arguments = [f"dataset={source.name}", *about_data, *overrides]
    if model is None:
        return arguments
    if "model" in map(key_of, overrides):
        raise InputError("The model is given twice, as model= and as text. Leave one out.")
    if isinstance(model, str):
        return [*arguments, f"model={model}"]
    if not callable(model) or (hasattr(model, "state_dict") and not isinstance(model, type)):
        raise InputError(
            f"model= got a {type(model).__name__}. Give the class itself, or a function from a "
            "Shape to an nn.Module, since each fit needs a new network."
        )
    name = "".join(c for c in getattr(model, "__name__", "network") if c.isalnum() or c == "_")
    # With no model's file, the recipe is the standard one, and each `model.KEY` is new.
    own = [f"++{a.lstrip('+')}" if key_of(a).startswith("model.") else a for a in arguments]
    named = {"name": name, "architecture": FROM_SCRIPT + name}
    return ["~model", *own, *(f"+model.{key}={as_text(value)}" for key, value in named.items())]


def _argument(key: str, value: Any) -> str:
    return f"{key}={value if key in TEXT_KEYS and value else _as_override(value)}"


def _as_override(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{key}:{_as_override(own)}' for key, own in value.items())}}}"
    return f"[{','.join(map(_as_override, value))}]" if isinstance(value, list) else as_text(value)


SELECTING_KEYS = (
    "dataset.classes",
    "dataset.sensors",
    "dataset.placements",
    "dataset.without",
    "dataset.unlabelled",
)


def fit(data: Any, overrides: Sequence[str], model: Network | str | None) -> Run:
    network = None if isinstance(model, str) else model
    arguments, dataset = _arguments_and_dataset(data, overrides, model)
    with as_library_call(uses_gpus=True):
        config = configure_run(arguments)
        plan = make_plan(config, load_data(checked(Settings, config), dataset), network)
        workspace = Workspace.current()
        record, name = record_for(config, plan.dataset, workspace, overrides)
        for warning in (*plan.warnings, *validation_warnings(plan)):
            warnings.warn(warning, stacklevel=3)
        with record.claimed(), publishing(workspace, record) as publisher, progress_line() as show:
            run_experiment(plan, record, RunProgress(show, publisher), name=name, tags={})
    return Run(record, network)


def tune(data: Any, overrides: Sequence[str], model: Network | str | None) -> Run:
    if model is not None and not isinstance(model, str):
        raise InputError(
            "A search trains in worker processes, which must import the network by name and "
            "cannot see your script. Put it in an installed plugin (see docs/extending.md), or "
            "compare settings with har.fit."
        )
    arguments, dataset = _arguments_and_dataset(data, overrides, model)
    with as_library_call(uses_gpus=True), progress_line() as show:
        workspace = Workspace.current()
        search = prepare_search(arguments, dataset, workspace)
        for warning in search.warnings:
            warnings.warn(warning, stacklevel=3)
        search.run(workspace, SearchProgress(show))
    return Run(search.record)


def _arguments_and_dataset(
    data: Any, overrides: Sequence[str], model: Network | str | None
) -> tuple[list[str], Dataset]:
    """The command line that means the same, and the data that it would have read."""
    for override in overrides:
        if not isinstance(override, str) or "=" not in override:
            raise InputError(
                f"Give settings as text, such as 'model=forest', not as {override!r:.60}. A "
                "network goes in as model=MyNetwork."
            )
        if (
            key_of(override).partition(".")[0] == "dataset"
            and key_of(override) not in SELECTING_KEYS
        ):
            raise InputError(f"The data is already read, so '{override}' is for har.read.")
    dataset = data if isinstance(data, Dataset) else reading.read(data, {})
    source = reading.SETTINGS_OF.get(dataset, DatasetSettings(name="csv"))
    selecting = [override for override in overrides if key_of(override) in SELECTING_KEYS]
    dataset = _selected(dataset, selecting)
    _refuse_unfit(dataset, needs_subjects="split=sessions" not in overrides)
    return as_arguments(source, overrides, model), dataset


def _refuse_unfit(dataset: Dataset, *, needs_subjects: bool) -> None:
    if len(dataset.classes) < 2:
        raise InputError(
            f"The data has {len(dataset.classes)} different labels, and a model needs two. Give "
            "it a column `label`, a label table, or labels in har.from_arrays."
        )
    if needs_subjects and (nameless := [r.name for r in dataset.recordings if not r.subject]):
        raise InputError(
            f"The recording '{nameless[0]}' has no subject, and a score on unseen people needs "
            "them. Give it a column `subject`, or subjects in har.from_arrays. For one "
            "person's recordings, use split=sessions."
        )


def _selected(dataset: Dataset, overrides: Sequence[str]) -> Dataset:
    if not overrides:
        return dataset
    own = checked(DatasetSettings, compose_config(["dataset=csv", *overrides])["dataset"])
    kept = keep_channels(
        dataset, choose_channels(dataset.channels, own.sensors, own.placements, "dataset")
    )
    return drop(label_the_rest(choose_classes(kept, own.classes, {}), own.unlabelled), own.without)
