"""Keeping the workers busy until a search's trials are done."""

import logging
import time
from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean
from typing import TYPE_CHECKING

from har import files, terminal
from har.config.sweep_settings import FINAL_STAGE
from har.errors import HarError
from har.runs.record import BUNDLE
from har.search.candidate import Candidate, joined_fits
from har.search.engines.worker import (
    Ended,
    EpochEnded,
    FitEnded,
    Lost,
    Message,
    Progress,
    Task,
)
from har.search.proposing import OUT_OF_TIME, REFERENCE, Proposal, Trial, in_space, trial_record
from har.search.space import as_overrides
from har.search.study import Study, pruning_group

if TYPE_CHECKING:
    from har.search.base import BaseSearch, Resources

logger = logging.getLogger(__name__)

GIVE_UP_AFTER = 5  # failures, when no trial has succeeded
MAX_LOSSES = 3  # of its machine, after which a trial is taken for the cause
STATES = {"finished": "COMPLETE", "pruned": "PRUNED", "failed": "FAIL"}
TICK_S = 0.25
MAX_TICK_S = 10  # a longer one means that the machine slept, which no budget or limit counts
START_UP_S = 300  # for a new worker's imports, however low sweep.hang_minutes is


@dataclass
class RunningTrial:
    """A trial that a worker has, with its progress."""

    trial: Trial
    task: Task
    seconds: float = 0.0
    silent_s: float = 0.0
    done: float | None = None  # the share of its steps, once it has been heard from
    score: float | None = None  # on validation, after its last epoch
    forecast_s: float | None = None  # of its whole time
    fits: list[Candidate | None] = field(default_factory=list)  # those that it has handed over


class TrialRunner:
    def __init__(self, search: "BaseSearch", study: Study, resources: "Resources") -> None:
        self._search, self._study, self._record = search, study, search.record
        self._spec, self._sweep = search.spec, search.spec.sweep
        self._engine, self._publisher = resources.engine, resources.publisher
        self._observer = resources.observer
        self._running: dict[int, RunningTrial] = {}
        self._interrupted = [trial for trial in study.trials() if trial.state == "RUNNING"]
        self._losses: Counter[int] = Counter()
        self._elapsed_s = search.record.result.elapsed_s
        self._ticked = time.monotonic()

    def run(self) -> None:
        try:
            while self._fill() or self._running:
                self._observer.trials_running(self._running.values(), self._elapsed_s)
                heard = self._engine.listen(TICK_S)
                self._tick()
                for number, message in heard:
                    if number in self._running:  # unless it has just been given up
                        self._hear(self._running[number], message)
                self._fail_the_hung()
                self._keep_time()
        finally:
            for number in self._running:
                self._engine.abort(number)
            for number in [*(trial.number for trial in self._interrupted), *self._running]:
                if (record := trial_record(self._record, number)).exists():
                    record.end_unfinished("killed", "its search was stopped")
                    self._publisher.sync(record)
            self._record.update(elapsed_s=self._elapsed_s)
            self._search.write_trials()

    def _fill(self) -> bool:
        """Start what there is room for. True if a further trial waits for room."""
        while waiting := self._interrupted[0] if self._interrupted else self._proposal():
            if not self._engine.has_room():
                return True
            if isinstance(waiting, Proposal):
                self._start(self._study.start(waiting))
            else:
                self._start(self._interrupted.pop(0))
        return False

    def _proposal(self) -> Proposal | None:
        trials = self._study.trials()
        states = [trial.state for trial in in_space(trials)]
        if {*states} <= {"FAIL", "RUNNING"} and states.count("FAIL") >= GIVE_UP_AFTER:
            return None
        return self._spec.next_proposal(trials, self._elapsed_s)

    def _start(self, trial: Trial) -> None:
        record = trial_record(self._record, trial.number)
        if record.exists() and record.result.status in STATES:
            self._end(trial)  # it ended, but the study was not told
            return
        try:
            config, dataset = self._search.task(trial)
        except HarError as error:
            self._end(trial, str(error))
            return
        sweep = self._sweep
        is_rough = sweep.refit_in_time and sweep.pruning.name == "none" and not sweep.minimises
        task = Task(
            config,
            record,
            *self._name_and_tags(trial),
            with_costs=bool(sweep.cost),
            has_rough_curves=is_rough,
            view=self._spec.view if sweep.mode == "search" else None,
            network=self._search.pickled_network,
        )
        if trial.point == self._spec.default_point and trial.stage != FINAL_STAGE:
            self._record.update(default_trial=trial.number)
        self._running[trial.number] = RunningTrial(trial, task)
        self._engine.start(trial.number, task, dataset)
        self._search.write_trials()

    def _name_and_tags(self, trial: Trial) -> tuple[str, dict[str, str]]:
        search, is_cell = self._spec.name, self._sweep.mode == "compare"
        what = " ".join(as_overrides(trial.point)) if is_cell else trial.role
        tags = {"search": search, "stage": trial.stage, "trial": str(trial.number)}
        return f"trial {trial.number} {what}, {search}", tags

    def _tick(self) -> None:
        now = time.monotonic()
        passed_s, self._ticked = min(now - self._ticked, MAX_TICK_S), now
        self._elapsed_s += passed_s
        for running in self._running.values():
            running.seconds += passed_s
            running.silent_s += passed_s

    def _hear(self, running: RunningTrial, message: Message) -> None:
        running.silent_s, number = 0.0, running.trial.number
        match message:
            case Progress(done, forecast_s):
                if running.done is None:
                    self._publisher.sync(running.task.record)
                running.done = done
                if forecast_s is not None and self._is_too_slow(running, forecast_s):
                    self._engine.abort(number)
                    took = terminal.in_words(running.seconds + forecast_s)
                    self._end(running.trial, f"it would take {took}", unless_ended="pruned")
                elif forecast_s is not None:
                    running.forecast_s = running.seconds + forecast_s
            case EpochEnded(row):
                self._engine.answer(number, prune=self._should_prune(running, int(row["epoch"])))
                self._publisher.sync(running.task.record)
            case FitEnded(fit):
                self._take(running, fit)
                self._engine.answer(number, prune=self._loses_the_race(running))
            case Ended(error):
                self._end(running.trial, error)
            case Lost(cause):
                self._losses[number] += 1
                if self._losses[number] >= MAX_LOSSES:
                    self._end(running.trial, f"its Ray worker was lost {MAX_LOSSES} times: {cause}")
                else:
                    logger.warning(f"Trial {number} lost its Ray worker, and goes on at another.")
                    self._interrupted.append(self._running.pop(number).trial)

    def _is_too_slow(self, running: RunningTrial, left_s: float) -> bool:
        """Whether a trial would overrun its share of the time, `sweep.longest_trial`.

        The first trial is spared, so that one ends. So is a finalist, which has ended once.
        """
        minutes, share = self._sweep.minutes, self._sweep.longest_trial
        is_first = running.trial in in_space(self._study.trials())[:1]
        if not minutes or not share or is_first or running.trial.stage == FINAL_STAGE:
            return False
        return running.seconds + left_s > 60 * minutes * share

    def _take(self, running: RunningTrial, fit: Candidate | None) -> None:
        running.fits.append(fit)
        trial, search = running.trial, self._search
        if candidate := joined_fits(trial.point, running.fits, search.n_folds):
            search.candidates[trial.number] = candidate
        else:  # the search looks for its files, and says what is wrong with them
            search.candidates.pop(trial.number, None)

    def _loses_the_race(self, running: RunningTrial) -> bool:
        # A resumed trial hands over its finished fits again, and has won their races.
        n_finished = sum(fit.is_finished() for fit in running.task.record.children())
        is_between_folds = len(running.fits) == n_finished < self._search.n_folds
        is_raced = self._sweep.race and not self._sweep.cost and is_between_folds
        return is_raced and not self._search.can_still_matter(running.trial)

    def _keep_time(self) -> None:
        """With `refit_in_time`, stop the trials when only the refit still fits in the time."""
        sweep = self._sweep
        if not sweep.refit_in_time or not sweep.minutes:
            return
        if self._elapsed_s + self._search.finishing_s() >= 60 * sweep.minutes:
            self._elapsed_s = max(self._elapsed_s, 60 * sweep.minutes)  # so none is started again
            for number, running in list(self._running.items()):
                self._engine.abort(number)
                self._end(running.trial, OUT_OF_TIME, unless_ended="pruned")

    def _fail_the_hung(self) -> None:
        minutes = self._sweep.hang_minutes
        for running in list(self._running.values()):
            if running.silent_s > max(60 * minutes, START_UP_S if running.done is None else 0):
                self._engine.abort(running.trial.number)
                self._end(
                    running.trial,
                    f"it hung, with no progress for {minutes:g} minutes. If it was only slow, "
                    "raise sweep.hang_minutes.",
                )

    def _should_prune(self, running: RunningTrial, epoch: int) -> bool:
        curve = _curve_of(self._sweep.objective)
        histories = filter(None, (fit.history() for fit in running.task.record.children()))
        # Of each fold so far. A final fit, which a comparison may have, validates nobody.
        latest = [history[-1][curve] for history in histories if curve in history[-1]]
        running.score = fmean(latest)
        if running.trial.stage == FINAL_STAGE or running.trial.seeds > 1 or self._sweep.cost:
            return False
        config = running.task.config
        n_epochs = config["trainer"]["max_epochs"]
        n_folds = config["split"].get("val_folds", 1)
        step, n_steps = (len(latest) - 1) * n_epochs + epoch, n_folds * n_epochs
        group = pruning_group(config)
        is_behind = self._study.report(
            running.trial.number, step, running.score, group=group, n_steps=n_steps
        )
        is_default = running.trial.point == self._spec.default_point
        is_spared = running.trial.stage == REFERENCE or (is_default and self._spec.keeps_default)
        return is_behind and step < n_steps and not is_spared

    def _end(self, trial: Trial, error: str | None = None, unless_ended: str = "failed") -> None:
        record = trial_record(self._record, trial.number)
        running = self._running.pop(trial.number, None)
        name, tags = self._name_and_tags(trial)
        record.create(kind="run", name=name, tags=tags, folds=[])  # if it never got that far
        if record.result.status not in STATES:
            record.end(unless_ended, error)
        result = record.result
        record.end_unfinished(result.status, result.error or "")
        may_join = self._sweep.ensemble > 1 and result.status == "finished"
        for path in record.spare_files():
            if not (may_join and path.name == BUNDLE):
                files.remove(path)
        files.remove_scratch(record.folder)
        self._publisher.sync(record)

        state = STATES[result.status]
        if state != "COMPLETE":  # it may have stored a fit that it could not hand over
            self._search.candidates.pop(trial.number, None)
        scores = result.metrics | {"val/loss": result.val_loss}
        ended = self._study.end(
            trial.number,
            state,
            scores[self._sweep.objective] if state == "COMPLETE" else None,
            val_loss=result.val_loss,
            cost=result.costs.get(self._sweep.cost_metric or ""),
            seconds=round(running.seconds, 1) if running else None,
            ended_s=round(self._elapsed_s, 1),
            error=result.error,
        )
        self._record.update(elapsed_s=self._elapsed_s)
        self._search.write_trials()
        self._observer.trial_ended(ended)


def _curve_of(objective: str) -> str:
    """The curve that follows an objective. Timelines are too slow to score at each epoch."""
    name = objective.removeprefix("val/").removeprefix("timeline_")
    name = "macro_f1" if name in ("segment_f1", "bout_f1") else name
    return "val/loss" if name == "loss" else f"val/epoch_{name}"
