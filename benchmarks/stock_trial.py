"""One trial as the stock stack runs it: a process of its own, and Lightning's MLflow logger.

The model, its batches, recipe and validation are har's, so that only the search differs. It prints
the validation macro-F1 of the epoch with the lowest loss, which is the score of har's trials.
"""

import sys
from pathlib import Path

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor
from torch.optim.lr_scheduler import LambdaLR

from benchmarks.parts import Parts, plan_of
from benchmarks.usual_stack import Module, stock_trainer
from har.config.compose import leaves
from har.process import keep_freed_memory
from har.runs.workspace import Workspace
from har.training.learner import validation_scores
from har.training.losses import Loss
from har.training.optimizers import SCHEDULES, make_optimizer


class HarsRecipe(Module):
    def loss(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        crops, labels = batch
        loss = Loss(label_smoothing=self.settings.loss.label_smoothing)
        return loss(self.network(crops), labels, 0)

    def configure_optimizers(self) -> dict:
        own, share = self.settings.optimizer, SCHEDULES[self.settings.optimizer.schedule]
        optimizer = make_optimizer(self, own.lr, own.weight_decay, own.method, own.momentum)
        schedule = LambdaLR(optimizer, lambda step: share(step / self.n_steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


class Validation(Callback):
    def __init__(self, parts: Parts) -> None:
        self.rows: list[dict[str, float]] = []
        self._parts = parts

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._parts.batches.start_epoch(trainer.current_epoch)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        parts = self._parts
        self.rows.append(validation_scores(parts.model, parts.validated, parts.val_examples))
        module.log_dict(self.rows[-1])


def main(folder: Path, overrides: list[str]) -> None:
    torch.set_num_threads(1)
    keep_freed_memory()
    plan = plan_of(overrides)
    parts = Parts(plan)
    validation = Validation(parts)
    trainer = stock_trainer(plan, Workspace(folder), validation)
    trainer.logger.log_hyperparams(leaves(plan.config, ignore=[]))
    trainer.fit(HarsRecipe(parts.classifier, plan, len(parts.batches)), parts.batches)
    print(min(validation.rows, key=lambda row: row["val/loss"])["val/epoch_macro_f1"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
