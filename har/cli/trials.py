"""A search's or a comparison's trials in the terminal: a line for each, above a live table."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from har import terminal
from har.cli.progress import LONG_S, showing_progress
from har.runs.plan import Plan
from har.runs.progress import Observer
from har.search.base import BaseSearch
from har.search.judge import describe
from har.search.proposing import REFERENCE, Trial, budget, in_space, ranked, seeds_to_come, winner
from har.search.space import as_overrides
from har.search.trials import RunningTrial, TrialWatcher
from har.tracking.publisher import Publisher

MAX_ROWS = 12


class TerminalDisplay:
    def __init__(self) -> None:
        self._has_forecast = False

    @contextmanager
    def trials(self, search: BaseSearch) -> Iterator[TrialWatcher]:
        if search.record.parent:
            terminal.say(f"\nSearching in fold {int(search.record.folder.name)}:")
        elif search.spec.is_nested:
            terminal.say("\nSearching on everyone, for the model to ship:")
        if search.trials:
            terminal.say(
                f"Resuming after {sum(t.state != 'RUNNING' for t in search.trials)} trials."
            )
        with terminal.live() as live:
            yield _Trials(search, live, wants_forecast=not self._has_forecast)
        self._has_forecast = True

    @contextmanager
    def refit(self, search: BaseSearch, plan: Plan, publisher: Publisher) -> Iterator[Observer]:
        counts = Counter(trial.state for trial in search.trials)
        terminal.say(
            f"\nTrials: {counts['COMPLETE']} completed, {counts['PRUNED']} pruned, "
            f"{counts['FAIL']} failed."
        )
        doing = "Assembling the ensemble" if plan.members else "Refitting the winner in full"
        terminal.say(f"{doing}{', and testing it once' if plan.folds[0].test else ''}:")
        with showing_progress(plan, publisher) as observer:
            yield observer


class _Trials:
    def __init__(self, search: BaseSearch, live: Live, *, wants_forecast: bool) -> None:
        self._search, self._sweep, self._live = search, search.spec.sweep, live
        self._total = budget(self._sweep, search.spec.space)
        self._wants_forecast = wants_forecast
        self._running: list[RunningTrial] = []
        self._elapsed_s, self._at_once = 0.0, 1
        self._first_s: float | None = None  # a seed's time, foreseen before any trial has ended

    def running(self, trials: Collection[RunningTrial], elapsed_s: float) -> None:
        self._running, self._elapsed_s = list(trials), elapsed_s
        self._at_once = max(self._at_once, len(trials))
        if terminal.console().is_terminal:
            self._live.update(Group(self._table(), self._summary()))

    def forecast(self, trial: Trial, seconds: float) -> None:
        self._first_s = self._first_s or seconds / trial.seeds
        self._say_forecast()

    def ended(self, trial: Trial) -> None:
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
        whole_s = left_s + self._search.searches_after * (self._elapsed_s + left_s)
        if whole_s >= LONG_S:
            terminal.say(f"At this pace, the trials will take about {terminal.in_words(whole_s)}.")

    def _left_s(self) -> float | None:
        """An estimate of the seconds left, counted in seeds, since a finalist has several."""
        trials, sweep = in_space(self._search.trials), self._sweep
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
        trials = in_space(self._search.trials)
        done = sum(trial.state != "RUNNING" for trial in trials)
        parts = [f"{done} done" if self._total == math.inf else f"{done} of {self._total} done"]
        if self._sweep.mode == "search" and (best := winner(trials)):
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
            is_best = ranked([t for t in self._search.trials if t.kind == trial.kind])[0] == trial
            outcome = as_score(trial.value, trial.minimises) + ("  best so far" if is_best else "")
        is_grid = self._sweep.sampler == "grid"
        what = " ".join(as_overrides(trial.point)) if is_grid else trial.role
        if self._sweep.portfolio:
            outcome = f"{outcome:<18} {describe(trial.point, self._search.spec)}"
        return f"trial {trial.number:>3}  {what:<11} {outcome}"


def as_score(value: float | None, is_loss: bool) -> str:
    return "" if value is None else f"{value:.4f}" if is_loss else f"{value:.1%}"
