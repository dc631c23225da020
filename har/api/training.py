"""A run or a search on a dataset that is in memory."""

import warnings
from collections.abc import Sequence
from typing import Any

from har.api.arguments import as_arguments
from har.api.progress import RunProgress, progress_line
from har.api.search_progress import SearchProgress
from har.config import reading
from har.config.compose import compose_config
from har.config.overrides import key_of
from har.config.settings import DatasetSettings, Settings
from har.datasets.channels import choose_channels, drop, keep_channels
from har.datasets.classes import choose_classes, label_the_rest
from har.errors import InputError
from har.experiment.data import load_data
from har.experiment.example_checks import validation_warnings
from har.experiment.plan import make_plan
from har.experiment.resuming import configure_run, record_for
from har.experiment.run import run_experiment
from har.experiment.stored import Run
from har.models import Network
from har.process import as_library_call
from har.recording import Dataset
from har.search.preparing import prepare_search
from har.tracking.publisher import publishing
from har.tracking.workspace import Workspace
from har.validation import checked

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
