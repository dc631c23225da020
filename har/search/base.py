"""What a search and a comparison share: a record, a study, and trials run until none is left."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import torch
from optuna.distributions import CategoricalDistribution

from har import files
from har.config.compose import Config, save_config
from har.config.overrides import command_line
from har.config.stored import save_snapshot
from har.data.recording import Dataset
from har.data.selecting import droppable
from har.errors import HarError, InputError
from har.runs.plan import make_plan
from har.runs.progress import Observer
from har.runs.record import CONFIG, Record
from har.runs.resume import check_same_work, refuse_lost_record
from har.runs.tracked import origin, update_tracking
from har.runs.workspace import Workspace
from har.search.candidate import Candidate
from har.search.composing import what_shapes_examples
from har.search.engines import ray
from har.search.engines.local import LocalEngine
from har.search.engines.ray import RayEngine
from har.search.engines.worker import Engine, pickled
from har.search.finding import DEFAULTS, with_absolute_places
from har.search.proposing import OUT_OF_TIME, Trial, first_point, in_space, ranked, winner
from har.search.space import Axis, Point, Space, as_overrides, axes_at, completed
from har.search.spec import SearchSpec
from har.search.storage import open_storage, place_of, separate_if_copy, study_name
from har.search.study import Study
from har.search.trials import TrialRunner
from har.tracking.publisher import Publisher, publishing
from har.training.hardware import choose_device, usable_cores, usable_memory

logger = logging.getLogger(__name__)

WITHOUT, EACH = "dataset.without", "each"
RATE = "preprocess.rate_hz"
WORKER_BYTES = 2 * 2**30  # each holds its own copy of torch
WORKERS_IF_MEMORY_UNKNOWN = 8


def count_workers(spec: SearchSpec) -> int | None:
    """How many trials run at once. None means as many as the Ray cluster has room for."""
    sweep, trainer = spec.sweep, spec.settings.trainer
    if sweep.engine == "ray":
        ray.check_installed()
    if sweep.workers or sweep.engine == "ray":
        return sweep.workers
    if choose_device(trainer.device).type != "cpu":
        return len(_gpus(trainer.device)) or 1
    memory = usable_memory()
    fitting = WORKERS_IF_MEMORY_UNKNOWN if memory is None else memory // WORKER_BYTES
    return max(1, min(usable_cores() // (trainer.threads or 1), fitting))


def make_engine(spec: SearchSpec, search: Record) -> Engine:
    size, trainer = count_workers(spec), spec.settings.trainer
    if spec.sweep.engine == "ray":
        return RayEngine(size, search, threads=trainer.threads or 1, device=spec.workers_device)
    assert size is not None
    shared = search.folder / f"{files.SCRATCH_PREFIX}shared"
    threads = max(1, usable_cores() // size)
    return LocalEngine(size, shared, threads=threads, gpus=_gpus(trainer.device))


def _gpus(device: str) -> list[str]:
    """The GPUs that workers may use, as CUDA_VISIBLE_DEVICES names them."""
    count = torch.cuda.device_count() if choose_device(device).type == "cuda" else 0
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else list(map(str, range(count)))


@dataclass(frozen=True)
class Resources:
    """What a nested search shares with its inner searches."""

    workspace: Workspace
    engine: Engine
    publisher: Publisher
    observer: Observer


class BaseSearch:
    """Runs the trials of a `SearchSpec` in a folder. Making one checks it, and writes nothing."""

    def __init__(self, spec: SearchSpec, dataset: Dataset, record: Record) -> None:
        self.spec, self.record = spec, record
        self.plan = make_plan(spec.config, dataset, spec.network)
        is_remote, own = spec.sweep.engine == "ray", spec.network
        self.pickled_network = None if own is None else pickled(own, with_its_module=is_remote)
        self.n_workers = count_workers(spec)
        self.trials: Sequence[Trial] = []
        self.candidates: dict[int, Candidate | None] = {}  # by trial, as workers hand them over
        self.n_folds = 1  # that score a trial
        self.searches_after = 0  # of the same size, in the same command
        check_same_work(record, self.spec.stored_config, self.plan.dataset.fingerprint())

    @property
    def warnings(self) -> list[str]:
        return list(self.plan.warnings)

    @property
    def leader(self) -> Trial | None:
        return winner(self.trials)

    def run(self, workspace: Workspace, observer: Observer) -> bool:
        """Run or resume the search. Returns False if it had already finished."""
        open_storage(workspace)  # a wrong address is refused before anything is recorded
        with self.record.claimed():
            # Another command may have held the folder meanwhile.
            check_same_work(self.record, self.spec.stored_config, self.plan.dataset.fingerprint())
            for folder in self.record.folder.glob("**/trials/*"):  # or it would count as failed
                refuse_lost_record(Record(folder))
            if self.record.exists():
                separate_if_copy(self.record, workspace)
            if self.record.exists() and not self.record.is_finished():
                self.record.end_abandoned()
            with (
                publishing(workspace, self.record) as publisher,
                closing(make_engine(self.spec, self.record)) as engine,
            ):
                return self.run_with(Resources(workspace, engine, publisher, observer))

    def run_with(self, resources: Resources) -> bool:
        spec, record = self.spec, self.record
        arguments = [*spec.source.flags(), *with_absolute_places(spec.arguments)]
        record.create(
            kind="search",
            name=f"{spec.sweep.mode} {spec.name}",
            tags={"search": spec.name} | self.plan.tags,
            folds=self.plan.folds,
            search_command=command_line("sweep", ["-m", *spec.source.flags(), *spec.arguments]),
            arguments=arguments,
            elapsed_s=0.0,
            warnings=self.warnings,
            **origin(self.plan.dataset, spec.settings.tracking),
        )
        if record.parent is None:
            update_tracking(record, spec.settings.tracking)
        study = self._open_study(resources.workspace)
        self.trials, elapsed_s = study.trials(), record.result.elapsed_s
        if self._is_whole() and not spec.next_proposal(self.trials, elapsed_s):
            return False
        if spec.sweep.refit_in_time and not spec.is_nested and not record.parent:
            record.update(elapsed_s=elapsed_s + time.monotonic() - spec.began)  # its start-up
        if record.parent is None:
            self._keep_defaults()
            record.update(arguments=arguments)  # with the latest budget and places
        save_config(record.folder / CONFIG, spec.stored_config)
        with record.running(resources.publisher.sync):
            self._work(study, resources)
        return True

    def _keep_defaults(self) -> None:
        path, snapshot = self.record.folder / DEFAULTS, self.spec.source.snapshot
        if snapshot is None:
            save_snapshot(path)
        elif not path.exists():
            files.write_bytes(path, snapshot.path.read_bytes())

    def _work(self, study: Study, resources: Resources) -> None:
        raise NotImplementedError

    def _is_whole(self) -> bool:
        return self.record.is_finished()

    def task(self, trial: Trial) -> tuple[Config, Dataset]:
        """A trial's configuration, and all the data that its worker is handed."""
        raise NotImplementedError

    def can_still_matter(self, trial: Trial) -> bool:
        return True

    def finishing_s(self) -> float:
        """How long the work after the trials will take."""
        return 0.0

    def _scores(self, trial: Trial) -> Mapping[str, Any]:
        """A trial's further columns in trials.csv."""
        return {}

    def _open_study(self, workspace: Workspace) -> Study:
        spec, record = self.spec, self.record
        study = Study(workspace, study_name(record.result), spec.sweep, spec.settings.seed)
        if len(study.trials()) < sum(child.is_trial for child in record.children()):
            raise InputError(
                f"The trials of {record.folder} are missing from {place_of(workspace)}. Use the "
                "database that it was begun with, or choose another sweep.name."
            )
        return study

    def _run_trials(self, study: Study, resources: Resources) -> None:
        """Run the trials. Raises unless one completes, or the defaults' trial ran out of time."""
        with resources.observer.following_trials(self):
            TrialRunner(self, study, resources).run()
        trials = in_space(self.trials)
        stopped = [trial.point for trial in trials if trial.error == OUT_OF_TIME]
        if not ranked(trials) and self.spec.default_point not in stopped:
            failed = [trial for trial in trials if trial.state == "FAIL"]
            if not failed:
                raise HarError("Time ran out before a trial ended. Raise sweep.minutes.")
            others = "" if len(failed) == len(trials) else " that were not pruned"
            raise HarError(
                f"All {len(failed)} trials{others} failed. The last: {failed[-1].error}\n"
                "Fix that, then search under another sweep.name."
            )

    def write_trials(self) -> None:
        unset = dict.fromkeys(self.spec.keys)  # those of other branches stay empty
        rows = (
            {"number": t.number, "stage": t.stage, "state": t.state, "value": t.whole_value}
            | (unset | t.point)
            | {"repeats_trial": t.repeats_trial, "seconds": t.seconds, "error": t.error}
            | dict(self._scores(t))
            for t in self.trials
        )
        files.write_csv(self.record.folder / "trials.csv", rows)


def fitted_to(spec: SearchSpec, dataset: Dataset) -> SearchSpec:
    """`spec` with what only the data can settle: the usable choices, and the defaults' point."""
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
        make_plan(usual := spec.full_config({}), dataset, spec.network)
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
                spec.plan(completed(spec.space, path | {key: choice}), dataset)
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
