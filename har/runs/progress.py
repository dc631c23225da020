"""How a run tells its caller what is happening."""

from time import monotonic

from har.runs.record import Record

SETTLING_S = 15


class Observer:
    """Hooks that a run calls, empty here. Subclasses show progress, or prune a search's trials."""

    def changed(self, record: Record) -> None:
        """Called when the record has been written to disk."""

    def fit_started(self, index: int, n_fits: int, label: str) -> None:
        """Called as a fit starts. `index` counts the run's fits from 0."""

    def fit_ended(self) -> None:
        """Called when a fit has been scored and stored. May raise `Pruned`."""

    def final_started(self, n_epochs: int) -> None:
        """Called as the final fit, on everyone, starts."""

    def pretrained(self, share: float) -> None:
        """Called with the share of the current fit's autoencoder training that is done."""

    def progressed(self, share: float) -> None:
        """Called with the share of the current fit's training steps that is done."""

    def epoch_ended(self, row: dict[str, float]) -> None:
        """Called with each epoch's row of the history. May raise `Pruned`."""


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


class TimedObserver(Observer):
    """Keeps the pace of a run over all its fits."""

    def __init__(self) -> None:
        self.pace = Pace()
        self.done = 0.0
        self._fit, self._n_fits = 0, 1

    def fit_started(self, index: int, n_fits: int, label: str) -> None:
        self._fit, self._n_fits = index, n_fits

    def progressed(self, share: float) -> None:
        self.done = (self._fit + share) / self._n_fits
        if self.pace.settles_at(self.done):
            self.forecast(self.pace.left_s or 0.0)

    def forecast(self, left_s: float) -> None:
        """Called once, early in the run, with the estimated seconds left."""
