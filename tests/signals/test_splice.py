import numpy as np
import pytest
import torch

from har.data.recording import attitude_channels, label_runs
from har.evaluation.scoring import worn_otherwise
from har.signals.augment import Augmentation, Augmenter
from har.signals.crops import Cropper
from har.signals.framing import Framing, frame
from har.signals.preprocess import Preprocessing
from har.signals.splice import splice_person, sustained_classes
from tests.support import CHANNELS, recording

SCRIPT = np.repeat([0, 3, 1, -1, 2, 3, 0], [2000, 150, 1700, 300, 900, 180, 200])


def test_the_test_splice_holds_each_sustained_sample_once_in_another_order():
    person = recording(SCRIPT)
    assert sustained_classes([person]) == [0, 1, 2]
    spliced = splice_person([person], [0, 1, 2], np.random.default_rng(0))
    labels, (_, sample) = spliced.recording.labels, spliced.source.T
    scored = labels >= 0
    assert np.array_equal(spliced.recording.signal[scored, 0], sample[scored])
    assert np.array_equal(SCRIPT[sample[scored]], labels[scored])
    assert len(set(sample[scored])) == scored.sum()
    runs = label_runs(labels)
    lengths = runs[:, 1] - runs[:, 0]
    assert set(lengths[runs[:, 2] < 0]) == {25}
    pieces = lengths[runs[:, 2] >= 0] + 50
    assert 250 <= pieces.min() <= pieces.max() <= 750
    assert pieces.sum() == 2000 + 1700 + 900
    assert (np.diff(sample[scored]) < 0).sum() >= 2
    fade = spliced.recording.signal[runs[2, 0] : runs[2, 1], 0]
    assert np.ptp(np.sign(np.diff(fade))) == 0


def test_training_splices_join_one_persons_activities_with_their_labels():
    files = [(person, label) for person in (1, 2) for label in (0, 1, 2)]
    recordings = [
        recording([label] * 1500, np.tile([label, 10 * person, 0, 0, 0, 0], (1500, 1)), str(person))
        for person, label in files
    ]
    framing = Framing("stream", 1000, 100)
    augmenter = Augmenter(Cropper(recordings, framing, torch.device("cpu")), Augmentation(splice=1))
    examples, rng = frame(recordings, framing), np.random.default_rng(0)
    changed = np.arange(len(examples)) % 4 > 0
    crops, targets = augmenter.cut(examples, changed, rng)
    is_pure = (crops[:, 0] % 1 == 0).numpy()
    assert (crops[:, 0].numpy() == targets)[is_pure].mean() > 0.999
    assert 0.8 < is_pure.mean() < 1
    np.testing.assert_allclose(crops[:, 1].std(dim=1), 0, atol=1e-5)
    assert (np.ptp(targets, axis=1) > 0)[changed].mean() > 0.7
    assert not np.ptp(targets[~changed], axis=1).any()


def test_a_stream_shorter_than_its_window_is_one_example_with_no_label_past_its_ends():
    short, framing = [recording([1] * 30)], Framing("stream", 100, 50)
    cropper, examples = Cropper(short, framing, torch.device("cpu")), frame(short, framing)
    targets = cropper.targets(examples, cropper.times(examples, 0.5))
    assert np.bincount(targets[0] + 1).tolist() == [70, 0, 30]


@pytest.mark.parametrize("steps", [Preprocessing(components="motion"), Preprocessing("body")])
def test_turning_the_device_changes_its_axes_but_not_these(steps):
    channels = CHANNELS + attitude_channels("waist")
    rng = np.random.default_rng(0)
    signal = np.c_[
        rng.normal([0, 9.8, 0, 0, 0, 0], 1, (500, 6)), np.tile(np.eye(3).ravel(), (500, 1))
    ]
    worn = recording([0] * 500, signal, channels=channels)
    (other,) = worn_otherwise([worn])
    assert np.abs(other.signal - worn.signal)[:, :3].mean() > 1
    before, after = (steps.apply(r, steps.inputs(channels), 50).signal for r in (worn, other))
    np.testing.assert_allclose(after, before, atol=1e-3)
