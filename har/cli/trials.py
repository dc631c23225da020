"""A search's or a comparison's trials in the terminal."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.progress import Progress, TextColumn

from har import terminal
from har.cli.progress import LONG_S
from har.search.space import as_overrides
from har.search.stages import Trial, budget, ranked
from har.search.sweeping import Sweeping
from har.search.trials import TrialWatcher


class TrialsProgress:
    def __init__(self, job: Sweeping) -> None:
        self._sweep, self._n_workers = job.definition.sweep, job.n_workers
        self._total = budget(self._sweep, job.definition.space)
        self._has_forecast = False
        self.seen: Sequence[Trial] = []

    @contextmanager
    def trials(self, earlier: Sequence[Trial]) -> Iterator[TrialWatcher]:
        self.seen, self._began, self._done_before = earlier, time.monotonic(), _count_ended(earlier)
        if earlier:
            terminal.say(f"Resuming after {self._done_before} trials.")
        total = None if self._total == float("inf") else self._total
        with terminal.progress_bar(TextColumn("{task.fields[state]}")) as bar:
            self._bar: Progress = bar
            self._task = bar.add_task("Trials", total=total, completed=self._done_before, state="")
            yield self

    def forecast(self, trial: Trial, seconds: float) -> None:
        """Only until a trial has ended, which tells more."""
        if self._has_forecast:
            return
        self._has_forecast = True
        whole_s = self._left_s(seconds / self._n_workers, self._done_before)
        if whole_s >= LONG_S:
            terminal.say(
                f"Trial {trial.number} will take about {terminal.in_words(seconds)}. At that pace, "
                f"all will take about {terminal.in_words(max(whole_s, seconds))}."
            )

    def ended(self, trial: Trial, trials: Sequence[Trial]) -> None:
        self.seen, self._has_forecast, done = trials, True, _count_ended(trials)
        each_s = (time.monotonic() - self._began) / (done - self._done_before)
        state = f"{done} done, about {terminal.clock(self._left_s(each_s, done))} left"
        self._bar.update(self._task, completed=done, state=state)
        terminal.say(self._line(trial, trials) + (f"  ({state})" if self._bar.disable else ""))

    def value(self, trial: Trial) -> str:
        return f"{trial.value:.4f}" if self._sweep.minimises else f"{trial.value:.1%}"

    def _left_s(self, each_s: float, done: int) -> float:
        allowed_s = 60 * (self._sweep.minutes or float("inf")) - (time.monotonic() - self._began)
        return max(min(each_s * (self._total - done), allowed_s), 0)

    def _line(self, trial: Trial, trials: Sequence[Trial]) -> str:
        is_comparison = self._sweep.mode == "compare"
        if trial.state == "FAIL":
            outcome = f"failed: {trial.error}"
        elif trial.state == "PRUNED":
            outcome = "pruned"
        elif is_comparison:
            outcome = "done"
        else:
            peers = [t for t in trials if t.kind == trial.kind]
            outcome = self.value(trial) + ("  best so far" if ranked(peers)[0] == trial else "")
        what = " ".join(as_overrides(trial.point)) if is_comparison else trial.role
        return f"trial {trial.number:>3}  {what:<11} {outcome}"


def _count_ended(trials: Sequence[Trial]) -> int:
    return sum(trial.state != "RUNNING" for trial in trials)
