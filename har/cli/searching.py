"""What `har.sweep` prints: the plan, a line for each trial above a live table, and the results."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from statistics import fmean
from typing import TYPE_CHECKING, cast

from rich.console import Group
from rich.progress_bar import ProgressBar
from rich.table import Table

from har import terminal
from har.cli.progress import LONG_S, RunPrinter
from har.cli.summary import SIMULATED, percent, short_path, show_places, show_plan, show_results
from har.config.overrides import as_text, command_line
from har.search.proposing import (
    REFERENCE,
    Trial,
    budget,
    in_space,
    pareto_front,
    ranked,
    seeds_to_come,
    trial_record,
)
from har.search.space import as_overrides, count_points, grid_size

if TYPE_CHECKING:  # these import torch, which waits until the data has been read
    from har.runs.plan import Plan
    from har.search.base import BaseSearch
    from har.search.search import Search
    from har.search.trials import RunningTrial
    from har.tracking.publisher import Publisher

MAX_ROWS = 12
MOST_KEYS = 12
COMPARED = {
    "accuracy": "test/accuracy",
    "balanced": "test/balanced_accuracy",
    "macro-F1": "test/macro_f1",
    "timeline F1": "test/timeline_macro_f1",
}


class SearchPrinter(RunPrinter):
    _wants_forecast = True

    def search_planned(self, search: "BaseSearch") -> None:
        (_introduce_comparison if search.spec.sweep.mode == "compare" else _introduce_search)(
            search
        )

    @contextmanager
    def following_run(self, plan: "Plan", publisher: "Publisher") -> Iterator[None]:
        counts = Counter(trial.state for trial in self.search.trials)
        terminal.say(
            f"\nTrials: {counts['COMPLETE']} completed, {counts['PRUNED']} pruned, "
            f"{counts['FAIL']} failed."
        )
        doing = "Assembling the ensemble" if plan.members else "Refitting the winner in full"
        terminal.say(f"{doing}{', and testing it once' if plan.folds[0].test else ''}:")
        with super().following_run(plan, publisher):
            yield

    @contextmanager
    def following_trials(self, search: "BaseSearch") -> Iterator[None]:
        if search.record.parent:
            terminal.say(f"\nSearching in fold {int(search.record.folder.name)}:")
        elif search.spec.is_nested:
            terminal.say("\nSearching on everyone, for the model to ship:")
        if search.trials:
            n_ended = sum(trial.state != "RUNNING" for trial in search.trials)
            terminal.say(f"Resuming after {n_ended} trials.")
        self._sweep = search.spec.sweep
        self._total = budget(self._sweep, search.spec.space)
        self._running: list[RunningTrial] = []
        self._elapsed_s, self._at_once = 0.0, 1
        self._first_s: float | None = None  # a seed's time, foreseen before any trial has ended
        with super().following_trials(search), terminal.live() as self._live:
            yield

    def trials_running(self, trials: Collection["RunningTrial"], elapsed_s: float) -> None:
        self._running, self._elapsed_s = list(trials), elapsed_s
        self._at_once = max(self._at_once, len(trials))
        for each in trials:
            if each.forecast_s and not self._first_s:
                self._first_s = each.forecast_s / each.trial.seeds
                self._say_forecast()
        if terminal.console().is_terminal:
            self._live.update(Group(self._table(), self._summary()))

    def trial_ended(self, trial: Trial) -> None:
        self._running = [each for each in self._running if each.trial.number != trial.number]
        state = "" if terminal.console().is_terminal else f"  ({self._summary()})"
        terminal.say(self._line(trial) + state)
        if trial.state != "FAIL":
            self._say_forecast()

    def _say_forecast(self) -> None:
        """Say how long the trials will take: once, and only if that is long."""
        if not self._wants_forecast or (left_s := self._left_s()) is None:
            return
        self._wants_forecast = False
        whole_s = left_s + self.search.searches_after * (self._elapsed_s + left_s)
        if whole_s >= LONG_S:
            terminal.say(f"At this pace, the trials will take about {terminal.in_words(whole_s)}.")

    def _left_s(self) -> float | None:
        """An estimate of the seconds left, counted in seeds, since a finalist has several."""
        trials, sweep = in_space(self.search.trials), self._sweep
        allowed_s = max(60 * sweep.minutes - self._elapsed_s, 0) if sweep.minutes else math.inf
        timed = [trial for trial in trials if trial.seconds and trial.state != "FAIL"]
        seed_s = self._first_s
        if timed:
            seed_s = sum(t.seconds or 0 for t in timed) / sum(t.seeds for t in timed)
        if seed_s is None or self._total == math.inf:
            return allowed_s if sweep.minutes else None
        unfinished = sum(each.trial.seeds * (1 - (each.done or 0)) for each in self._running)
        seeds = unfinished + seeds_to_come(sweep, int(self._total), len(trials))
        return min(seeds * seed_s / self._at_once, allowed_s)

    def _summary(self) -> str:
        trials = in_space(self.search.trials)
        done = sum(trial.state != "RUNNING" for trial in trials)
        parts = [f"{done} done" if self._total == math.inf else f"{done} of {self._total} done"]
        if self._sweep.mode == "search" and (best := self.search.leader):
            parts.append(f"best {as_score(best.value, best.minimises)} in trial {best.number}")
        if (left_s := self._left_s()) is not None:
            parts.append(f"about {terminal.clock(left_s)} left")
        return ", ".join(parts)

    def _table(self) -> Table:
        table = Table("trial", "stage", "progress", "time", "validation", box=None, pad_edge=False)
        for each in self._running[:MAX_ROWS]:
            table.add_row(
                str(each.trial.number),
                each.trial.role,
                ProgressBar(total=1, completed=each.done or 0, width=24),
                terminal.clock(each.seconds),
                as_score(each.score, self._sweep.minimises),
            )
        if len(self._running) > MAX_ROWS:
            table.add_row("", f"{len(self._running) - MAX_ROWS} more")
        return table

    def _line(self, trial: Trial) -> str:
        is_comparison = self._sweep.mode == "compare"
        if trial.state == "FAIL":
            outcome = f"failed: {trial.error}"
        elif trial.state == "PRUNED":
            outcome = f"pruned: {trial.error}" if trial.error else "pruned"
        elif is_comparison:
            outcome = "done"
        elif trial.stage == REFERENCE:
            outcome = (
                f"{as_score(trial.value, trial.minimises)}  outside the space, to compare with"
            )
        else:
            is_best = ranked([t for t in self.search.trials if t.kind == trial.kind])[0] == trial
            outcome = as_score(trial.value, trial.minimises) + ("  best so far" if is_best else "")
        is_grid = self._sweep.sampler == "grid"
        what = " ".join(as_overrides(trial.point)) if is_grid else trial.role
        if self._sweep.portfolio:
            outcome = f"{outcome:<18} {self.search.spec.describe(trial.point)}"
        return f"trial {trial.number:>3}  {what:<11} {outcome}"


def as_score(value: float | None, is_loss: bool) -> str:
    return "" if value is None else f"{value:.4f}" if is_loss else f"{value:.1%}"


def _introduce_search(search: "BaseSearch") -> None:
    spec, sweep = search.spec, search.spec.sweep
    show_plan(search.plan, search.n_folds)
    _introduce("Search", search)
    epochs = spec.settings.trainer.max_epochs
    if search.plan.has_epochs and (shortened := spec.trial_epochs(epochs)) < epochs:
        terminal.say(f"Fidelity: a trial trains for {shortened} of the {epochs} epochs.")
    folds = f" over {search.n_folds} folds of people" if search.n_folds > 1 else ""
    terminal.say(
        f"A trial is scored by {sweep.objective}{folds}. Test subjects are left for the winner."
    )
    if (size := count_points(spec.space)) < budget(sweep, spec.space):
        terminal.warn(
            f"This space has only {size} points, so trials will repeat them. "
            "sweep.sampler=grid tries each once."
        )
    if spec.is_nested:
        _say_cost(search)


def _introduce_comparison(search: "BaseSearch") -> None:
    _introduce("Comparison", search)
    if search.plan.has_epochs and (fidelity := search.spec.sweep.fidelity) < 1:
        terminal.say(f"Each cell trains for {fidelity:.0%} of its epochs.")
    if search.plan.dataset.simulated:
        terminal.say(SIMULATED)


def _introduce(word: str, search: "BaseSearch") -> None:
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


def _say_cost(search: "BaseSearch") -> None:
    sweep, n_searches = search.spec.sweep, len(search.plan.folds) + 1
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


def show_search(search: "BaseSearch") -> None:
    if search.spec.sweep.mode == "compare":
        _show_comparison(search)
        return
    result = search.record.result
    if search.spec.sweep.cost:
        _show_front(search)
    if search.spec.is_nested:
        _show_folds(search)
    else:
        show_results(search.record.child("best"))
    for line in result.verdict or [f"Trial {result.winner and result.winner.trial} won."]:
        terminal.say(line)
    if (times := result.times_tested) > 1:
        terminal.warn(
            f"This search was extended, and has now used its test subjects {times} times."
        )
    show_places(search.record)
    terminal.say(f"Retrain the winner with:\n  {cast('Search', search).winners_command()}")


def _show_front(search: "BaseSearch") -> None:
    sweep = search.spec.sweep
    rows = [
        [str(trial.number), as_score(trial.value, trial.minimises), f"{trial.cost:,.1f}"]
        for trial in pareto_front(search.trials)
    ]
    terminal.say("\nThe Pareto front. pareto.csv has the command that trains each:")
    terminal.show_table(["trial", sweep.objective, str(sweep.cost_metric)], rows)


def _show_folds(search: "BaseSearch") -> None:
    winners = search.record.result.fold_winners or []
    rows = [
        [str(w.fold), str(w.trial), f"{100 * w.val:.1f}", f"{100 * w.test:.1f}"] for w in winners
    ]
    means = fmean(w.val for w in winners), fmean(w.test for w in winners)
    rows.append(["mean", "", *(f"{100 * mean:.1f}" for mean in means)])
    terminal.say(f"\nEach fold's winner, by {winners[0].score} in %:")
    terminal.show_table(["fold", "trial", "validation", "test"], rows)
    terminal.say("Their refits, pooled. The test rows are what to expect of the model in best/:")
    refits = [search.record.child("folds", f"{winner.fold:02}", "best") for winner in winners]
    show_results(search.record, refits)


def _show_comparison(search: "BaseSearch") -> None:
    def scores(trial: Trial) -> list[str]:
        if trial.state != "COMPLETE":
            return ["failed"] * len(COMPARED)
        result = trial_record(search.record, trial.number).result
        mark = "*" if "leaky" in result.tags else ""
        return [percent(result, name) + mark for name in COMPARED.values()]

    rows = [
        [", ".join(map(as_text, trial.point.values())), *scores(trial)] for trial in search.trials
    ]
    terminal.show_table([", ".join(search.spec.space), *COMPARED], rows)
    if any(row[-1].endswith("*") for row in rows):
        terminal.say("* Leaky: for people it has not seen, use split=holdout.")
    terminal.say(
        "These are test scores in %. The best of them is optimistic: to choose a cell, use "
        "sweep.mode=search sweep.sampler=grid."
    )
    show_places(search.record)
    report = command_line("report", [short_path(search.record.folder)])
    terminal.say(f"Which differences are real: {report}")
