"""How a run tells its caller what is happening."""

from har.tracking.record import Record


class Observer:
    """Does nothing. A command shows progress here, and a search decides on pruning."""

    def changed(self, record: Record) -> None:
        """The record was written to disk."""

    def fit_started(self, index: int, label: str) -> None:
        """`index` counts the run's fits from 0."""

    def pretrained(self, share: float) -> None:
        """The share of the current fit's autoencoder training that is done."""

    def progressed(self, share: float) -> None:
        """The share of the current fit's training steps that is done."""

    def epoch_ended(self, row: dict[str, float]) -> None:
        """May raise `Pruned`."""
