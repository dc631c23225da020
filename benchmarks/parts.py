"""A fit's model and data as har makes them, for the loops that har is measured against."""

from collections.abc import Sequence

import torch

from har.config.compose import compose_config
from har.config.settings import Settings
from har.inference.model import Single
from har.models.classifier import Classifier
from har.runs.data import load_data
from har.runs.plan import Plan, make_plan
from har.signals.framing import frame
from har.signals.frontend import Signal
from har.training.batches import Batches
from har.validation import checked


def plan_of(overrides: Sequence[str]) -> Plan:
    config = compose_config(overrides)
    return make_plan(config, load_data(checked(Settings, config)))


class Parts:
    def __init__(self, plan: Plan) -> None:
        (fold,), trainer = plan.folds, plan.settings.trainer
        torch.manual_seed(plan.settings.seed)
        self.classifier = Classifier(plan.learner.blueprint).to(plan.device)
        self.model = Single(self.classifier)
        trained, self.validated = (
            Signal(self.model.frontend, plan.dataset.only(people).recordings, plan.device)
            for people in (fold.train, fold.val)
        )
        self.train, self.val = trained.cropper, self.validated.cropper
        self.train_examples, self.val_examples = (
            frame(cropper.recordings, cropper.framing) for cropper in (self.train, self.val)
        )
        self.classifier.scale.fit(self.train.recordings)
        self.batches = Batches(
            trained,
            plan.learner.augmentation,
            self.train_examples,
            batch_size=trainer.batch_size,
            max_examples=trainer.max_examples_per_epoch,
            seed=plan.settings.seed,
        )
