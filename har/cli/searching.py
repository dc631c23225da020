"""`har.sweep`, once its configuration has been accepted."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from har import terminal
from har.cli.progress import showing_progress
from har.cli.summary import percent, show_places, show_plan, show_results
from har.cli.trials import TrialsProgress
from har.errors import Interrupted
from har.experiment.observer import Observer
from har.experiment.plan import Plan, make_plan
from har.recording import Dataset
from har.search.compare import Comparison
from har.search.definition import Definition
from har.search.search import Search
from har.search.space import grid_size
from har.search.stages import Trial, budget
from har.search.sweeping import Sweeping
from har.tracking.mirror import Mirror
from har.tracking.workspace import Workspace

COMPARED = {
    "accuracy": "test/accuracy",
    "balanced": "test/balanced_accuracy",
    "macro-F1": "test/macro_f1",
    "timeline F1": "test/timeline_macro_f1",
}


def sweep(definition: Definition, dataset: Dataset) -> None:
    workspace = Workspace.current()
    try:
        if definition.sweep.mode == "compare":
            _compare(Comparison(definition, dataset, workspace), Mirror(workspace))
        else:
            _search(Search(definition, dataset, workspace), Mirror(workspace))
    except Interrupted as stop:
        stop.add_note("The same command resumes this search.")
        raise


def _search(job: Search, mirror: Mirror) -> None:
    definition = job.definition
    epochs = definition.settings.trainer.max_epochs
    show_plan(job.plan)
    _introduce("Search", job)
    terminal.say(
        f"Fidelity: a trial trains for {definition.trial_epochs(epochs)} of the {epochs} epochs, "
        f"and is scored by {definition.sweep.objective}. Test subjects are left for the winner."
    )
    display = _SearchProgress(job, mirror)
    best = job.run(mirror, display)
    if not display.has_refitted:
        terminal.say(f"This search has already finished, and trial {best.number} won.")
    winners_plan = make_plan(definition.full_config(best.point), job.plan.dataset)
    show_results(winners_plan, job.record.child("best"))
    if (times := job.record.read()["times_tested"]) > 1:
        terminal.warn(
            f"This search was extended, and has now used its test subjects {times} times."
        )
    show_places(job.record)
    terminal.say(f"Retrain the winner with:\n  {definition.retrain_command(best.point)}")


def _compare(job: Comparison, mirror: Mirror) -> None:
    definition = job.definition
    _introduce("Comparison", job)
    if definition.sweep.fidelity < 1:
        terminal.say(f"Each cell trains for {definition.sweep.fidelity:.0%} of its epochs.")
    if job.plan.dataset.simulated:
        terminal.say("This data is simulated: its scores say nothing about real people.")
    for warning in job.warnings:
        terminal.warn(warning)
    trials = job.run(mirror, TrialsProgress(job))

    def scores(trial: Trial) -> list[str]:
        if trial.state != "COMPLETE":
            return ["failed"] * len(COMPARED)
        mark = "*" if "leaky" in job.result(trial)["tags"] else ""
        return [percent(job.result(trial), name) + mark for name in COMPARED.values()]

    rows = [[", ".join(map(str, trial.point.values())), *scores(trial)] for trial in trials]
    terminal.show_table([", ".join(definition.space), *COMPARED], rows)
    if any(row[-1].endswith("*") for row in rows):
        terminal.say("* Leaky: for people it has not seen, use split=holdout.")
    terminal.say(
        "These are test scores in %. The best of them is optimistic: to choose a cell, use "
        "sweep.mode=search sweep.sampler=grid."
    )
    show_places(job.record)


def _introduce(word: str, job: Sweeping) -> None:
    definition, settings = job.definition, job.definition.sweep
    limits = [f"{settings.trials} trials"] if settings.trials else []
    if settings.sampler == "grid":
        limits = [f"{budget(settings, definition.space)} of {grid_size(definition.space)} cells"]
    limits += [f"{settings.minutes:g} minutes"] if settings.minutes else []
    terminal.say(
        f"{word} {definition.name} on {definition.settings.dataset.name}: {' or '.join(limits)}, "
        f"{job.n_workers} at a time, over {', '.join(definition.space)}"
    )


class _SearchProgress(TrialsProgress):
    def __init__(self, job: Search, mirror: Mirror) -> None:
        super().__init__(job)
        self._mirror = mirror
        self.has_refitted = False

    @contextmanager
    def refit(self, best: Trial, plan: Plan) -> Iterator[Observer]:
        self.has_refitted = True
        counts = Counter(trial.state for trial in self.seen)
        terminal.say(
            f"\n{counts['COMPLETE']} trials completed, {counts['PRUNED']} were pruned and "
            f"{counts['FAIL']} failed."
        )
        terminal.say(
            f"Winner: trial {best.number}, with {self._sweep.objective} {self.value(best)}. "
            "Refitted in full, and tested once:"
        )
        with showing_progress(plan, self._mirror) as observer:
            yield observer
