"""Parts of a space that only the data can settle."""

import logging
from dataclasses import replace

from optuna.distributions import CategoricalDistribution

from har.datasets.channels import droppable
from har.errors import InputError
from har.experiment.plan import make_plan
from har.recording import Dataset
from har.search.space import Axis, Point, Space, as_overrides, completed
from har.search.spec import SearchSpec

logger = logging.getLogger(__name__)

WITHOUT, EACH = "dataset.without", "each"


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
    return replace(spec, space=space)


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
