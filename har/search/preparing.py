"""Turning a command line into a search that is ready to run, for `har.sweep` and for Python."""

from collections.abc import Sequence

from har.config.compose import ConfigSource
from har.experiment.data import load_data
from har.recording import Dataset
from har.search.base import BaseSearch
from har.search.compare import Comparison
from har.search.composing import find_spec
from har.search.from_data import fitted_to
from har.search.nested import NestedSearch
from har.search.search import Search
from har.search.spec import SearchSpec
from har.tracking.record import Record
from har.tracking.workspace import Workspace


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
