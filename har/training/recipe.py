"""How a fit trains, which epoch it keeps, when it is over, and how its caller follows it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from har.signals.frontend import Frontend, MakeCropper
from har.training.checkpoints import Checkpoints, History

Row = Mapping[str, float]

NEAR_BEST = 0.01
SMALLEST_LOSS = 1e-12


def _accuracy(row: Row) -> float:
    return row["val/epoch_accuracy"]


def _sum(row: Row) -> float:
    """The sum of accuracy, macro precision and macro recall."""
    return _accuracy(row) + row["val/epoch_macro_precision"] + row["val/epoch_balanced_accuracy"]


def _loss(row: Row) -> float:
    return max(row["val/loss"], SMALLEST_LOSS)


MERITS: dict[str, Callable[[Row], float]] = {
    "loss": lambda row: -row["val/loss"],
    "accuracy": _accuracy,
    "accuracy_over_loss": lambda row: _accuracy(row) / _loss(row),
    "sum": _sum,
    "sum_over_loss": lambda row: _sum(row) / _loss(row),
    "balanced_accuracy": lambda row: row["val/epoch_balanced_accuracy"],
    "macro_f1": lambda row: row["val/epoch_macro_f1"],
}


def kept_epoch(history: Sequence[Row], rule: str) -> int:
    """The epoch that `rule` keeps, counted from 1.

    A new epoch either becomes the choice or leaves it as it is, so one checkpoint file is enough.
    """
    if rule == "last":
        return len(history)
    if rule == "near_best_accuracy":
        return 1 + _near_best_accuracy(history)
    return 1 + max(range(len(history)), key=lambda index: MERITS[rule](history[index]))


def _near_best_accuracy(history: Sequence[Row]) -> int:
    """The index of the epoch to keep: a lower loss wins if accuracy is within a point of the best.

    The best accuracy is that of the epochs so far.
    """
    kept, best = 0, 0.0
    for index, row in enumerate(history):
        best = max(best, _accuracy(row))
        is_near, kept_is_near = (_accuracy(r) > best - NEAR_BEST for r in (row, history[kept]))
        if is_near and (not kept_is_near or _loss(row) < _loss(history[kept])):
            kept = index
    return kept


@dataclass(frozen=True)
class Recipe:
    lr: float
    weight_decay: float
    schedule: str
    max_epochs: int
    patience: int | None
    method: str = "adam"
    momentum: float = 0.9
    checkpoint: str = "loss"  # the rule that picks the epoch to keep
    mixed_precision: bool = False
    batch_size: int = 32

    def keeps_latest(self, history: History) -> bool:
        return kept_epoch(history, self.checkpoint) == len(history)

    def is_done(self, history: History, switch_epoch: int = 0) -> bool:
        if self.patience is not None and history:
            # Patience starts again at the switch, so that focal loss gets its turn.
            waited = len(history) - max(kept_epoch(history, self.checkpoint), switch_epoch)
            if waited >= self.patience:
                return True
        return len(history) >= self.max_epochs


@dataclass(frozen=True)
class Callbacks:
    """A caller's hooks into a fit. By default a fit stores nothing and tells nobody.

    The step hooks take the share of training that is done.
    """

    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    on_step: Callable[[float], None] = lambda share: None
    on_epoch: Callable[[History], None] = lambda history: None
    on_pretraining_step: Callable[[float], None] = lambda share: None
    # A search's workers share their preprocessed signal through this.
    make_cropper: MakeCropper = Frontend.cropper
