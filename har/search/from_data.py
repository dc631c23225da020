"""Parts of a space that only the data can settle."""

from dataclasses import replace

from optuna.distributions import CategoricalDistribution

from har import terminal
from har.datasets.channels import droppable
from har.errors import InputError
from har.experiment.plan import make_plan
from har.recording import Dataset
from har.search.definition import Definition
from har.search.space import Axis, Point, Space, as_overrides, completed

WITHOUT, EACH = "dataset.without", "each"


def fitted_to(definition: Definition, dataset: Dataset) -> Definition:
    space = dict(definition.space)
    if WITHOUT in space and EACH in (choices := space[WITHOUT].choices):
        names = droppable(dataset.channels)
        if not names:
            raise InputError(f"{dataset.name} has one sensor at one placement, so none can go.")
        listed = [name for choice in choices for name in (names if choice == EACH else [choice])]
        space[WITHOUT] = Axis(CategoricalDistribution(list(dict.fromkeys(listed))))
    if definition.sweep.skip_unusable:
        space = _usable(definition, dataset, space, {})
    return replace(definition, space=space)


def _usable(definition: Definition, dataset: Dataset, space: Space, path: Point) -> Space:
    """Such as a search for gravity in data that has none."""
    kept = {}
    for key, axis in space.items():
        usable, faults = [], {}
        for choice in axis.choices:
            try:
                make_plan(
                    definition.full_config(completed(definition.space, path | {key: choice})),
                    dataset,
                )
                usable.append(choice)
            except InputError as error:
                faults[choice] = error
        if faults and not usable:
            raise next(iter(faults.values()))
        for choice, fault in faults.items():
            terminal.say(f"Not searched: {' '.join(as_overrides(path | {key: choice}))}. {fault}")
        branches = {
            choice: _usable(definition, dataset, branch, path | {key: choice})
            for choice, branch in axis.branches.items()
            if choice in usable
        }
        distribution = CategoricalDistribution(usable) if faults else axis.distribution
        kept[key] = Axis(distribution, axis.default, branches=branches, variants=axis.variants)
    return kept
