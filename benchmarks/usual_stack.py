"""Training as it is usually written, with har's model shapes, examples and augmentation.

A `Dataset` augments item by item, a `DataLoader` collates, and Lightning trains stock layers, with
its own checkpoints and MLflow logger.
"""

import logging
import warnings
from collections.abc import Callable

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import MLFlowLogger
from scipy.spatial.transform import Rotation
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset, RandomSampler

from benchmarks.parts import Parts
from benchmarks.plain_layers import plain_twin
from har.data.recording import UNLABELLED
from har.runs.plan import Plan
from har.runs.workspace import Workspace, sqlite_url
from har.signals.augment import Augmentation
from har.signals.crops import Cropper
from har.signals.framing import Examples
from har.signals.scale import Scale
from har.signals.splice import TRAINING_PIECE_S

EXPERIMENT = "stock"


class Crops(Dataset):
    """Stretches, splices and turns one example at a time."""

    def __init__(
        self, cropper: Cropper, examples: Examples, scale: Scale, changes: Augmentation
    ) -> None:
        self.recordings, self.framing = cropper.recordings, cropper.framing
        self.examples, self.changes = examples, changes
        self.mean, self.std = scale.mean.cpu().numpy(), scale.std.cpu().numpy()
        self.rng = np.random.default_rng(0)

    def __len__(self) -> int:
        return len(self.examples) * (1 + self.changes.copies)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        is_copy, row = divmod(index, len(self.examples))
        rng, changes = self.rng, self.changes if is_copy else Augmentation()
        crop, labels = self._cut(row, changes.stretch)
        if rng.random() < changes.splice:
            at = int(rng.integers(len(crop)))
            while at < len(crop):
                other = self._cut(int(rng.integers(len(self.examples))), changes.stretch)
                crop[at:], labels[at:] = (part[at:] for part in other)
                at += round(rng.uniform(*TRAINING_PIECE_S) * self.recordings[0].rate_hz)
        if changes.rotation:
            axis = rng.normal(size=3)
            vector = axis / np.linalg.norm(axis) * rng.uniform(0, changes.rotation)
            turned = Rotation.from_rotvec(vector, degrees=True).apply(crop.reshape(-1, 3))
            crop = turned.reshape(crop.shape)
        target = labels if self.framing.labels_each_sample else self.examples.label[row]
        inputs = torch.tensor(((crop - self.mean) / self.std).T, dtype=torch.float32)
        return inputs, torch.tensor(target, dtype=torch.int64)

    def _cut(self, row: int, stretch: float) -> tuple[np.ndarray, np.ndarray]:
        examples, length = self.examples, self.framing.length
        recording = self.recordings[examples.recording[row]]
        steps = np.arange(length) / self.rng.uniform(1 - stretch, 1 + stretch)
        slack = examples.stop[row] - examples.start[row] - 1 - steps[-1]
        times = (examples.start[row] + self.rng.random() * slack + steps).clip(
            0, len(recording) - 1
        )
        near = np.arange(int(times[0]), min(int(times[-1]) + 2, len(recording)))
        columns = [np.interp(times, near, column) for column in recording.signal[near].T]
        return np.stack(columns, axis=1), recording.labels[np.rint(times).astype(int)]


class Module(LightningModule):
    def __init__(self, network: nn.Module, plan: Plan, n_batches: int) -> None:
        super().__init__()
        self.network, self.settings = network, plan.settings
        self.n_steps = n_batches * plan.settings.trainer.max_epochs

    def loss(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        inputs, labels = batch
        return functional.cross_entropy(
            self.network(inputs),
            labels,
            ignore_index=UNLABELLED,
            label_smoothing=self.settings.loss.label_smoothing,
        )

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        self.log("train/loss", loss := self.loss(batch))
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor]) -> None:
        self.log("val/loss", self.loss(batch))

    def configure_optimizers(self) -> dict:
        own = self.settings.optimizer
        optimizer = torch.optim.AdamW(self.parameters(), own.lr, weight_decay=own.weight_decay)
        if own.schedule == "constant":
            return {"optimizer": optimizer}
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, own.lr, self.n_steps, pct_start=0.2, cycle_momentum=False
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def stock_trainer(plan: Plan, workspace: Workspace, callback: Callback) -> Trainer:
    address = sqlite_url(workspace.mlflow_db)
    return Trainer(
        accelerator=plan.device.type,
        devices=1,
        max_epochs=plan.settings.trainer.max_epochs,
        logger=MLFlowLogger(
            EXPERIMENT,
            tracking_uri=address,
            artifact_location=workspace.artifacts.as_uri(),
            log_model=True,
        ),
        callbacks=[callback, ModelCheckpoint(workspace.root / "checkpoints", monitor="val/loss")],
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def fit(
    plan: Plan, validated: Callable[[Parts], Examples], *, after_training: Callable[[], None]
) -> None:
    class Turn(Callback):
        def on_train_batch_end(self, trainer: Trainer, *_: object) -> None:
            if trainer.is_last_batch:
                after_training()

    warnings.simplefilter("ignore")  # its tips
    logging.disable(logging.WARNING)
    parts, size = Parts(plan), plan.settings.trainer.batch_size
    scale, n_batches = parts.classifier.scale, len(parts.batches)
    train = Crops(parts.train, parts.train_examples, scale, plan.learner.augmentation)
    val = Crops(parts.val, validated(parts), scale, Augmentation())
    stock_trainer(plan, Workspace.current(), Turn()).fit(
        Module(plain_twin(parts.classifier.network), plan, n_batches),
        DataLoader(train, size, sampler=RandomSampler(train, num_samples=size * n_batches)),
        DataLoader(val, size),
    )
