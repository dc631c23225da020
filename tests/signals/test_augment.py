import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from har.data.recording import device_channels
from har.signals.augment import (
    Augmentation,
    Augmenter,
    draw_stretch,
    mirror,
    permuted_steps,
    rotate,
    warped_clock,
)
from har.signals.crops import Cropper
from har.signals.framing import Framing, frame
from har.signals.scale import Scale, channel_statistics
from tests.support import CHANNELS, recording

ALL = np.ones(200, bool)
WINDOWS, STREAM = Framing("window", 32, 32), Framing("stream", 32, 32)
STRENGTHS = {
    "stretch": 0.2,
    "time_warp": 0.2,
    "permutation": 8,
    "rotation": 30,
    "scaling": 0.1,
    "magnitude_warp": 0.2,
    "jitter": 0.05,
}


def test_stretch_fills_its_limit_and_spares_the_originals():
    changed = np.arange(2000) % 2 == 1
    factors = draw_stretch(np.random.default_rng(0), 0.25, changed)
    assert (factors[~changed] == 1).all()
    assert 0.75 <= factors.min() < 0.76
    assert 1.24 < factors.max() <= 1.25


@given(st.integers(0, 1000), st.floats(5, 170))
def test_rotation_keeps_magnitudes_and_its_limit(seed, max_deg):
    vectors = torch.randn(200, 6, 5, generator=torch.Generator().manual_seed(seed))
    turned = rotate(vectors, CHANNELS, np.random.default_rng(seed), max_deg, ALL)
    before, after = vectors.view(200, 2, 3, 5), turned.view(200, 2, 3, 5)
    torch.testing.assert_close(after.norm(dim=2), before.norm(dim=2))
    widest = torch.cosine_similarity(before, after, dim=2).min().acos().rad2deg()
    assert 0.8 * max_deg < widest < max_deg + 0.1


def test_a_device_turns_as_one_and_triads_are_found_by_name():
    channels = CHANNELS + device_channels("wrist", "acc")
    crops = torch.randn(200, 3, 1).repeat(1, 3, 4)
    order = [8, 0, 4, 7, 1, 3, 6, 2, 5]
    shuffled = [channels[index] for index in order]
    turned = rotate(crops[:, order], shuffled, np.random.default_rng(0), 90, ALL)
    acc, gyro, wrist = turned[:, np.argsort(order)].split(3, dim=1)
    torch.testing.assert_close(acc, gyro)
    torch.testing.assert_close(acc[..., 0], acc[..., 3])
    torch.testing.assert_close(acc.norm(dim=1), crops[:, :3].norm(dim=1))
    assert not torch.allclose(acc, wrist)


def test_scale_pools_recordings_and_survives_a_dead_channel():
    signal = np.random.default_rng(0).normal(9, 3, (100, 6))
    signal[:, 5] = 2
    scale = Scale(6)
    scale.fit([recording([0] * 30, signal[:30]), recording([0] * 70, signal[30:])])
    scaled = scale(torch.tensor(signal).T[None])[0].numpy()
    np.testing.assert_allclose(scaled.mean(axis=1), 0, atol=1e-5)
    np.testing.assert_allclose(scaled.std(axis=1), [1, 1, 1, 1, 1, 0], atol=1e-5)


def cut(augmentation, takes, framing=WINDOWS, seed=0, **options):
    """The changed crops, the plain ones, and the changed ones' targets."""
    cropper, examples = (
        Cropper(takes, framing, torch.device("cpu"), **options),
        frame(takes, framing),
    )
    changed = np.ones(len(examples), bool)
    crops, targets = Augmenter(cropper, augmentation).cut(
        examples, changed, np.random.default_rng(seed)
    )
    return crops, cropper.cut(examples, 0.0), targets


def noise(labels, seed=0, subject="1"):
    return recording(labels, np.random.default_rng(seed).normal(3, 2, (len(labels), 6)), subject)


@pytest.mark.parametrize(("change", "strength"), STRENGTHS.items())
def test_each_change_alters_all_examples_but_those_of_exempt_classes(change, strength):
    augmentation = Augmentation(**{change: strength}, exempt={change: [1]})
    crops, plain, labels = cut(augmentation, [noise(np.arange(640) // 32 % 2)])
    assert (crops != plain).flatten(1).any(dim=1).tolist() == (labels == 0).tolist()


def test_an_exempt_class_spares_every_stream_window_that_holds_it():
    labels = np.r_[np.zeros(63), 1]
    crops, plain, _ = cut(Augmentation(jitter=1, exempt={"jitter": [1]}), [noise(labels)], STREAM)
    assert (crops != plain).flatten(1).any(dim=1).tolist() == [True, False]


@given(st.integers(0, 1000), st.integers(2, 8), st.sampled_from([0.3, 1.0]))
def test_permutation_moves_whole_pieces_inside_the_window(seed, pieces, shortest):
    orders = permuted_steps(np.random.default_rng(seed), 128, pieces, shortest, ALL)
    assert (np.sort(orders) == np.arange(128)).all()
    runs = [np.diff(np.r_[-1, np.flatnonzero(np.diff(order) != 1), 127]) for order in orders]
    assert max(map(len, runs)) == pieces
    assert min(map(min, runs)) >= int(shortest * 128 / pieces)


@given(st.integers(0, 1000), st.floats(0.05, 2))
def test_warped_time_runs_forward_between_the_same_ends(seed, sigma):
    clocks = warped_clock(np.random.default_rng(seed), 50, sigma, ALL)
    assert (np.diff(clocks) > 0).all()
    np.testing.assert_allclose(clocks[:, [0, -1]], [[0, 49]] * 200)


@given(st.integers(0, 1000))
def test_a_streams_labels_and_all_channels_move_together(seed):
    labels = np.random.default_rng(seed).integers(-1, 3, 200)
    everything = Augmentation(stretch=0.25, time_warp=0.3, permutation=3)
    crops, _, targets = cut(everything, [recording(labels)], STREAM, seed)
    assert (crops == crops[:, :1]).all()
    is_inside = ((crops[:, 0] > 0) & (crops[:, 0] < 199)).numpy()  # a held end has no label
    is_right = labels[crops[:, 0].round().long()] == targets
    assert is_right[is_inside].mean() > 0.99  # but for exact halves


def test_amplitudes_and_noise_have_the_asked_strength():
    takes = [recording([0] * 6400, noise([0] * 6400).signal * np.arange(1, 7))]
    crops, plain, _ = cut(Augmentation(jitter=0.05), takes)
    np.testing.assert_allclose((crops - plain).std(dim=(0, 2)), 0.1 * np.arange(1, 7), rtol=0.05)
    factors = torch.div(*cut(Augmentation(scaling=0.1), takes)[:2]).log()
    assert factors.std(dim=2).max() < 1e-5
    assert factors.std() == pytest.approx(0.1, rel=0.1)
    curves = torch.div(*cut(Augmentation(magnitude_warp=0.2), takes)[:2]).log()
    assert curves[..., 0].std() == pytest.approx(0.2, rel=0.1)
    assert curves.diff(n=2).std() < 0.5 * curves.diff().std()  # noise would give 1.7 times


def test_each_subject_is_scaled_by_all_their_own_recordings_after_rotation():
    takes = [noise([0] * 64, 0, "1"), noise([0] * 64, 1, "2"), recording([0] * 64, subject="1")]
    turned, plain, _ = cut(Augmentation(rotation=90), takes, scale_by_subject=True)
    for rows in ([0, 1, 4, 5], [2, 3]):
        std, mean = torch.std_mean(plain[rows], dim=(0, 2), correction=0)
        np.testing.assert_allclose([mean, std], [[0] * 6, [1] * 6], atol=1e-5)
    mean, std = (statistic[:, None] for statistic in channel_statistics(takes[1:2]))
    sizes = [(crops[2:4] * std + mean)[:, :3].norm(dim=1) for crops in (turned, plain)]
    torch.testing.assert_close(*sizes)


@pytest.mark.parametrize("by", ["training", "example"])
def test_scaling_reaches_the_asked_deviation(by):
    take, scale = noise([0] * 50), Scale(6, by, 0.5)
    scale.fit([take])
    crops = torch.tensor(take.signal).T[None]
    np.testing.assert_allclose(scale(crops)[0].std(dim=1, correction=0), 0.5, atol=1e-5)
    assert torch.allclose(scale(crops), scale(2 * crops + 1), atol=1e-5) == (by == "example")
    assert Scale(6, "example")(torch.full((1, 6, 50), 9.81)).abs().max() < 1e-5


def test_padding_stays_zero_and_the_segment_comes_first():
    takes, padded = [noise([-1] * 5 + [0] * 10 + [-1] * 30)], Framing("segment", 20, 10, "zeros")
    crops, plain, _ = cut(Augmentation(jitter=0.5), takes, padded)
    np.testing.assert_array_equal(plain[0, :, :10].T, takes[0].signal[5:15])
    assert crops[0].any(dim=0).tolist() == [True] * 10 + [False] * 10


@pytest.mark.parametrize("axis", ["x", "y", "z", "any"])
def test_a_mirrored_gyroscope_still_explains_how_mirrored_gravity_turns(axis):
    """Gravity changes by its cross product with the rate of turn, in the mirror as well."""
    gravity, turn = torch.randn(2, 12, 3, 5, generator=torch.Generator().manual_seed(0))
    change, changed = torch.linalg.cross(gravity, turn, dim=1), np.arange(12) > 0
    channels = device_channels("wrist", "acc", "gyro", "linear_acc")
    crops = torch.cat([gravity, turn, change], dim=1)
    seen = mirror(crops, channels, np.random.default_rng(0), axis, changed)
    torch.testing.assert_close(torch.linalg.cross(seen[:, :3], seen[:, 3:6], dim=1), seen[:, 6:])
    flipped = (seen[:, :3, 0] != gravity[..., 0]).numpy()
    assert flipped.sum(axis=1).tolist() == changed.tolist()
    assert flipped.any(axis=0).tolist() == [axis in (name, "any") for name in "xyz"]
