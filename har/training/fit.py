"""`fit`: from recordings to a trained classifier and its history, all in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from har.data.recording import UNLABELLED, Recording
from har.data.selecting import at_most, labelled_s
from har.evaluation import metrics
from har.inference.card import Card
from har.inference.model import Classifier, timeline_parts
from har.losses import build_loss
from har.models import SelfFitting
from har.signals import balance
from har.signals.augment import Augmenter, imitations
from har.signals.crops import Cropper
from har.signals.framing import Examples, frame
from har.signals.profile import make_profile
from har.training.batches import Batches
from har.training.checkpoints import History
from har.training.estimators import fit_estimator
from har.training.learner import Callbacks, FitSpec, LossSpec, kept_epoch
from har.training.lightning import fit_network, pretrain
from har.training.losses import Loss, class_balanced_weights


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


SAMPLES_AT_ONCE = 2**22

Batch = tuple[NDArray[np.integer], NDArray[np.floating]]  # true labels, and probabilities


def epoch_scores(classifier: Classifier, cropper: Cropper, examples: Examples) -> dict[str, float]:
    """Validation loss and scores, over the examples or over a stream's labelled samples."""
    batches: Iterator[Batch] = _labelled_samples(classifier, cropper)
    if not cropper.framing.labels_each_sample:
        batches = iter([(examples.label, classifier.probabilities(cropper, examples))])
    confusions, losses = [], []
    for true, probabilities in batches:
        predicted, n_classes = probabilities.argmax(1), probabilities.shape[1]
        confusions.append(metrics.confusion_matrix(true, predicted, n_classes))
        losses.append(metrics.cross_entropy(true, probabilities))
    counts, scores = np.sum(confusions, axis=(1, 2)), metrics.scores(np.sum(confusions, axis=0))
    return {"val/loss": float(np.dot(losses, counts / counts.sum()))} | {
        f"val/epoch_{name}": scores[name] for name in (*metrics.SCORES, "macro_precision")
    }


def _labelled_samples(classifier: Classifier, cropper: Cropper) -> Iterator[Batch]:
    held: list[Batch] = []
    n_held = 0
    for index, recording in enumerate(cropper.recordings):
        start = 0
        for part in timeline_parts(classifier, cropper, index):
            labels, start = recording.labels[start : start + len(part)], start + len(part)
            if (is_labelled := labels != UNLABELLED).any():
                held.append((labels[is_labelled], part[is_labelled]))
                n_held += len(held[-1][0])
            if n_held >= SAMPLES_AT_ONCE:
                yield _joined(held)
                held, n_held = [], 0
    if held:
        yield _joined(held)


def _joined(batches: list[Batch]) -> Batch:
    true, probabilities = map(np.concatenate, zip(*batches, strict=True))
    return true, probabilities


# Another dataset lends as much labelled time as the run's own has, or else this much.
LEAST_BORROWED_S = 1800


@dataclass(frozen=True)
class Fitted:
    classifier: Classifier  # with the weights of the epoch that was kept
    history: History
    kept_epoch: int
    details: dict[str, Any] = field(default_factory=dict)  # of the autoencoder, and of balancing


def fit(
    spec: FitSpec,
    train: Sequence[Recording],
    val: Sequence[Recording] = (),
    callbacks: Callbacks | None = None,
) -> Fitted:
    """Train a classifier on `train`. `val` only chooses the epoch to keep, and may be empty."""
    callbacks, details = callbacks or Callbacks(), dict[str, Any]()
    torch.manual_seed(spec.seed)
    classifier = Classifier(spec.blueprint).to(spec.device)
    classifier.card = Card(profile=make_profile(train))

    def examples_of(part: str, recordings: Sequence[Recording]) -> tuple[Cropper, Examples]:
        if part == "train" and (added := _added(spec, recordings)):
            cropper = classifier.cropper([*recordings, *added])  # no other fit could share it
        else:
            cropper = callbacks.make_cropper(classifier, recordings)
        examples = frame(cropper.recordings, cropper.framing)
        return cropper, spec.choose(part, examples) if val else examples

    cropper, examples = examples_of("train", train)
    validation = examples_of("val", val) if val else None
    if spec.start:
        copy_weights(spec.start, classifier)  # with the scale that they were learnt for
    else:
        classifier.scale.fit(cropper.recordings)
    make_batches = partial(
        Batches,
        Augmenter(cropper, spec.augmentation),
        examples,
        max_examples=spec.max_examples_per_epoch,
        seed=spec.seed,
        **_balancing(spec, cropper, examples, details),
    )
    if spec.pretraining:
        recipe = replace(spec.pretraining, checkpoint="loss" if val else "last")
        batches = make_batches(batch_size=recipe.batch_size)
        history = pretrain(classifier, batches, recipe, validation, callbacks)
        details["autoencoder_epoch"] = kept = kept_epoch(history, recipe.checkpoint)
        details["autoencoder_val_mse"] = history[kept - 1].get("val/loss")

    batches = make_batches(batch_size=spec.recipe.batch_size)
    loss = _loss(spec.loss, batches, len(spec.blueprint.classes)).to(spec.device)
    validate = partial(epoch_scores, classifier, *validation) if validation else dict
    train_by = fit_estimator if isinstance(classifier.network, SelfFitting) else fit_network
    history = train_by(classifier, batches, loss, spec.recipe, validate, callbacks)
    return Fitted(classifier.eval(), history, kept_epoch(history, spec.recipe.checkpoint), details)


def _added(spec: FitSpec, train: Sequence[Recording]) -> list[Recording]:
    """Extra training recordings: other datasets', then imitations of all by other devices."""
    most_s = max(labelled_s(train), LEAST_BORROWED_S) if spec.borrowed else 0
    lent = [recording for own in spec.borrowed for recording in at_most(own, most_s)]
    copies, strength = spec.augmentation.devices, spec.augmentation.device_strength
    return [*lent, *imitations([*train, *lent], copies, strength, spec.seed)]


def _balancing(
    spec: FitSpec, cropper: Cropper, examples: Examples, details: dict[str, Any]
) -> dict[str, Any]:
    """The examples that class balancing adds, as arguments for `Batches`.

    They are made once, for both the autoencoder and the classifier.
    """
    share, method = spec.balance_share, spec.balance_method
    if not share:
        return {}
    if method == "augment":
        rng = np.random.default_rng(spec.seed)
        return {"repeated": balance.repeated_rows(examples.label, share, rng)}
    synthetic = balance.synthesise_examples(cropper, examples, share, method, spec.seed)
    classes = spec.blueprint.classes
    details["balanced_by"] = {classes[label]: used for label, used in synthetic.methods.items()}
    return {"synthetic": synthetic}


def _loss(spec: LossSpec, batches: Batches, n_classes: int) -> Loss:
    weights = None
    if spec.beta is not None or spec.weight_power:
        counts = batches.class_counts(n_classes)
        weights = class_balanced_weights(counts, spec.beta or 0.0, spec.weight_power)
    return Loss(
        gamma=spec.gamma,
        weights=weights,
        switch_epoch=spec.switch_epoch,
        label_smoothing=spec.label_smoothing,
        function=build_loss(spec.function, spec.settings) if spec.function else None,
    )
