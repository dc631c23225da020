"""The signal code, held to physics."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt
from scipy.spatial.transform import Rotation

from har.data.recording import STANDARD_GRAVITY, attitude_channels, device_channels
from har.datasets.loading import load_dataset
from har.errors import InputError
from har.signals.gravity import LowPass
from har.signals.preprocess import Preprocessing
from har.signals.resample import between_samples, nearest_samples, resample
from tests.support import CHANNELS, recording

SEEDS = st.integers(0, 10_000)
RATES = st.sampled_from([20.0, 25.0, 50.0, 59.3, 100.0, 102.4])
SECONDS = np.arange(1500) / 50


def walk(seed):
    """(time, sensor, axis), with x forward, y to the side and z up."""
    phase = 2 * np.pi * 2 * SECONDS
    acc = np.column_stack([2 * np.cos(phase), 0.5 * np.sin(phase / 2), 3 * np.sin(phase)])
    noise = np.random.default_rng(seed).normal(0, 0.1, (len(SECONDS), 2, 3))
    return np.stack([acc + np.array([0, 0, STANDARD_GRAVITY]), 0.2 * acc[:, ::-1]], axis=1) + noise


def worn(vectors, seed):
    turned = vectors @ Rotation.random(rng=seed).as_matrix()
    return recording([0] * len(turned), turned.reshape(len(turned), -1))


def prepared(take, rate_hz=50.0, **steps):
    steps = Preprocessing(**steps)
    inputs = steps.inputs(take.channels)
    result = steps.apply(take, inputs, rate_hz)
    assert result.channels == steps.outputs(inputs, rate_hz)
    return result


def part(take, sensor):
    return take.signal[:, [channel.sensor == sensor for channel in take.channels]]


@given(SEEDS)
def test_components_sum_to_the_whole(seed):
    take = worn(walk(seed), seed)
    pairs = {
        "linear_gravity": ("linear_acc", "gravity"),
        "vertical_horizontal": ("vertical_acc", "horizontal_acc"),
    }
    for components, (first, second) in pairs.items():
        split = prepared(take, components=components)
        np.testing.assert_allclose(
            part(split, first) + part(split, second), part(take, "acc"), atol=1e-5
        )
        np.testing.assert_array_equal(part(split, "gyro"), part(take, "gyro"))
    assert np.abs((part(split, first) * part(split, second)).sum(axis=1)).max() < 1e-3


@given(SEEDS)
def test_vertical_and_horizontal_parts_do_not_change_when_the_device_is_turned(seed):
    takes = [worn(walk(seed), seed + turn) for turn in range(2)]
    first, second = (prepared(take, components="invariant").signal for take in takes)
    np.testing.assert_allclose(first, second, atol=1e-4)
    np.testing.assert_allclose(first[100:-100, 0], walk(seed)[100:-100, 0, 2], atol=0.05)
    np.testing.assert_allclose(
        np.hypot(*first[:, :2].T), np.linalg.norm(walk(seed)[:, 0], axis=1), atol=1e-4
    )
    vectors = prepared(takes[0], components="vertical_horizontal")
    sizes = [np.linalg.norm(part(vectors, f"{p}_acc"), axis=1) for p in ("vertical", "horizontal")]
    np.testing.assert_allclose(np.column_stack(sizes), second[:, :2], atol=1e-4)


@given(SEEDS)
def test_the_heading_frame_finds_forward_side_and_up_however_the_device_is_worn(seed):
    first, second = (prepared(worn(walk(seed), seed + i), frame="heading").signal for i in (0, 1))
    np.testing.assert_allclose(first, second, atol=1e-3)
    np.testing.assert_allclose(first[100:-100], walk(seed).reshape(-1, 6)[100:-100], atol=0.15)


@given(SEEDS)
def test_the_body_frame_undoes_a_device_that_keeps_turning(seed):
    attitude = Rotation.random(len(SECONDS), rng=seed).as_matrix()
    measured = np.einsum("tji,tsj->tsi", attitude, walk(seed))
    signal = np.hstack([attitude.reshape(-1, 9), measured.reshape(-1, 6)])
    take = recording([0] * len(signal), signal, channels=attitude_channels("waist") + CHANNELS)
    body = prepared(take, frame="body")
    np.testing.assert_allclose(body.signal, walk(seed).reshape(-1, 6), atol=1e-4)
    assert body.channels == prepared(take).channels == CHANNELS


def test_each_device_gets_its_own_gravity():
    channels = CHANNELS + device_channels("wrist", "acc", "gyro")
    signal = np.hstack([worn(walk(0), turn).signal for turn in (1, 2)])
    both = prepared(recording([0] * len(signal), signal, channels=channels), components="invariant")
    np.testing.assert_allclose(*np.hsplit(both.signal, 2), atol=1e-4)
    assert str(both.channels[4]) == "wrist_acc_vertical"


@given(SEEDS, st.integers(1, 6))
def test_gravity_is_scipys_butterworth_and_reads_a_bounded_stretch(seed, order):
    low_pass = LowPass(50.0, 0.3, order)
    signal = np.random.default_rng(seed).normal(5, 3, (3 * low_pass.reach, 3))
    middle = slice(low_pass.reach, -low_pass.reach)
    reference = sosfiltfilt(butter(order, 0.3, fs=50, output="sos"), signal, axis=0)
    np.testing.assert_allclose(low_pass(signal)[middle], reference[middle], atol=2e-3)
    later = np.vstack([signal, np.full((500, 3), 1e3)])
    np.testing.assert_allclose(
        low_pass(later)[: middle.stop - 500], low_pass(signal)[: middle.stop]
    )


@pytest.mark.parametrize("steps", [{"frame": "heading"}, {"components": "vertical_horizontal"}])
@pytest.mark.parametrize("n_samples", [1, 2, 30])
def test_short_and_dead_recordings_stay_finite(steps, n_samples):
    dead = recording([0] * n_samples, np.zeros((n_samples, 6)))
    assert not prepared(dead, 20.0, **steps).signal.any()


def test_what_the_channels_cannot_give_is_refused():
    with pytest.raises(InputError, match="needs the x, y and z"):
        Preprocessing(components="linear").inputs(CHANNELS[:5])


@given(RATES, RATES, st.floats(0.02, 0.8))
def test_resampling_keeps_slow_movements_and_gravity_in_place(from_hz, to_hz, share):
    def movement(n_samples, rate_hz):
        hz = share * min(from_hz, to_hz) / 2
        return STANDARD_GRAVITY + np.sin(2 * np.pi * hz * np.arange(n_samples) / rate_hz)[:, None]

    result = resample(movement(1000, from_hz), from_hz, to_hz)
    assert (len(result) - 1) / to_hz <= 999 / from_hz + 1e-9 < len(result) / to_hz
    inside = slice(len(result) // 4, -len(result) // 4)
    np.testing.assert_allclose(result[inside], movement(len(result), to_hz)[inside], atol=5e-3)


@given(st.sampled_from([20.0, 25.0, 50.0]), st.floats(1.0, 1.99))
def test_resampling_lets_nothing_above_the_new_nyquist_frequency_fold_back(to_hz, share):
    fast = np.cos(2 * np.pi * share * to_hz / 2 * np.arange(2000) / 100)[:, None]
    assert np.abs(resample(fast, 100.0, to_hz)[40:-40]).max() < 1e-3


@given(RATES)
def test_labels_keep_their_time_there_and_back(rate_hz):
    take = dataclasses.replace(worn(walk(0), 0), labels=(SECONDS // 10).astype(np.int16))
    labels = prepared(take, rate_hz).labels
    assert len(labels) == len(prepared(take, rate_hz, components="linear"))
    assert np.argmax(labels == 2) / rate_hz == pytest.approx(20, abs=1 / min(rate_hz, 50))
    back = labels[nearest_samples(len(labels), rate_hz, 50.0, len(take))]
    assert (back != take.labels).sum() <= 2


def test_real_walking_has_gravity_up_and_moves_more_forward_than_sideways(real_sbhar):
    take = load_dataset("sbhar", path=real_sbhar).recordings[0]
    acc = part(prepared(take, frame="heading"), "acc")[take.labels == 0]
    np.testing.assert_allclose(acc.mean(axis=0), [0, 0, STANDARD_GRAVITY], atol=0.4)
    assert acc[:, 0].std() > 1.1 * acc[:, 1].std()


def test_the_rows_between_samples_are_those_of_resampling():
    signal = np.random.default_rng(0).normal(9, 1, (300, 3)).astype(np.float32)
    fine = resample(signal, 1, 4)
    np.testing.assert_allclose(between_samples(signal, 4), [fine[at::4] for at in (1, 2, 3)], 1e-6)
