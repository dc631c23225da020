"""`har.sweep`, once its configuration has been accepted."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.progress import TextColumn

from har import terminal
from har.cli.progress import showing_progress
from har.cli.summary import show_places, show_plan, show_results
from har.errors import Interrupted
from har.experiment.observer import Observer
from har.experiment.plan import Plan
from har.recording import Dataset
from har.search.definition import Definition
from har.search.search import Search
from har.search.stages import Trial, ranked
from har.tracking.mirror import Mirror
from har.tracking.workspace import Workspace


def search(definition: Definition, dataset: Dataset) -> None:
    workspace = Workspace.current()
    job, mirror = Search(definition, dataset, workspace), Mirror(workspace)
    _introduce(job)
    display = _Display(definition, mirror)
    try:
        best = job.run(mirror, display)
    except Interrupted as stop:
        stop.add_note("The same command resumes this search.")
        raise
    if not display.has_refitted:
        terminal.say(f"This search has already finished, and trial {best.number} won.")
    show_results(job.plan, job.record.child("best"))
    if (times := job.record.read()["times_tested"]) > 1:
        terminal.warn(
            f"This search was extended, and has now used its test subjects {times} times."
        )
    show_places(job.record)
    terminal.say(f"Retrain the winner with:\n  {definition.retrain_command(best.point)}")


def _introduce(job: Search) -> None:
    definition, sweep = job.definition, job.definition.sweep
    epochs = definition.settings.trainer.max_epochs
    limits = [f"{sweep.trials} trials"] if sweep.trials else []
    limits += [f"{sweep.minutes:g} minutes"] if sweep.minutes else []
    show_plan(job.plan)
    terminal.say(
        f"Search {definition.name}: {' or '.join(limits)}, {job.n_workers} at a time, "
        f"over {', '.join(definition.space)}"
    )
    terminal.say(
        f"Fidelity: a trial trains for {definition.trial_epochs(epochs)} of the {epochs} epochs, "
        f"and is scored by {sweep.objective}. Test subjects are left for the winner."
    )


class _Display:
    def __init__(self, definition: Definition, mirror: Mirror) -> None:
        self._sweep = definition.sweep
        self._mirror = mirror
        self._trials: Sequence[Trial] = []
        self.has_refitted = False

    @contextmanager
    def trials(
        self, earlier: Sequence[Trial]
    ) -> Iterator[Callable[[Trial, Sequence[Trial]], None]]:
        self._trials = earlier
        began, done_before, total = time.monotonic(), _count_ended(earlier), self._sweep.trials
        if earlier:
            terminal.say(f"Resuming after {done_before} trials.")
        with terminal.progress_bar(TextColumn("{task.fields[state]}")) as bar:
            task = bar.add_task("Searching", total=total, completed=done_before, state="")

            def show(trial: Trial, trials: Sequence[Trial]) -> None:
                self._trials = trials
                done, spent = _count_ended(trials), time.monotonic() - began
                ends = [spent / (done - done_before) * (total - done)] if total else []
                ends += [60 * self._sweep.minutes - spent] if self._sweep.minutes else []
                state = f"{done} done, about {terminal.clock(max(min(ends), 0))} left"
                bar.update(task, completed=done, state=state)
                terminal.say(_line(trial, trials) + (f"  ({state})" if bar.disable else ""))

            yield show

    @contextmanager
    def refit(self, best: Trial, plan: Plan) -> Iterator[Observer]:
        self.has_refitted = True
        counts = Counter(trial.state for trial in self._trials)
        terminal.say(
            f"\n{counts['COMPLETE']} trials completed, {counts['PRUNED']} were pruned and "
            f"{counts['FAIL']} failed."
        )
        terminal.say(
            f"Winner: trial {best.number}, with {self._sweep.objective} {best.value:.1%}. "
            "Refitted in full, and tested once:"
        )
        with showing_progress(plan, self._mirror) as observer:
            yield observer


def _count_ended(trials: Sequence[Trial]) -> int:
    return sum(trial.state != "RUNNING" for trial in trials)


def _line(trial: Trial, trials: Sequence[Trial]) -> str:
    if trial.state == "FAIL":
        outcome = f"failed: {trial.error}"
    elif trial.state == "PRUNED":
        outcome = "pruned"
    else:
        peers = [t for t in trials if (t.repeats_trial is None) == (trial.repeats_trial is None)]
        outcome = f"{trial.value:.1%}" + ("  best so far" if ranked(peers)[0] == trial else "")
    return f"trial {trial.number:>3}  {trial.role:<11} {outcome}"
