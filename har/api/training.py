"""Training and searching: `har.train` and `har.fit`, `har.sweep` and `har.tune`.

A Python call becomes the command line that means the same, and then both go the same way. Torch is
imported only once the data has been read.
"""

import logging
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from har.api import reading
from har.api.progress import progress_line
from har.api.run import Run
from har.config.compose import Config, ConfigSource, compose_config, with_values
from har.config.overrides import NO_MODEL, NO_OPTIMIZER, TEXT_KEYS, as_text, key_of, last_of_each
from har.config.settings import DatasetSettings, Settings
from har.config.stored import load_stored
from har.config.sweep import typed_sweep
from har.data.recording import Dataset
from har.data.selecting import choose_channels, choose_classes, drop, keep_channels, label_the_rest
from har.errors import InputError
from har.plugins import ESTIMATOR, FROM_SCRIPT
from har.process import as_library_call, heavy_imports
from har.runs import resume
from har.runs.data import load_data
from har.runs.progress import Observer
from har.runs.record import CONFIG, Record
from har.runs.workspace import Workspace
from har.search.finding import given_name, stored_searches
from har.tracking.publisher import publishing
from har.validation import checked

if TYPE_CHECKING:
    from har.search.base import BaseSearch
    from har.search.spec import SearchSpec

logger = logging.getLogger(__name__)

SELECTING_KEYS = [
    f"dataset.{key}" for key in ("classes", "sensors", "placements", "without", "unlabelled")
]


def fit(data: Any, overrides: Sequence[str], model: Any) -> Run:
    network = None if isinstance(model, str) else model
    arguments, dataset = _arguments_and_dataset(data, overrides, model)
    with as_library_call(uses_gpus=True), progress_line() as observer:
        record = train(resume.configure_run(arguments), overrides, observer, dataset, network)
    return Run(record, network)


def tune(data: Any, overrides: Sequence[str], model: Any) -> Run:
    from har.search.composing import find_spec

    network = None if isinstance(model, str) else model
    arguments, dataset = _arguments_and_dataset(data, overrides, model)
    names_a_search = {"sweep", "sweep.name", "sweep.space"} & {*map(key_of, overrides)}
    if network is not None and not names_a_search and not typed_sweep(overrides)[1]:
        raise InputError(
            "Say what to search in a model of your own, as in 'model.KEY=1,2' or "
            "'optimizer.lr=0.001,0.01'. To train it as it is, use har.fit."
        )
    with as_library_call(uses_gpus=True), progress_line() as observer:
        spec = find_spec(arguments, ConfigSource(), Workspace.current(), dataset)
        search = plan_search(replace(spec, network=network), observer, dataset)
        search.run(Workspace.current(), observer)
    return Run(search.record, network)


def train(
    config: Config,
    typed: Sequence[str],
    observer: Observer,
    in_memory: Dataset | None = None,
    network: Any = None,
    *,
    saved: Path | None = None,
) -> Record:
    """Run or resume one configuration. `saved` is the file that it came from, if it is a rerun."""
    resumed = resume.stored_run(typed)
    earlier = Record(saved.parent) if saved else resumed
    is_other_data = bool({"dataset", "dataset.path"} & {*map(key_of, typed)})
    decided = _decided_in(resumed or (None if is_other_data else earlier))
    if resumed and in_memory is None and resume.is_of_an_earlier_importer(resumed):
        resume.check_same_work(resumed, config)
        config = with_values(config, _as_begun(resumed, checked(Settings, config)))
    with resume.offering_mapping(earlier.folder if earlier else None):
        dataset = load_data(checked(Settings, config), in_memory, decided)
    if saved:
        resume.warn_of_other_data(saved.parent, dataset)
    with heavy_imports():
        from har.runs.checks import validation_warnings
        from har.runs.plan import in_turns, make_plan
        from har.runs.run import run_experiment

    plan, workspace = in_turns(make_plan(config, dataset, network)), Workspace.current()
    record, name = resume.record_for(config, dataset, workspace, typed)
    observer.run_planned(plan, record)
    for warning in (*plan.warnings, *validation_warnings(plan)):
        logger.warning(warning)
    with (
        record.claimed(),
        publishing(workspace, record) as publisher,
        observer.following_run(plan, publisher),
    ):
        run_experiment(plan, record, observer, name=name, tags={})
    return record


def plan_search(
    spec: "SearchSpec", observer: Observer, in_memory: Dataset | None = None
) -> "BaseSearch":
    """The search or comparison of `spec`, checked but with nothing written. Call its `run`."""
    if spec.network is None and NO_MODEL in spec.overrides:
        raise InputError(
            f"The search {spec.name} trains a model from a script, and its folder holds no code. "
            f"Go on with it in Python: har.tune(data, 'sweep.name={spec.name}', "
            f"model={spec.settings.model.as_given})."
        )
    record = Record(Workspace.current().searches / spec.name)
    if in_memory is None and resume.is_of_an_earlier_importer(record):
        resume.check_same_work(record, spec.stored_config)
        if values := _as_begun(record, spec.settings):
            kept = [f"{key}={value}" for key, value in values.items()]
            spec = replace(spec, overrides=last_of_each([*spec.overrides, *kept]), configs={})
    dataset = load_data(spec.settings, in_memory, _decided_in(record))
    with heavy_imports():
        from har.search.base import fitted_to
        from har.search.compare import Comparison
        from har.search.nested import NestedSearch
        from har.search.search import Search

    spec = fitted_to(spec, dataset)
    kind = (
        Comparison if spec.sweep.mode == "compare" else NestedSearch if spec.is_nested else Search
    )
    search = kind(spec, dataset, record)
    observer.search_planned(search)
    for warning in search.warnings:
        logger.warning(warning)
    return search


def _decided_in(record: Record | None) -> str | None:
    return record.result.auto_unlabelled if record and record.exists() else None


def _as_begun(record: Record, settings: Settings) -> dict[str, str | None]:
    """The settings that give an earlier release's work its data again, if it needs any."""

    def read(mapping: str | None) -> Dataset:
        mapped = {"dataset": own.model_copy(update={"mapping": mapping})}
        return load_data(settings.model_copy(update=mapped), None, _decided_in(record))

    own = settings.dataset
    mapping = resume.mapping_as_begun(record, own, read) if own.path else own.mapping
    return {} if mapping == own.mapping else {"dataset.mapping": mapping}


def _arguments_and_dataset(
    data: Any, overrides: Sequence[str], model: Any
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
    selecting = [override for override in overrides if key_of(override) in SELECTING_KEYS]
    typed = with_model(overrides, model)
    read = _read_as_begun(data, typed, selecting)
    read = read or (data if isinstance(data, Dataset) else reading.read(data, {}))
    read.refuse_if_empty()
    dataset = _selected(read, selecting)
    if dataset.classes and "split=sessions" not in overrides:
        _refuse_nameless(dataset)
    return [*_about(reading.SETTINGS_OF.get(read, DatasetSettings(name="csv"))), *typed], dataset


def _about(source: DatasetSettings) -> list[str]:
    chosen = source.model_dump(exclude={"name"}, exclude_unset=True)
    if chosen.get("bridge_s") is None:  # not given, so stored work keeps its own
        chosen.pop("bridge_s", None)
    if chosen.get("drop_copies"):  # likewise: it is the dataset's default
        del chosen["drop_copies"]
    about_data = (
        f"{key}={value if key in TEXT_KEYS and value else as_text(value)}"
        for key, value in ((f"dataset.{name}", value) for name, value in chosen.items())
    )
    return [f"dataset={source.name}", *about_data]


def _read_as_begun(data: Any, typed: Sequence[str], selecting: Sequence[str]) -> Dataset | None:
    """A user's data as an earlier release read it, if `typed` goes on with work that it stored."""
    if not (own := reading.own_settings(data)):
        return None
    arguments = [*_about(own), *typed]
    run, searches = resume.stored_run(arguments), stored_searches(arguments, Workspace.current())
    records = filter(None, (run, *(search.record for search in searches)))
    for record in filter(resume.is_of_an_earlier_importer, records):
        wanted = record.result.data_fingerprint
        if isinstance(data, Dataset) and _selected(data, selecting).fingerprint() == wanted:
            return None
        stored = {k: v for k, v in load_stored(record.folder / CONFIG).items() if k != "sweep"}

        def read(mapping: str | None, stored: Config = stored) -> Dataset:
            dataset = _selected(reading.unbridged(data, own, mapping), selecting)
            return load_data(checked(Settings, stored), dataset)

        try:
            mapping = resume.mapping_as_begun(record, own, read)
        except InputError:
            if run or given_name(arguments):
                raise
            continue  # an unnamed search on other data is another search
        return reading.unbridged(data, own, mapping)
    return None


def with_model(overrides: Sequence[str], model: Any) -> list[str]:
    """`overrides` with those that stand for `model`: a name, or a script's own model."""
    if model is None:
        return list(overrides)
    if "model" in map(key_of, overrides):
        raise InputError("The model is given twice, as model= and as text. Leave one out.")
    if isinstance(model, str):
        return [*overrides, f"model={model}"]
    name = re.sub(r"\W", "", getattr(model, "__name__", type(model).__name__))
    _refuse_unusable(model, name)
    # With no model's file, the recipe is the standard one, and each `model.KEY` is new.
    own = [f"++{a.lstrip('+')}" if key_of(a).startswith("model.") else a for a in overrides]
    named = {"name": name, "architecture": FROM_SCRIPT + name}
    if _is_estimator(model):
        # What it was made with tells it from another, when a run is resumed or compared.
        given = " ".join(re.sub(r" at 0x\w+", "", _in_full(model)).split())
        named |= {"architecture": ESTIMATOR, "given": given}
        own += [] if "optimizer" in map(key_of, own) else [NO_OPTIMIZER]
    return [NO_MODEL, *own, *(f"+model.{key}={as_text(value)}" for key, value in named.items())]


def _is_estimator(model: Any) -> bool:
    return hasattr(model, "fit") and not hasattr(model, "state_dict")


def _in_full(estimator: Any) -> str:
    from sklearn.base import BaseEstimator

    return str(BaseEstimator.__repr__(estimator, N_CHAR_MAX=sys.maxsize))


def _refuse_unusable(model: Any, name: str) -> None:
    is_class, is_estimator = isinstance(model, type), _is_estimator(model)
    if hasattr(model, "state_dict") and not is_class:
        raise InputError(
            f"model= got a built network, and each fit needs a new one. Give the class itself, as "
            f"in model={name}, or a function from a Shape to an nn.Module."
        )
    if is_estimator and is_class:
        raise InputError(f"model= got an estimator's class. Give an estimator: model={name}().")
    if is_estimator:
        from har.models.heads.estimator import refuse_unusable

        refuse_unusable(model)
    elif not callable(model):
        raise InputError(
            f"model= got a {name}. Give a model's name, a scikit-learn classifier, or a class or "
            "function from a Shape to an nn.Module."
        )


def _refuse_nameless(dataset: Dataset) -> None:
    if nameless := [r.name for r in dataset.recordings if not r.subject]:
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
