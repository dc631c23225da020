import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from har.recording import device_channels
from har.signals.augment import draw_stretch, rotate
from har.signals.scale import Scale
from tests.support import CHANNELS, recording

ALL = np.ones(200, bool)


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
