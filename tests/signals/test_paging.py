import errno
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest
import torch

from har.data import paging, store
from har.data.recording import Dataset, attitude_channels, label_runs, sliced_label_runs
from har.errors import HarError
from har.signals import balance, preprocess
from har.signals.augment import Augmentation, Augmenter
from har.signals.crops import Cropper
from har.signals.framing import Framing, frame, sample_counts
from har.signals.preprocess import Preprocessing, labels_at
from har.signals.profile import make_profile
from har.signals.resample import nearest_samples
from har.signals.scale import channel_statistics
from har.signals.splice import splice_person
from tests.support import CHANNELS, recording

CPU = torch.device("cpu")


@pytest.fixture
def shrink(monkeypatch):
    """After a call, a few thousand samples count as a large study."""

    def apply():
        monkeypatch.setattr(paging, "SLICE_SAMPLES", 1000)
        monkeypatch.setattr(paging, "LARGE_BYTES", 1000)
        monkeypatch.setattr(preprocess, "WORKING_SAMPLES", 700)

    return apply


def study(channels=CHANNELS):
    rng = np.random.default_rng(0)
    return [
        recording(
            np.repeat(rng.integers(-1, 3, 20), 450)[:n],
            rng.normal(3, 1, (n, len(channels))),
            subject,
            channels,
        )
        for subject, n in [("1", 5003), ("2", 40), ("1", 8000), ("2", 3001)]
    ]


def test_slices_cover_each_sample_once():
    assert list(paging.slices(0)) == []
    assert list(paging.slices(2**20 + 1)) == [slice(0, 2**20), slice(2**20, 2**20 + 1)]
    assert list(paging.slices(14, 3, size=7)) == [slice(0, 6), slice(6, 12), slice(12, 14)]


@pytest.mark.skipif(sys.platform != "linux", reason="others count resident pages otherwise")
def test_released_pages_leave_memory_and_can_be_read_again():
    (array,) = paging.join(([np.ones(2**20)] for _ in range(8)), on_disk=True)
    assert array.sum() == 2**23
    before = psutil.Process().memory_info().rss
    paging.release(array[5:])
    assert before - psutil.Process().memory_info().rss > 0.9 * array.nbytes
    assert array.sum() == 2**23


@pytest.mark.parametrize("mode", ["c", "r+"])
def test_releasing_keeps_edits_even_through_a_read_only_view(tmp_path, mode):
    np.zeros(10_000).tofile(tmp_path / "array")
    array = np.asarray(np.memmap(tmp_path / "array", np.float64, mode))
    array[:] = 7
    array.flags.writeable = False
    paging.release(array)
    assert (array == 7).all()


@pytest.mark.parametrize("held_bytes", [0, 30, np.inf])
def test_a_spool_gives_back_arrays_of_any_type_and_order(held_bytes):
    arrays = [
        np.arange(3, dtype=np.int16),
        np.arange(6.0).reshape(2, 3).T,
        np.zeros((0, 3)),
        -np.ones(9),
    ]
    fetchers = list(map(paging.Spool(held_bytes=held_bytes).keep, arrays))
    for array, fetch in zip(arrays, fetchers, strict=True):
        np.testing.assert_array_equal(fetch(), array, strict=True)
        assert fetch().flags.aligned


def test_a_full_disk_is_named_with_the_way_out(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(paging.tempfile, "TemporaryFile", full)
    with pytest.raises(HarError, match=r"No space left on device\). Set TMPDIR"):
        paging.join([[np.ones(3)]], on_disk=True)


def test_only_a_large_study_is_mapped_read_only(tmp_path, shrink):
    dataset = Dataset("study", ("a", "b", "c"), tuple(study()))
    store.write(tmp_path / "small", dataset)
    assert store.read(tmp_path / "small").recordings[0].signal.flags.writeable
    shrink()
    store.write(tmp_path / "large", dataset)
    large = store.read(tmp_path / "large", verify=True)
    assert not large.recordings[0].signal.flags.writeable
    assert large.fingerprint() == dataset.fingerprint()


@pytest.mark.parametrize(
    "framing", [Framing("stream", 300, 7), Framing("window", 64, 90), Framing("segment", 500, 50)]
)
def test_paged_examples_and_crops_equal_joined_ones(framing, shrink):
    recordings = study()
    changes = Augmentation(stretch=0.2, rotation=20, splice=0.5 * framing.labels_each_sample)

    def cut():
        cropper, examples = Cropper(recordings, framing, CPU), frame(recordings, framing)
        changed, rng = np.arange(len(examples)) % 2 > 0, np.random.default_rng(0)
        crops, targets = Augmenter(cropper, changes).cut(examples, changed, rng)
        return cropper.is_paged, [*vars(examples).values(), crops, targets, cropper.span(2, 5, 99)]

    was_paged, expected = cut()
    shrink()
    is_paged, found = cut()
    assert (was_paged, is_paged) == (False, True)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


def test_statistics_runs_and_splices_in_slices_equal_whole_ones(shrink):
    recordings = study()

    def summarise():
        spliced = splice_person(recordings, [0, 1], np.random.default_rng(0))
        arrays = spliced.recording.signal, spliced.recording.labels, spliced.source
        others = *channel_statistics(recordings), labels_at(recordings[0], 33)
        return make_profile(recordings), [*arrays, *others]

    profile, expected = summarise()
    shrink()
    sliced_profile, found = summarise()
    assert sliced_profile == profile
    assert not found[0].flags.writeable
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)
    for labels in (recordings[2].labels, np.zeros(2000, np.int16), np.zeros(0, np.int16)):
        np.testing.assert_array_equal(sliced_label_runs(labels), label_runs(labels))


@pytest.mark.parametrize("rate_hz", [50.0, 20.0, 33.0, 100.0])
@pytest.mark.parametrize(
    "steps",
    [
        Preprocessing(),
        Preprocessing(components="motion"),
        Preprocessing("body", "linear_gravity"),
        Preprocessing("heading", cutoff_hz=1),
    ],
)
def test_preprocessing_in_slices_equals_one_pass(steps, rate_hz, shrink):
    recordings = study(CHANNELS + attitude_channels("waist"))
    inputs = steps.inputs(recordings[0].channels)
    expected = [steps.apply(r, inputs, rate_hz) for r in recordings]
    shrink()
    found = preprocess.prepare(recordings, steps, inputs, rate_hz)
    for one, other in zip(found, expected, strict=True):
        assert not one.signal.flags.writeable
        assert (one.channels, one.rate_hz, one.subject) == (other.channels, rate_hz, other.subject)
        np.testing.assert_allclose(one.signal, other.signal, rtol=2e-7, atol=1e-9)
        np.testing.assert_array_equal(one.labels, other.labels)


def test_a_recording_that_needs_no_preprocessing_is_not_copied(shrink):
    shrink()
    ready, slower = study()[0], replace(study()[2], rate_hz=25.0)
    first, second = preprocess.prepare([ready, slower], Preprocessing(), CHANNELS, 50.0)
    assert first.signal is ready.signal
    assert len(second) == 15_999


def test_sample_counts_equal_those_of_a_streams_targets():
    recordings, framing = study(), Framing("stream", 300, 70)
    cropper, examples = Cropper(recordings, framing, CPU), frame(recordings, framing)
    examples = examples[np.random.default_rng(0).integers(len(examples), size=500)]
    targets = cropper.targets(examples, cropper.times(examples, 0.0))
    expected = np.bincount(targets[targets >= 0], minlength=4)
    assert sample_counts(recordings, examples, 4).tolist() == expected.tolist()


def test_nearest_samples_of_a_range():
    assert nearest_samples(5, 10, 30, 15, start=10).tolist() == [3, 4, 4, 4, 4]


@pytest.mark.parametrize("method", ["smote", "adasyn"])
def test_a_large_study_is_balanced_in_rounds(method, shrink, monkeypatch):
    shrink()
    monkeypatch.setattr(balance, "POOL_VALUES", 20 * 10 * 6)
    labels = np.repeat([0, 1, 2], [1000, 300, 10])
    signal = 10 * labels[:, None] + np.random.default_rng(0).random((len(labels), 6))
    recordings, framing = [recording(labels, signal)], Framing("window", 10, 10)
    cropper, examples = Cropper(recordings, framing, CPU), frame(recordings, framing)
    made = balance.synthesise_examples(cropper, examples, 1.0, method, seed=0)
    assert np.bincount(made.labels).tolist() == [0, 70, 99]
    assert made.methods == {1: "smote", 2: "repetition"}
    assert (made.take(np.arange(169)) // 10 == made.labels[:, None, None]).all()
    assert not len(balance.synthesise_examples(cropper, examples, 0.01, method, seed=0).crops)
