"""Which epoch to keep, judged on the validation subjects."""

from collections.abc import Callable, Mapping, Sequence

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
