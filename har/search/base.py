"""What a search and a comparison share: a record, a study, and trials run until none is left."""

import json
import os
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import torch

from har import files
from har.config.compose import Config, load_config, save_config
from har.config.overrides import command_line
from har.config.snapshot import save_snapshot
from har.data.recording import Dataset
from har.errors import HarError, InputError
from har.runs.plan import Plan, make_plan
from har.runs.progress import Observer
from har.runs.record import CONFIG, Record
from har.runs.resume import check_same_work, refuse_lost_record
from har.runs.tracked import new_tracking, provenance, update_tracking
from har.runs.workspace import Workspace
from har.search.engines import ray
from har.search.engines.local import LocalEngine
from har.search.engines.ray import RayEngine
from har.search.engines.worker import Engine, Train, train_trial
from har.search.finding import BUDGET_KEYS, DEFAULTS, with_absolute_places
from har.search.proposing import OUT_OF_TIME, Trial, in_space, ranked
from har.search.spec import SearchSpec
from har.search.storage import open_storage, place_of
from har.search.study import Study, separate_if_copy, study_name
from har.search.trials import RunningTrial, TrialRunner, TrialWatcher
from har.tracking.publisher import Publisher, publishing
from har.training.hardware import choose_device, usable_cores, usable_memory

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


def make_engine(spec: SearchSpec, search: Record, train: Train) -> Engine:
    size, trainer = count_workers(spec), spec.settings.trainer
    if spec.sweep.engine == "ray":
        return RayEngine(
            size, search, train, threads=trainer.threads or 1, device=spec.workers_device
        )
    assert size is not None
    shared = search.folder / f"{files.SCRATCH_PREFIX}shared"
    threads = max(1, usable_cores() // size)
    return LocalEngine(size, shared, train, threads=threads, gpus=_gpus(trainer.device))


def _gpus(device: str) -> list[str]:
    """The GPUs that workers may use, as CUDA_VISIBLE_DEVICES names them."""
    count = torch.cuda.device_count() if choose_device(device).type == "cuda" else 0
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else list(map(str, range(count)))


class Display(Protocol):
    """Shows the progress of a search: first its trials, then the refit of its winner."""

    def trials(self, search: "BaseSearch") -> AbstractContextManager[TrialWatcher]: ...

    def refit(
        self, search: "BaseSearch", plan: Plan, publisher: Publisher
    ) -> AbstractContextManager[Observer]: ...


class SilentDisplay:
    """Shows nothing. MLflow still gets the refit's curves as they grow."""

    def trials(self, search: "BaseSearch") -> AbstractContextManager[TrialWatcher]:
        return nullcontext(self)

    def refit(
        self, search: "BaseSearch", plan: Plan, publisher: Publisher
    ) -> AbstractContextManager[Observer]:
        return nullcontext(_Publishing(publisher))

    def running(self, trials: Collection[RunningTrial], elapsed_s: float) -> None:
        pass

    def forecast(self, trial: Trial, seconds: float) -> None:
        pass

    def ended(self, trial: Trial) -> None:
        pass


class _Publishing(Observer):
    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher

    def changed(self, record: Record) -> None:
        self._publisher.sync(record)


@dataclass(frozen=True)
class Resources:
    """What a nested search shares with its inner searches."""

    workspace: Workspace
    engine: Engine
    publisher: Publisher
    display: Display


class BaseSearch:
    """Runs the trials of a `SearchSpec` in a folder. Making one checks it, and writes nothing."""

    def __init__(self, spec: SearchSpec, dataset: Dataset, record: Record) -> None:
        self.spec, self.record = spec, record
        self.plan = make_plan(spec.config, dataset)
        self.n_workers = count_workers(spec)
        self.trials: Sequence[Trial] = []
        self.searches_after = 0  # of the same size, in the same command
        self._check_same_work()

    @property
    def warnings(self) -> list[str]:
        return list(self.plan.warnings)

    def run(self, workspace: Workspace, display: Display, train: Train = train_trial) -> bool:
        """Run or resume the search. Returns False if it had already finished."""
        open_storage(workspace)  # a wrong address is refused before anything is recorded
        with self.record.claimed():
            self._check_same_work()  # another command may have held the folder meanwhile
            for folder in self.record.folder.glob("**/trials/*"):  # or it would count as failed
                refuse_lost_record(Record(folder))
            if self.record.exists():
                separate_if_copy(self.record, workspace)
            if self.record.exists() and not self.record.is_finished():
                self.record.end_abandoned()
            with (
                publishing(workspace, self.record) as publisher,
                closing(make_engine(self.spec, self.record, train)) as engine,
            ):
                return self.run_with(Resources(workspace, engine, publisher, display))

    def run_with(self, resources: Resources) -> bool:
        spec, record = self.spec, self.record
        arguments = [*spec.source.flags(), *with_absolute_places(spec.arguments)]
        record.create(
            kind="search",
            name=f"{spec.sweep.mode} {spec.name}",
            tags={"search": spec.name} | self.plan.tags,
            folds=[asdict(fold) for fold in self.plan.folds],
            data_fingerprint=self.plan.dataset.fingerprint(),
            labels_fingerprint=self.plan.dataset.labels_fingerprint(),
            search_command=command_line("sweep", ["-m", *spec.source.flags(), *spec.arguments]),
            arguments=arguments,
            elapsed_s=0.0,
            warnings=self.warnings,
            tracking=new_tracking(spec.settings.tracking),
            **provenance(),
        )
        if record.parent is None:
            update_tracking(record, spec.settings.tracking)
        study = self._open_study(resources.workspace)
        self.trials, elapsed_s = study.trials(), record.read()["elapsed_s"]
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
        raise NotImplementedError

    def can_still_matter(self, trial: Trial) -> bool:
        return True

    def finishing_s(self) -> float:
        return 0.0

    def _scores(self, trial: Trial) -> Mapping[str, Any]:
        """A trial's further columns in trials.csv."""
        return {}

    def _check_same_work(self) -> None:
        check_same_work(
            self.record,
            "search",
            self.spec.stored_config,
            self.plan.dataset.fingerprint(),
            setting="sweep.name",
            also_free=BUDGET_KEYS,
        )
        if (path := self.record.folder / CONFIG).exists():
            # A grid's cells and Optuna's choices are known by their places.
            old, new = (c["sweep"]["space"] for c in (load_config(path), self.spec.stored_config))
            if json.dumps(old) != json.dumps(new):
                raise InputError(
                    f"{self.record.folder} holds a search whose space is in another order. Choose "
                    f"another sweep.name, or list it as {path} does."
                )

    def _open_study(self, workspace: Workspace) -> Study:
        spec, record = self.spec, self.record
        study = Study(workspace, study_name(record.read()), spec.sweep, spec.settings.seed)
        if len(study.trials()) < sum(child.is_trial for child in record.children()):
            raise InputError(
                f"The trials of {record.folder} are missing from {place_of(workspace)}. Use the "
                "database that it was begun with, or choose another sweep.name."
            )
        return study

    def _run_trials(self, study: Study, resources: Resources) -> None:
        """Run the trials. Raises unless one completes, or the defaults' trial ran out of time."""
        with resources.display.trials(self) as watcher:
            TrialRunner(
                self.spec,
                self.record,
                study,
                resources.engine,
                resources.publisher,
                referee=self,
                watcher=watcher,
            ).run()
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
            {"number": t.number, "stage": t.stage, "state": t.state, "value": t.value}
            | (unset | t.point)
            | {"repeats_trial": t.repeats_trial, "seconds": t.seconds, "error": t.error}
            | dict(self._scores(t))
            for t in self.trials
        )
        files.write_csv(self.record.folder / "trials.csv", rows)
