"""One trial as the stock stack runs it: a process of its own, and Lightning's MLflow logger.

The model, its batches and its validation are har's, so that only the search differs. It prints the
validation macro-F1 of the epoch with the lowest loss, which is the score of one of har's trials.
"""

import sys
from pathlib import Path

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import MLFlowLogger

from har.config.compose import compose_config, leaves
from har.config.settings import Settings
from har.experiment.data import load_data
from har.experiment.plan import make_plan
from har.experiment.scoring import epoch_scores
from har.inference.classifier import Classifier
from har.signals.augment import Augmenter
from har.signals.framing import frame
from har.tracking.workspace import sqlite_url
from har.training.batches import Batches
from har.training.hardware import keep_freed_memory
from har.training.losses import Loss
from har.training.module import Recipe, TrainingModule
from har.validation import checked

EXPERIMENT = "stock"


class Validation(Callback):
    def __init__(self, batches: Batches, validate) -> None:
        self.rows: list[dict[str, float]] = []
        self._batches, self._validate = batches, validate

    def on_train_epoch_start(self, trainer: Trainer, module: TrainingModule) -> None:
        self._batches.start_epoch(trainer.current_epoch)

    def on_train_epoch_end(self, trainer: Trainer, module: TrainingModule) -> None:
        self.rows.append(self._validate())
        module.log_dict(self.rows[-1])


def main(folder: Path, overrides: list[str]) -> None:
    config = compose_config(overrides)
    settings = checked(Settings, config)
    plan = make_plan(config, load_data(settings))
    (fold,), epochs = plan.folds, settings.trainer.max_epochs
    torch.set_num_threads(1)
    keep_freed_memory()
    torch.manual_seed(settings.seed)
    classifier = Classifier(plan.blueprint)
    train, val = (
        classifier.cropper(plan.dataset.only(p).recordings) for p in (fold.train, fold.val)
    )
    classifier.scale.fit(train.recordings)
    batches = Batches(
        Augmenter(train, plan.augmentation),
        frame(train.recordings, train.framing),
        batch_size=settings.trainer.batch_size,
        max_examples=settings.trainer.max_examples_per_epoch,
        seed=settings.seed,
    )
    examples = frame(val.recordings, val.framing)
    validation = Validation(batches, lambda: epoch_scores(classifier, val, examples))
    recipe = Recipe(
        **settings.optimizer.model_dump(exclude={"name"}), max_epochs=epochs, patience=None
    )
    loss = Loss(
        gamma=0.0, weights=None, switch_epoch=0, label_smoothing=settings.loss.label_smoothing
    )

    logger = MLFlowLogger(EXPERIMENT, tracking_uri=sqlite_url(folder / "mlflow.db"), log_model=True)
    logger.log_hyperparams(leaves(config, ignore=[]))
    Trainer(
        accelerator="cpu",
        max_epochs=epochs,
        logger=logger,
        callbacks=[validation, ModelCheckpoint(monitor="val/loss")],
        default_root_dir=folder,
        enable_progress_bar=False,
        enable_model_summary=False,
    ).fit(TrainingModule(classifier, loss, recipe, len(batches)), batches)
    print(min(validation.rows, key=lambda row: row["val/loss"])["val/epoch_macro_f1"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
