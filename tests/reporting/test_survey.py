import weakref
from itertools import pairwise

import numpy as np
import pytest

from har.data.copies import Marks
from har.data.recording import Piece
from har.reporting.audit import checks
from har.reporting.audit.clock import Clock
from har.reporting.audit.survey import SurveyedTake, survey
from tests.support import CHANNELS

SOURCE = SurveyedTake("ann", "ann.csv", 50.0, CHANNELS, Clock(), list)


def piece(start_s, signal, labels=None):
    labels = np.zeros(len(signal)) if labels is None else labels
    return Piece(start_s, signal, labels.astype(np.int16))


def noise(n_samples):
    return np.random.default_rng(0).normal(size=(n_samples, 6)).astype(np.float32)


@pytest.mark.parametrize("cuts", [[], [1, 2, 33, 1100, 1249, 1250, 2005, 2999]])
def test_pieces_that_continue_each_other_are_surveyed_as_one(cuts):
    signal, labels = noise(3000), np.repeat([0, -1, 1], [1000, 500, 1500])
    signal[1000:1250, :3] = signal[1000, :3]  # exactly 5 s
    signal[1500:1749, :3] = signal[1500, :3]  # a sample short of that
    signal[2700:, 3:] = 0
    signal[10:20, 0], signal[2000:2010, 0] = 15, -20
    pieces = (piece(100 + a / 50, signal[a:b], labels[a:b]) for a, b in pairwise([0, *cuts, 3000]))
    found = survey(SOURCE, pieces, Marks())
    assert len(found.stretches) == 1
    assert found.span == pytest.approx((100, 160))
    assert found.class_samples == {0: 1000, -1: 500, 1: 1500}
    blocks = signal.reshape(30, 100, 6)
    np.testing.assert_allclose(found.blocks.means, blocks.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(found.blocks.variances, blocks.var(axis=1), atol=1e-3)
    lengths = np.linalg.norm(blocks[..., :3], axis=2).mean(axis=1)
    np.testing.assert_allclose(found.lengths.means[:, 0], lengths, atol=1e-5)
    np.testing.assert_allclose(found.block_spans[:, 0], np.arange(100, 160, 2))
    assert found.block_labels.tolist() == labels[50::100].tolist()
    np.testing.assert_allclose(found.frozen["waist acc"], [[120, 125]])
    np.testing.assert_allclose(found.frozen["waist gyro"], [[154, 160]])
    peak = found.peaks[CHANNELS[0]]
    assert (peak.value, peak.n_samples) == (20, 10)


def test_a_gap_ends_a_frozen_run_and_a_dead_stretch_has_its_times():
    signal = noise(1500)
    signal[350:650] = signal[350]
    signal[1000:, 4] = 0
    pieces = [piece(0, signal[:500]), piece(70, signal[500:1000]), piece(90, signal[1000:])]
    found = survey(SOURCE, pieces, Marks())
    assert found.gaps.tolist() == [[10, 70], [80, 90]]
    assert not found.frozen
    assert [finding.text for finding in checks.dead_channels([found])] == [
        "ann.csv: waist_gyro_y never changes at 90 to 100 s."
    ]


def test_a_sensor_that_never_changes_is_dead_and_not_frozen():
    found = [survey(SOURCE, [piece(0.1, noise(500) * [1, 1, 1, 0, 0, 0])], Marks())]
    assert not list(checks.frozen_sensors(found))
    assert len(list(checks.dead_channels(found))) == 1


@pytest.mark.parametrize(("movement", "n_found"), [(0.05, 0), (3, 1), (0, 2)])
def test_a_coarse_gyroscope_at_rest_is_not_frozen(movement, n_found):
    signal = noise(1000)
    signal[300:700] *= [movement] * 3 + [0.01] * 3
    found = [survey(SOURCE, [piece(0, signal.round(1))], Marks())]
    assert len(list(checks.frozen_sensors(found))) == n_found


def test_no_piece_stays_in_memory():
    held = []

    def pieces():
        for index in range(6):
            assert not any(signal() is not None for signal in held[:-1])
            held.append(weakref.ref(signal := noise(1000)))
            yield piece(index * 20 + index // 2, signal)

    found = survey(SOURCE, pieces(), Marks())
    assert found.minutes == 2
    assert all(signal() is None for signal in held)
