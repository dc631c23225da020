"""Keeping the workers busy until a search's trials are done."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from har import files
from har.config.sweep import FINAL_STAGE
from har.errors import HarError
from har.evaluation.splits import Fold
from har.recording import Dataset
from har.search.definition import Definition
from har.search.stages import Trial, next_proposal
from har.search.study import Study
from har.search.worker import Changed, Ended, Task, Worker
from har.tracking.mirror import Mirror
from har.tracking.record import Record
from har.training.epochs import LAST
from har.training.hardware import usable_cores

GIVE_UP_AFTER = 5  # failures, when no trial has succeeded
STATES = {"finished": "COMPLETE", "pruned": "PRUNED", "failed": "FAIL"}


@dataclass(frozen=True)
class _Job:
    trial: Trial
    task: Task
    started: float


class TrialRunner:
    def __init__(
        self,
        definition: Definition,
        dataset: Dataset,
        fold: Fold,
        record: Record,
        study: Study,
        mirror: Mirror,
        n_workers: int,
        on_trial: Callable[[Trial, Sequence[Trial]], None],
    ) -> None:
        self._definition = definition
        self._dataset = dataset.only([*fold.train, *fold.val])
        self._fold = fold
        self._record = record
        self._study = study
        self._mirror = mirror
        self._n_workers = n_workers
        self._on_trial = on_trial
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
        record = self._record.child("trials", f"{trial.number:03}")
        if record.exists() and record.read()["status"] in STATES:
            self._end(trial, record, None, None)  # it ended, but the study was not told
            return
        threads = max(1, usable_cores() // self._n_workers)
        try:
            config = self._definition.trial_config(trial, self._fold, threads)
        except HarError as error:
            self._end(trial, record, str(error), None)
            return
        search = self._definition.name
        tags = {"search": search, "stage": trial.stage, "trial": str(trial.number)}
        task = Task(config, record, f"trial {trial.number} {trial.role}, {search}", tags)
        self._idle = [worker for worker in self._idle if worker.is_alive]
        worker = self._idle.pop() if self._idle else Worker()
        self._jobs[worker] = _Job(trial, task, time.monotonic())
        worker.give(task, self._dataset)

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
        else:
            worker.send(self._should_prune(job, message.row))

    def _should_prune(self, job: _Job, row: dict[str, float]) -> bool:
        if job.trial.stage == FINAL_STAGE:
            return False
        # Timelines are too slow to score each epoch, so their search prunes on the examples.
        score = self._definition.sweep.objective.removeprefix("val/").removeprefix("timeline_")
        epoch = int(row["epoch"])
        is_behind = self._study.should_prune(job.trial.number, epoch, row[f"val/epoch_{score}"])
        return is_behind and epoch < job.task.config["trainer"]["max_epochs"]

    def _end(self, trial: Trial, record: Record, error: str | None, seconds: float | None) -> None:
        if error and record.exists() and record.read()["status"] == "running":
            record.end_unfinished("failed", error)
            self._mirror.sync_family(record)
        result: dict[str, Any] = (
            record.read() if record.exists() else {"status": "failed", "error": error}
        )
        state = STATES.get(result["status"], "FAIL")
        self._study.end(
            trial.number,
            state,
            result["metrics"][self._definition.sweep.objective] if state == "COMPLETE" else None,
            val_loss=result.get("val_loss"),
            seconds=seconds and round(seconds, 1),
            error=(error or result["error"]) if state == "FAIL" else None,
        )
        self._record.update(elapsed_s=time.monotonic() - self._began)
        trials = self._study.trials()
        self._on_trial(next(t for t in trials if t.number == trial.number), trials)


def _drop_last_checkpoints(record: Record) -> None:
    """Once a trial has ended it will not resume, and its best checkpoint is enough."""
    for path in record.folder.rglob(LAST):
        files.remove(path)
