"""How a fit trains, and when it is over."""

from dataclasses import dataclass

from har.training.selection import kept_epoch

History = list[dict[str, float]]  # a row for each epoch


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
