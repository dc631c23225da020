"""The work of `har.sweep`: run a search or a comparison, and show its results."""

import math
from statistics import fmean

from har import terminal
from har.cli.summary import percent, short_path, show_places, show_plan, show_results
from har.cli.trials import TerminalDisplay, as_score
from har.config.overrides import command_line
from har.data.recording import Dataset
from har.errors import Interrupted
from har.runs.result import read_result
from har.runs.workspace import Workspace
from har.search.base import BaseSearch
from har.search.compare import Comparison
from har.search.nested import NestedSearch
from har.search.preparing import make_search
from har.search.proposing import Trial, budget, pareto_front, seeds_to_come
from har.search.search import Search
from har.search.space import as_text, count_points, grid_size
from har.search.spec import SearchSpec

MOST_KEYS = 12
COMPARED = {
    "accuracy": "test/accuracy",
    "balanced": "test/balanced_accuracy",
    "macro-F1": "test/macro_f1",
    "timeline F1": "test/timeline_macro_f1",
}


def sweep(spec: SearchSpec, dataset: Dataset, workspace: Workspace) -> None:
    try:
        search = make_search(spec, dataset, workspace)
        if isinstance(search, Comparison):
            _compare(search, workspace)
        elif isinstance(search, Search):
            _search(search, workspace)
    except Interrupted as stop:
        stop.add_note("The same command resumes this search.")
        raise


def _search(search: Search, workspace: Workspace) -> None:
    spec, sweep = search.spec, search.spec.sweep
    epochs = spec.settings.trainer.max_epochs
    show_plan(search.plan, search.warnings, search.n_folds)
    _introduce("Search", search)
    folds = f" over {search.n_folds} folds of people" if search.n_folds > 1 else ""
    terminal.say(
        f"Fidelity: a trial trains for {spec.trial_epochs(epochs)} of the {epochs} epochs, "
        f"and is scored by {sweep.objective}{folds}. Test subjects are left for the winner."
    )
    if (size := count_points(spec.space)) < budget(sweep, spec.space):
        terminal.warn(
            f"This space has only {size} points, so trials will repeat them. "
            "sweep.sampler=grid tries each once."
        )
    if isinstance(search, NestedSearch):
        _say_cost(search)
    if not search.run(workspace, TerminalDisplay()):
        terminal.say("This search has already finished.")
    if sweep.cost:
        _show_front(search)
    if isinstance(search, NestedSearch):
        _show_folds(search)
    else:
        show_results(search.record.child("best"), chosen_on_val=True)
    for line in read_result(search.record).verdict or [f"Trial {search.winner.number} won."]:
        terminal.say(line)
    if (times := read_result(search.record).times_tested) > 1:
        terminal.warn(
            f"This search was extended, and has now used its test subjects {times} times."
        )
    show_places(search.record)
    terminal.say(f"Retrain the winner with:\n  {search.winners_command()}")


def _say_cost(search: NestedSearch) -> None:
    sweep, n_searches = search.spec.sweep, len(search.inner) + 1
    refits = n_searches * search.plan.settings.repeats
    limits = [terminal.in_words(60 * sweep.minutes * n_searches)] if sweep.minutes else []
    if (trials := budget(sweep, search.spec.space)) < math.inf:
        fits = n_searches * search.n_folds * seeds_to_come(sweep, int(trials), 0)
        limits.append(
            f"{n_searches * trials} trials (before pruning, the work of "
            f"{fits * sweep.fidelity:.0f} full fits)"
        )
    terminal.say(
        f"Cost: {n_searches} searches, one in each fold and one on everyone. That is up to "
        f"{' or '.join(limits)}, and {refits} full refits."
    )


def _show_front(search: Search) -> None:
    sweep = search.spec.sweep
    rows = [
        [str(trial.number), as_score(trial.value, trial.minimises), f"{trial.cost:,.1f}"]
        for trial in pareto_front(search.trials)
    ]
    terminal.say("\nThe Pareto front. pareto.csv has the command that trains each:")
    terminal.show_table(["trial", sweep.objective, str(sweep.cost_metric)], rows)


def _show_folds(search: NestedSearch) -> None:
    winners = read_result(search.record).fold_winners or []
    rows = [
        [str(w.fold), str(w.trial), f"{100 * w.val:.1f}", f"{100 * w.test:.1f}"] for w in winners
    ]
    means = fmean(w.val for w in winners), fmean(w.test for w in winners)
    rows.append(["mean", "", *(f"{100 * mean:.1f}" for mean in means)])
    terminal.say(f"\nEach fold's winner, by {winners[0].score} in %:")
    terminal.show_table(["fold", "trial", "validation", "test"], rows)
    terminal.say("Their refits, pooled. The test rows are what to expect of the model in best/:")
    show_results(
        search.record, [inner.record.child("best") for inner in search.inner], chosen_on_val=True
    )


def _compare(search: Comparison, workspace: Workspace) -> None:
    spec = search.spec
    _introduce("Comparison", search)
    if spec.sweep.fidelity < 1:
        terminal.say(f"Each cell trains for {spec.sweep.fidelity:.0%} of its epochs.")
    if search.plan.dataset.simulated:
        terminal.say("This data is simulated: its scores say nothing about real people.")
    for warning in search.warnings:
        terminal.warn(warning)
    search.run(workspace, TerminalDisplay())

    def scores(trial: Trial) -> list[str]:
        if trial.state != "COMPLETE":
            return ["failed"] * len(COMPARED)
        mark = "*" if "leaky" in search.result(trial).tags else ""
        return [percent(search.result(trial), name) + mark for name in COMPARED.values()]

    rows = [
        [", ".join(map(as_text, trial.point.values())), *scores(trial)] for trial in search.trials
    ]
    terminal.show_table([", ".join(spec.space), *COMPARED], rows)
    if any(row[-1].endswith("*") for row in rows):
        terminal.say("* Leaky: for people it has not seen, use split=holdout.")
    terminal.say(
        "These are test scores in %. The best of them is optimistic: to choose a cell, use "
        "sweep.mode=search sweep.sampler=grid."
    )
    show_places(search.record)
    report = command_line("report", [short_path(search.record.folder)])
    terminal.say(f"Which differences are real: {report}")


def _introduce(word: str, search: BaseSearch) -> None:
    spec, settings = search.spec, search.spec.sweep
    limits = [f"{settings.trials} trials"] if settings.trials else []
    if settings.sampler == "grid":
        limits = [f"{budget(settings, spec.space)} of {grid_size(spec.space)} cells"]
    limits += [f"{settings.minutes:g} minutes"] if settings.minutes else []
    keys = ", ".join(spec.keys) if len(spec.keys) <= MOST_KEYS else f"{len(spec.keys)} settings"
    at_once = f"{search.n_workers} at a time" if search.n_workers else "as many at a time as fit"
    terminal.say(
        f"{word} {spec.name} on {spec.settings.dataset.name}: {' or '.join(limits)}, "
        f"{at_once}{' on Ray' if settings.engine == 'ray' else ''}, "
        f"over {keys}"
    )
