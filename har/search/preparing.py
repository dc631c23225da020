"""Turning a command line into a search that is ready to run, for `har.sweep` and for Python."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from optuna.distributions import CategoricalDistribution

from har.config.compose import ConfigSource
from har.data.recording import Dataset
from har.data.selecting import droppable
from har.errors import InputError
from har.runs.data import load_data
from har.runs.plan import make_plan
from har.runs.record import Record
from har.runs.workspace import Workspace
from har.search.base import BaseSearch
from har.search.compare import Comparison
from har.search.composing import find_spec, what_shapes_examples
from har.search.nested import NestedSearch
from har.search.proposing import first_point
from har.search.search import Search
from har.search.space import Axis, Point, Space, as_overrides, axes_at, completed
from har.search.spec import SearchSpec

logger = logging.getLogger(__name__)

WITHOUT, EACH = "dataset.without", "each"
RATE = "preprocess.rate_hz"


def fitted_to(spec: SearchSpec, dataset: Dataset) -> SearchSpec:
    space = dict(spec.space)
    if WITHOUT in space and EACH in (choices := space[WITHOUT].choices):
        names = droppable(dataset.channels)
        if not names:
            raise InputError(f"{dataset.name} has one sensor at one placement, so none can go.")
        listed = [name for choice in choices for name in (names if choice == EACH else [choice])]
        space[WITHOUT] = Axis(CategoricalDistribution(list(dict.fromkeys(listed))))
    if spec.sweep.skip_unusable:
        space = _usable(spec, dataset, space, {})
    spec = replace(spec, space=space)
    if spec.sweep.mode == "compare":
        return spec
    return replace(spec, default_point=_default_point(spec, dataset))


def _default_point(spec: SearchSpec, dataset: Dataset) -> Point | None:
    """See `SearchSpec.default_point`."""
    try:
        make_plan(usual := spec.full_config({}), dataset)
    except InputError:  # the shared overrides suit only the options of the space
        return None
    point = first_point(spec.sweep, spec.space)
    for _, key, axis in list(axes_at(spec.space, point)):
        if axis.variants:
            unchanging = (v for v in axis.choices if spec.full_config({key: v}) == usual)
            point[key] = next(unchanging, point[key])
        elif key == RATE and usual["preprocess"]["rate_hz"] is None and None not in axis.choices:
            point[key] = next((v for v in axis.choices if v == dataset.rate_hz), point[key])
    found = spec.full_config(point)
    if found["preprocess"]["rate_hz"] == dataset.rate_hz:  # which is what no rate means
        found["preprocess"]["rate_hz"] = usual["preprocess"]["rate_hz"] and dataset.rate_hz
    if found == usual:
        return point
    sweep = spec.sweep
    is_scored_alike = what_shapes_examples(usual) == what_shapes_examples(spec.config)
    is_comparable = is_scored_alike or "timeline_" in sweep.objective or sweep.scores_events
    return {} if is_comparable and not sweep.minimises and sweep.sampler != "grid" else None


def _usable(spec: SearchSpec, dataset: Dataset, space: Space, path: Point) -> Space:
    """`space` without the choices that cannot run, such as gravity in data that has none."""
    kept = {}
    for key, axis in space.items():
        usable, faults = [], {}
        for choice in axis.choices:
            try:
                make_plan(
                    spec.full_config(completed(spec.space, path | {key: choice})),
                    dataset,
                )
                usable.append(choice)
            except InputError as error:
                faults[choice] = error
        if faults and not usable:
            raise next(iter(faults.values()))
        for choice, fault in faults.items():
            logger.info(f"Not searched: {' '.join(as_overrides(path | {key: choice}))}. {fault}")
        branches = {
            choice: _usable(spec, dataset, branch, path | {key: choice})
            for choice, branch in axis.branches.items()
            if choice in usable
        }
        distribution = CategoricalDistribution(usable) if faults else axis.distribution
        kept[key] = Axis(distribution, axis.default, branches=branches, variants=axis.variants)
    return kept


def prepare_search(arguments: Sequence[str], dataset: Dataset, workspace: Workspace) -> BaseSearch:
    """The search that `arguments` describe, checked but with nothing written. Call its `run`.

    With `dataset=csv` and no `dataset.path`, the data is only in memory, and is never read again.
    """
    spec = find_spec(arguments, ConfigSource(), workspace, dataset)
    return make_search(spec, load_data(spec.settings, dataset), workspace)


def make_search(spec: SearchSpec, dataset: Dataset, workspace: Workspace) -> BaseSearch:
    spec = fitted_to(spec, dataset)
    record = Record(workspace.searches / spec.name)
    if spec.sweep.mode == "compare":
        return Comparison(spec, dataset, record)
    return (NestedSearch if spec.is_nested else Search)(spec, dataset, record)
