import numpy as np
import pytest
import torch

from har.errors import DivergedError, InputError
from har.models.classifier import Blueprint, Classifier
from har.signals.augment import Augmentation
from har.signals.balance import Synthetic
from har.signals.crops import Cropper
from har.signals.framing import Framing, frame
from har.signals.frontend import Frontend, Signal
from har.training.batches import Batches
from har.training.checkpoints import CheckpointFolder
from har.training.hardware import choose_device
from har.training.lightning import fit_network
from har.training.losses import Loss
from har.training.optimizers import SCHEDULES
from har.training.recipe import Callbacks, Recipe
from tests.support import CHANNELS, recording

FRAMING = Framing("window", 8, 8)
TAKES = [recording(np.arange(160) // 80)]


def batches(augmentation=None, max_examples=None, **balancing):
    cropper = Cropper(TAKES, FRAMING, torch.device("cpu"))
    examples, augmentation = frame(TAKES, FRAMING), augmentation or Augmentation()
    return Batches(
        Signal(Frontend(CHANNELS, 50.0, cropper.framing), cropper.recordings),
        augmentation,
        examples,
        batch_size=5,
        max_examples=max_examples,
        seed=0,
        **balancing,
    )


def train(folder, val_losses, *, patience=None, loss=None, checkpoint="loss"):
    """Validation reports the given losses. Returns the weights at each epoch, and those kept."""
    torch.manual_seed(0)
    settings = {"first_units": 3, "second_units": 3}
    classifier = Classifier(
        Blueprint("lstm", settings, Frontend(CHANNELS, 50.0, FRAMING), ("a", "b"))
    )
    weights = []

    def validate():
        weights.append(classifier.network.head.bias.tolist())
        return dict.fromkeys(["val/loss", "val/epoch_accuracy"], val_losses[len(weights) - 1])

    fit_network(
        classifier,
        batches(),
        loss or Loss(),
        Recipe(0.01, 0.0, "one_cycle", len(val_losses), patience, checkpoint=checkpoint),
        validate,
        Callbacks(CheckpointFolder(folder)),
    )
    return weights, classifier.network.head.bias.tolist()


def test_an_epoch_holds_each_example_once_unchanged_and_its_stretched_copies():
    source = batches(Augmentation(copies=4, stretch=0.25))
    crops, labels = map(torch.cat, zip(*source, strict=True))
    steps = crops[:, 0, 4] - crops[:, 0, 3]
    assert len(crops) == 5 * len(source) == 100
    assert sorted(crops[steps == 1, 0, 0].tolist()) == list(range(0, 160, 8))
    assert 1 / 1.25 <= steps.min() < 0.9 < 1.2 < steps.max() <= 1 / 0.75
    assert torch.equal(labels, (crops[:, 0, 4] // 80).long())
    assert len(batches(Augmentation(copies=4), max_examples=12)) == 2


def test_balancing_adds_changed_or_synthetic_examples_and_leaves_the_real_ones():
    repeated = batches(Augmentation(jitter=0.1), repeated=np.zeros(5, int))
    made = batches(synthetic=Synthetic(np.full((5, 6, 8), -0.5, np.float32), np.ones(5, int), {}))
    for source, label in ((repeated, 0), (made, 1)):
        crops, labels = map(torch.cat, zip(*source, strict=True))
        is_real = (crops == crops.round()).flatten(1).all(dim=1)
        assert sorted(crops[is_real, 0, 0].tolist()) == list(range(0, 160, 8))
        assert labels[~is_real].tolist() == [label] * 5
        assert source.class_counts(2).tolist() == labels.bincount().tolist()


def test_an_epoch_depends_on_its_number_alone():
    def draw(source, epoch):
        source.start_epoch(epoch)
        return torch.cat([crops for crops, _ in source]).tolist(), torch.rand(1).item()

    source = batches()
    first, second = draw(source, 0), draw(source, 1)
    assert first[0] != second[0]
    assert first[1] != second[1]
    assert draw(batches(), 1) == second


def test_the_best_epoch_is_kept_and_the_last_is_saved(tmp_path):
    weights, kept = train(tmp_path, [3.0, 1.0, 2.0, 1.0])
    assert kept == weights[1] != weights[3]
    last = torch.load(tmp_path / "last.ckpt", weights_only=True)
    assert last["state_dict"]["classifier.network.head.bias"].tolist() == weights[3]


def test_the_checkpoint_rule_picks_the_weights_and_starts_the_patience(tmp_path):
    weights, kept = train(tmp_path, [0.2, 0.9, 0.1, 0.0, 1.0], patience=2, checkpoint="accuracy")
    assert (len(weights), kept) == (4, weights[1])


def test_a_fit_that_stopped_early_does_not_train_on(tmp_path):
    losses = [1.0, 2.0, 2.0, 0.0, 0.0]
    weights, kept = train(tmp_path, losses, patience=2)
    assert len(weights) == 3
    assert train(tmp_path, losses, patience=2) == ([], kept)


def test_the_switch_changes_training_from_its_epoch_and_restarts_patience(tmp_path):
    losses = [1.0] + [2.0] * 7
    plain, _ = train(tmp_path / "plain", losses)
    switched, _ = train(
        tmp_path / "switched", losses, patience=2, loss=Loss(gamma=2, switch_epoch=3)
    )
    assert len(switched) == 5
    assert switched[:3] == plain[:3]
    assert switched[3] != plain[3]


def test_a_damaged_checkpoint_starts_the_fit_again(tmp_path, caplog):
    first = train(tmp_path, [2.0, 1.0])
    (tmp_path / "last.ckpt").write_bytes((tmp_path / "last.ckpt").read_bytes()[:500])
    assert train(tmp_path, [2.0, 1.0]) == first
    assert "damaged" in caplog.text


def test_nan_ends_the_fit_with_advice(tmp_path):
    with pytest.raises(DivergedError, match=r"epoch 2. Lower optimizer.lr"):
        train(tmp_path, [1.0, float("nan"), 1.0])


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("one_cycle", {0: 0.04, 0.1: 0.52, 0.2: 1, 0.6: 0.5, 1: 0}),
        ("cosine", {0: 1, 0.5: 0.5, 1: 0}),
        ("step", {0.49: 1, 0.5: 0.1, 0.8: 0.01}),
        ("exponential", {0: 1, 0.5: 0.1, 1: 0.01}),
    ],
)
def test_schedules_worked_by_hand(name, rates):
    assert {progress: SCHEDULES[name](progress) for progress in rates} == pytest.approx(rates)


def test_a_gpu_is_used_without_a_setting(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    for is_there, expected in [(True, "cuda"), (False, "cpu")]:
        monkeypatch.setattr(torch.cuda, "is_available", lambda is_there=is_there: is_there)
        assert choose_device("auto").type == expected
    with pytest.raises(InputError, match="no such GPU"):
        choose_device("cuda")
