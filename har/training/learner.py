"""From recordings to a trained model and its history, all in memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, Recording
from har.data.selecting import at_most, labelled_s
from har.evaluation import metrics
from har.evaluation.predictors import OutOfFold, Predictor
from har.inference.card import Card
from har.inference.model import Single, SingleReadout
from har.losses import build_loss
from har.models.classifier import Blueprint, Classifier
from har.models.heads import Head
from har.models.heads.stack import Heads, Stack
from har.signals import balance
from har.signals.alignment import Alignment, renamed
from har.signals.augment import Augmentation, imitations
from har.signals.choices import Balancing
from har.signals.framing import Examples, frame_labels
from har.signals.frontend import Frontend, Signal
from har.signals.preprocess import labels_at
from har.signals.profile import make_profile
from har.training.batches import Batches
from har.training.checkpoints import BEST, History
from har.training.losses import Loss, class_balanced_weights
from har.training.recipe import Callbacks, Recipe, kept_epoch
from har.training.stack import StackRecipe, fit_stack, linear_scores
from har.training.stack_views import Piece, choose_pieces, deal_people

# Another dataset lends as much labelled time as the run's own has, or else this much.
LEAST_BORROWED_S = 1800
USUAL_CROPS = 320  # in an epoch of a stack's networks, where the settings give no limit
LOSS_EXAMPLES = 256  # on which a head's training loss is measured


def every_example(part: str, examples: Examples) -> Examples:
    return examples


@dataclass(frozen=True)
class LossSpec:
    gamma: float = 0.0
    beta: float | None = None
    weight_power: float = 0.0
    switch_epoch: int = 0
    label_smoothing: float = 0.0
    function: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Fitted:
    model: Single  # with the weights of the epoch that was kept
    history: History  # a head has one row
    kept_epoch: int
    details: dict[str, Any] = field(default_factory=dict)  # for the fit's result
    out_of_fold: Predictor | None = None  # a stack's, which can score its own training people


@dataclass(frozen=True)
class Learner:
    """Plain settings, which know no folder and no configuration."""

    blueprint: Blueprint
    recipe: Recipe
    loss: LossSpec = field(default_factory=LossSpec)
    augmentation: Augmentation = field(default_factory=Augmentation)
    balance_share: float = 0.0
    balance_method: Balancing = "augment"
    pretraining: Recipe | None = None  # of the autoencoder
    max_examples_per_epoch: int | None = None
    seed: int = 0
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    # Picks the examples of "train" or "val". Only a leaky split takes fewer than all.
    choose: Callable[[str, Examples], Examples] = every_example
    borrowed: Sequence[Sequence[Recording]] = ()  # of other datasets, to train on as well
    start: Single | None = None  # whose weights training starts from
    align: bool | Literal["auto"] = False  # auto: only a stack, and only where that helps

    def fit(
        self,
        train: Sequence[Recording],
        val: Sequence[Recording] = (),
        callbacks: Callbacks | None = None,
    ) -> Fitted:
        """Train a model on `train`. `val` only chooses the epoch to keep, and may be empty."""
        callbacks, details = callbacks or Callbacks(), dict[str, Any]()
        torch.manual_seed(self.seed)
        classifier = Classifier(self.blueprint).to(self.device)
        model, frontend = Single(classifier), self.blueprint.frontend
        stack = classifier.network if isinstance(classifier.network, Stack) else None
        if self.align is True:
            model.alignment = _alignment(self, train)
        elif self.align and stack:
            model.alignment = _helpful_alignment(self, stack, train)
        if model.alignment:
            train, val = model.aligned(train), model.aligned(val)
            callbacks = replace(callbacks, make_cropper=Frontend.cropper)  # shared is unflipped
        model.card = Card(profile=make_profile(train))

        def examples_of(part: str, recordings: Sequence[Recording]) -> tuple[Signal, Examples]:
            signal = Signal(frontend, recordings, self.device, callbacks.make_cropper)
            if part == "train" and (added := _added(self, recordings)):  # no other fit shares it
                signal = Signal(frontend, [*recordings, *added], self.device)
            labels = (labels_at(recording, frontend.rate_hz) for recording in signal.recordings)
            examples = frame_labels(labels, frontend.framing)
            return signal, self.choose(part, examples) if val else examples

        if stack:
            validation = examples_of("val", val) if val else None
            return _fit_stack(self, model, stack, train, validation, callbacks)
        signal, examples = examples_of("train", train)
        validation = examples_of("val", val) if val else None
        if self.start:
            copy_weights(self.start.classifier, classifier)  # with the scale that they were for
        elif not classifier.shares_features:
            classifier.scale.fit(signal.cropper.recordings)
        make_batches = partial(
            Batches,
            signal,
            self.augmentation,
            examples,
            max_examples=self.max_examples_per_epoch,
            seed=self.seed,
            **_balancing(self, signal, examples, details),
        )
        if self.pretraining:
            from har.training.lightning import pretrain

            recipe = replace(self.pretraining, checkpoint="loss" if val else "last")
            batches = make_batches(batch_size=recipe.batch_size)
            history = pretrain(classifier, batches, recipe, validation, callbacks)
            details["autoencoder_epoch"] = kept = kept_epoch(history, recipe.checkpoint)
            details["autoencoder_val_mse"] = history[kept - 1].get("val/loss")

        batches = make_batches(batch_size=self.recipe.batch_size)
        loss = _loss(self.loss, partial(batches.class_counts, len(model.classes))).to(self.device)
        validate = partial(validation_scores, model, *validation) if validation else dict
        if isinstance(classifier.network, Head):
            row = {"epoch": 1, "train/loss": _fit_head(classifier.eval(), batches, loss, self.seed)}
            return Fitted(model, _ended_at_once(model, row | validate(), callbacks), 1, details)
        from har.training.lightning import fit_network  # Lightning takes a second to load

        history = fit_network(classifier, batches, loss, self.recipe, validate, callbacks)
        return Fitted(model, history, kept_epoch(history, self.recipe.checkpoint), details)


def _ended_at_once(model: Single, row: dict[str, float], callbacks: Callbacks) -> History:
    """End a fit that has no epochs."""
    state = {"state_dict": model.classifier.state_dict(prefix="classifier.")}
    callbacks.checkpoints.save(BEST, state.copy)
    callbacks.on_step(1.0)
    callbacks.on_epoch(history := [row])
    return history


def _fit_stack(
    learner: Learner,
    model: Single,
    stack: Stack,
    train: Sequence[Recording],
    validation: tuple[Signal, Examples] | None,
    callbacks: Callbacks,
) -> Fitted:
    recipe, folds = learner.recipe, deal_people(train, stack.folds)
    pieces = _pieces(learner, stack, [*train, *_added(learner, train)], folds)
    per_epoch = (learner.max_examples_per_epoch or USUAL_CROPS) // recipe.batch_size
    how = StackRecipe(
        recipe=recipe,
        n_updates=recipe.max_epochs * max(per_epoch, 1),
        make_loss=lambda counts: _loss(learner.loss, counts.copy),
        augmentation=learner.augmentation,
        crop_length=model.framing.length,
        seed=learner.seed,
    )
    model.classifier.cpu().eval()
    fitted = fit_stack(stack, pieces, how, callbacks.on_step)

    def with_heads(heads: Heads) -> Single:
        return deepcopy(model, {id(stack.heads): heads}).to(learner.device)

    model.to(learner.device)
    row = {"epoch": 1, "train/loss": fitted.train_loss}
    if validation:
        row |= validation_scores(model, *validation)
    elif len(fitted.true):
        row |= _scores([(fitted.true, fitted.probabilities)], len(model.classes))
    by_fold = {fold: with_heads(heads) for fold, heads in fitted.without.items()}
    # Somebody whose fold has no labelled step was not learnt from at all.
    left_out_by = {person: by_fold.get(fold, model) for person, fold in folds.items()}
    out_of_fold = OutOfFold(left_out_by) if len(folds) > 1 else None
    history = _ended_at_once(model, row, callbacks)
    return Fitted(model, history, 1, {"mix": fitted.weights, "views": fitted.views}, out_of_fold)


def _pieces(
    learner: Learner, stack: Stack, recordings: Sequence[Recording], folds: dict[str, int]
) -> list[Piece]:
    prepared = learner.blueprint.frontend.prepare(recordings)
    return choose_pieces(prepared, folds, stack, np.random.default_rng(learner.seed))


def _helpful_alignment(
    learner: Learner, stack: Stack, train: Sequence[Recording]
) -> Alignment | None:
    """The training people's, if it flips any and the people left out gain by that."""
    if (alignment := Alignment.learn(train)) is None:
        return None
    folds = deal_people(train, stack.folds)
    choices = [_pieces(learner, stack, own, folds) for own in (train, alignment.aligned(train))]
    as_worn, aligned = linear_scores(stack.cpu(), choices, learner.seed)
    return alignment if aligned > as_worn else None


@torch.no_grad()
def _fit_head(classifier: Classifier, batches: Batches, loss: Loss, seed: int) -> float:
    """Fit a head on one epoch's examples, and return its loss on some of them.

    It has a loss of its own, so `loss` only gives it the class weights.
    """
    head, (plain, changed) = classifier.network, batches.plain_and_changed()
    assert isinstance(head, Head)
    position = np.random.default_rng(seed).random(len(plain))  # in a segment that is longer
    parts = [(head.table(classifier.scaled(crops)).cpu(), own.cpu()) for crops, own in changed]
    if len(plain):
        parts.append((classifier.table(batches.signal, plain, position), torch.tensor(plain.label)))
    table, labels = map(torch.cat, zip(*parts, strict=True))
    weights = torch.ones(len(labels)) if loss.weights is None else loss.weights.cpu()[labels]
    head.fit(table.numpy(), labels.numpy(), weights.numpy(), seed)
    some = (own[:: len(own) // LOSS_EXAMPLES + 1].to(classifier.device) for own in (table, labels))
    return float(loss(head.logits(next(some)), next(some), 0))


def _alignment(learner: Learner, train: Sequence[Recording]) -> Alignment:
    """That of the model whose weights training starts from, or else the training people's."""
    if not (start := learner.start) or not start.alignment:
        return Alignment.of(train)
    channels = learner.blueprint.frontend.channels
    return Alignment(renamed(start.alignment.usual, start.channels, channels))


def _added(learner: Learner, train: Sequence[Recording]) -> list[Recording]:
    """Extra training recordings: other datasets', then imitations of all by other devices."""
    most_s = max(labelled_s(train), LEAST_BORROWED_S) if learner.borrowed else 0
    lent = [recording for own in learner.borrowed for recording in at_most(own, most_s)]
    copies, strength = learner.augmentation.devices, learner.augmentation.device_strength
    return [*lent, *imitations([*train, *lent], copies, strength, learner.seed)]


def _balancing(
    learner: Learner, signal: Signal, examples: Examples, details: dict[str, Any]
) -> dict[str, Any]:
    """The examples that class balancing adds, as arguments for `Batches`.

    They are made once, for both the autoencoder and the classifier.
    """
    share, method = learner.balance_share, learner.balance_method
    if not share:
        return {}
    if method == "augment":
        rng = np.random.default_rng(learner.seed)
        return {"repeated": balance.repeated_rows(examples.label, share, rng)}
    synthetic = balance.synthesise_examples(signal.cropper, examples, share, method, learner.seed)
    classes = learner.blueprint.classes
    details["balanced_by"] = {classes[label]: used for label, used in synthetic.methods.items()}
    return {"synthetic": synthetic}


def _loss(spec: LossSpec, count_classes: Callable[[], NDArray[np.int64]]) -> Loss:
    weights = None
    if spec.beta is not None or spec.weight_power:
        weights = class_balanced_weights(count_classes(), spec.beta or 0.0, spec.weight_power)
    return Loss(
        gamma=spec.gamma,
        weights=weights,
        switch_epoch=spec.switch_epoch,
        label_smoothing=spec.label_smoothing,
        function=build_loss(spec.function, spec.settings) if spec.function else None,
    )


Batch = tuple[NDArray[np.integer], NDArray[np.floating]]  # true labels, and probabilities


def validation_scores(model: Single, signal: Signal, examples: Examples) -> dict[str, float]:
    """The loss and scores that choose an epoch: over the examples, or a stream's samples."""
    readout, n_classes = SingleReadout(model, signal), len(model.classes)
    batches: Iterable[Batch] = _labelled_samples(readout)
    if not model.framing.labels_each_sample:
        batches = [(examples.label, readout.mean_votes(examples))]
    return _scores(batches, n_classes)


def _scores(batches: Iterable[Batch], n_classes: int) -> dict[str, float]:
    confusions, losses = [], []
    for true, probabilities in batches:
        confusions.append(metrics.confusion_matrix(true, probabilities.argmax(1), n_classes))
        losses.append(metrics.cross_entropy(true, probabilities))
    counts, total = np.sum(confusions, axis=(1, 2)), np.sum(confusions, axis=0)
    return {"val/loss": float(np.dot(losses, counts / counts.sum()))} | {
        f"val/epoch_{name}": metrics.headline(total, name)
        for name in (*metrics.SCORES, "macro_precision")
    }


def _labelled_samples(readout: SingleReadout) -> Iterator[Batch]:
    for index, recording in enumerate(readout.signal.cropper.recordings):
        start = 0
        for part in readout.timelines(index):
            labels, start = recording.labels[start : start + len(part)], start + len(part)
            if (is_labelled := labels != UNLABELLED).any():
                yield labels[is_labelled], part.probabilities[is_labelled]


@torch.no_grad()
def copy_weights(start: Classifier, classifier: Classifier) -> None:
    """Copy `start`'s weights into `classifier`, matching their outputs by class name.

    A class that is new keeps its random weights.
    """
    old, new = start.blueprint.classes, classifier.blueprint.classes
    shared = [name for name in new if name in old]
    with torch.random.fork_rng([]):  # one more class shows which axes count the classes
        wider = Classifier(replace(classifier.blueprint, classes=(*new, ""))).state_dict()
    theirs = start.state_dict()
    for name, ours in classifier.state_dict().items():
        values, places = theirs[name].to(ours.device), [torch.arange(size) for size in ours.shape]
        for axis, (size, wider_size) in enumerate(zip(ours.shape, wider[name].shape, strict=True)):
            if size != wider_size:  # some networks hold the classes several times in a row
                blocks = range(wider_size - size)
                rows = [block * len(old) + old.index(c) for block in blocks for c in shared]
                values = values.index_select(
                    axis, torch.tensor(rows, dtype=torch.long).to(ours.device)
                )
                own = [block * len(new) + new.index(c) for block in blocks for c in shared]
                places[axis] = torch.tensor(own, dtype=torch.long)
        ours[torch.meshgrid(*places, indexing="ij") if places else ()] = values
