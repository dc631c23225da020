"""`Observer`: the one listener through which a run or a search tells what is happening."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from har.runs.plan import Plan
    from har.runs.record import Record
    from har.search.base import BaseSearch
    from har.search.proposing import Trial
    from har.search.trials import RunningTrial
    from har.tracking.publisher import Publisher

SETTLING_S = 15


class Pace:
    """Time left, from the speed since the first report. A resumed run starts part of the way."""

    def __init__(self) -> None:
        self.left_s: float | None = None
        self._first: tuple[float, float] | None = None  # its time, and the share done by then
        self._has_settled = False

    def settles_at(self, done: float) -> bool:
        """Update `left_s` from the share done. True once: when it is first worth telling."""
        now = monotonic()
        since, done_then = self._first = self._first or (now, done)
        if done <= done_then:
            return False
        self.left_s = (now - since) / (done - done_then) * (1 - done)
        had_settled, self._has_settled = self._has_settled, now - since >= SETTLING_S
        return self._has_settled and not had_settled


class Observer:
    """Keeps a run's pace, passes its changes on to MLflow, and shows nothing.

    Subclasses show progress to a user, or report a trial to its search.
    """

    publisher: "Publisher | None" = None
    done = 0.0  # the share of the current run, over all its fits
    _fit, _n_fits = 0, 1

    @cached_property
    def pace(self) -> Pace:
        return Pace()

    def run_planned(self, plan: "Plan", record: "Record") -> None:
        """Called when a run's settings have passed their checks."""

    @contextmanager
    def following_run(self, plan: "Plan", publisher: "Publisher") -> Iterator[None]:
        """Entered around a run, or around the refit of a search's winner."""
        self.publisher, self.pace = publisher, Pace()
        yield

    def changed(self, record: "Record") -> None:
        """Called when the record has been written to disk."""
        if self.publisher:
            self.publisher.sync(record)

    def fit_started(self, index: int, n_fits: int, label: str) -> None:
        """Called as a fit starts. `index` counts the run's fits from 0."""
        self._fit, self._n_fits = index, n_fits

    def fit_ended(self) -> None:
        """Called when a fit has been scored and stored. May raise `Pruned`."""

    def final_started(self, n_epochs: int) -> None:
        """Called as the final fit, on everyone, starts."""

    def pretrained(self, share: float) -> None:
        """Called with the share of the current fit's autoencoder training that is done."""

    def progressed(self, share: float) -> None:
        """Called with the share of the current fit's training steps that is done."""
        self.done = (self._fit + share) / self._n_fits
        if self.pace.settles_at(self.done):
            self.forecast(self.pace.left_s or 0.0)

    def forecast(self, left_s: float) -> None:
        """Called once, early in a run, with the estimated seconds left."""

    def epoch_ended(self, row: dict[str, float]) -> None:
        """Called with each epoch's row of the history. May raise `Pruned`."""

    def search_planned(self, search: "BaseSearch") -> None:
        """Called when a search's settings and space have passed their checks."""

    @contextmanager
    def following_trials(self, search: "BaseSearch") -> Iterator[None]:
        """Entered around a search's trials. A nested search enters it once for each fold."""
        self.search = search
        yield

    def trials_running(self, trials: Collection["RunningTrial"], elapsed_s: float) -> None:
        """Called a few times a second, with the trials that workers have."""

    def trial_ended(self, trial: "Trial") -> None:
        """Called when a trial's end has been stored."""
