"""Keeping the workers busy until a search's trials are done."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any, Protocol

from har import files
from har.config.compose import Config
from har.config.sweep_settings import FINAL_STAGE
from har.errors import HarError
from har.recording import Dataset
from har.search.definition import Definition
from har.search.stages import Trial, next_proposal
from har.search.study import Study
from har.search.worker import Changed, Ended, Forecast, Task, Worker
from har.tracking.mirror import Mirror
from har.tracking.record import Record
from har.training.epochs import LAST
from har.training.hardware import usable_cores

GIVE_UP_AFTER = 5  # failures, when no trial has succeeded
STATES = {"finished": "COMPLETE", "pruned": "PRUNED", "failed": "FAIL"}


class TrialWatcher(Protocol):
    def forecast(self, trial: Trial, seconds: float) -> None: ...

    def ended(self, trial: Trial, trials: Sequence[Trial]) -> None: ...


def trial_record(search: Record, number: int) -> Record:
    return search.child("trials", f"{number:03}")


@dataclass(frozen=True)
class _Job:
    trial: Trial
    task: Task
    started: float


class TrialRunner:
    def __init__(
        self,
        definition: Definition,
        record: Record,
        study: Study,
        mirror: Mirror,
        *,
        n_workers: int,
        task: Callable[[Trial], tuple[Config, Dataset]],
        save: Callable[[Sequence[Trial]], None],
        watcher: TrialWatcher,
    ) -> None:
        self._definition = definition
        self._record = record
        self._study = study
        self._mirror = mirror
        self._n_workers = n_workers
        self._task, self._save, self._watcher = task, save, watcher
        self._idle: list[Worker] = []
        self._jobs: dict[Worker, _Job] = {}
        self._began = time.monotonic() - record.read()["elapsed_s"]

    def run(self) -> None:
        try:
            while True:
                while len(self._jobs) < self._n_workers and (trial := self._next_trial()):
                    self._start(trial)
                if not self._jobs:
                    return
                ready = wait([worker.pipe for worker in self._jobs])
                for worker in [worker for worker in self._jobs if worker.pipe in ready]:
                    self._listen_to(worker)
        finally:
            for worker in [*self._idle, *self._jobs]:
                worker.stop()
            for job in self._jobs.values():
                if job.task.record.exists():
                    job.task.record.end_unfinished("killed", "its search was stopped")
                    self._mirror.sync_family(job.task.record)

    def _next_trial(self) -> Trial | None:
        trials = self._study.trials()
        busy = {job.trial.number for job in self._jobs.values()}
        for trial in trials:
            if trial.state == "RUNNING" and trial.number not in busy:
                return trial  # interrupted by an earlier command
        ended = [trial for trial in trials if trial.state != "RUNNING"]
        if len(ended) >= GIVE_UP_AFTER and all(trial.state == "FAIL" for trial in ended):
            return None
        definition, elapsed_s = self._definition, time.monotonic() - self._began
        proposal = next_proposal(
            definition.sweep, definition.space, definition.defaults, trials, elapsed_s
        )
        return self._study.start(proposal) if proposal else None

    def _start(self, trial: Trial) -> None:
        record = trial_record(self._record, trial.number)
        if record.exists() and record.read()["status"] in STATES:
            self._end(trial, record, None, None)  # it ended, but the study was not told
            return
        try:
            config, dataset = self._task(trial)
        except HarError as error:
            self._end(trial, record, str(error), None)
            return
        trainer = config["trainer"]
        trainer["threads"] = trainer["threads"] or max(1, usable_cores() // self._n_workers)
        search = self._definition.name
        tags = {"search": search, "stage": trial.stage, "trial": str(trial.number)}
        is_cell = self._definition.sweep.mode == "compare"
        what = " ".join(map(str, trial.point.values())) if is_cell else trial.role
        task = Task(config, record, f"trial {trial.number} {what}, {search}", tags)
        self._idle = [worker for worker in self._idle if worker.is_alive]
        worker = self._idle.pop() if self._idle else Worker()
        self._jobs[worker] = _Job(trial, task, time.monotonic())
        worker.give(task, dataset)

    def _listen_to(self, worker: Worker) -> None:
        job, message = self._jobs[worker], worker.receive()
        if isinstance(message, Ended):
            self._idle.append(worker)
            del self._jobs[worker]
            self._end(job.trial, job.task.record, message.error, time.monotonic() - job.started)
        elif isinstance(message, Changed):
            if message.record.read()["status"] in STATES:
                _drop_last_checkpoints(message.record)
            self._mirror.sync(message.record)
            worker.send(None)
        elif isinstance(message, Forecast):
            self._watcher.forecast(job.trial, time.monotonic() - job.started + message.left_s)
            worker.send(None)
        else:
            worker.send(self._should_prune(job, message.row))

    def _should_prune(self, job: _Job, row: dict[str, float]) -> bool:
        if job.trial.stage == FINAL_STAGE or job.trial.seeds > 1:
            return False
        # Timelines are too slow to score each epoch, so their search prunes on the examples.
        score = self._definition.sweep.objective.removeprefix("val/").removeprefix("timeline_")
        epoch, value = (
            int(row["epoch"]),
            row["val/loss" if score == "loss" else f"val/epoch_{score}"],
        )
        is_behind = self._study.should_prune(job.trial.number, epoch, value)
        return is_behind and epoch < job.task.config["trainer"]["max_epochs"]

    def _end(self, trial: Trial, record: Record, error: str | None, seconds: float | None) -> None:
        if error and record.exists() and record.read()["status"] == "running":
            record.end_unfinished("failed", error)
            self._mirror.sync_family(record)
        result: dict[str, Any] = (
            record.read() if record.exists() else {"status": "failed", "error": error}
        )
        state = STATES.get(result["status"], "FAIL")
        scores = result.get("metrics", {}) | {"val/loss": result.get("val_loss")}
        self._study.end(
            trial.number,
            state,
            scores[self._definition.sweep.objective] if state == "COMPLETE" else None,
            val_loss=result.get("val_loss"),
            seconds=seconds and round(seconds, 1),
            error=(error or result["error"]) if state == "FAIL" else None,
        )
        self._record.update(elapsed_s=time.monotonic() - self._began)
        trials = self._study.trials()
        self._save(trials)
        self._watcher.ended(next(t for t in trials if t.number == trial.number), trials)


def _drop_last_checkpoints(record: Record) -> None:
    """Once a trial has ended it will not resume, and its best checkpoint is enough."""
    for path in record.folder.rglob(LAST):
        files.remove(path)
