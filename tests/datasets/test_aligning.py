import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from har.errors import InputError
from har.importer.time import aligning
from har.importer.time.aligning import Stream, align

EPOCH_S = 1_613_206_774.946


def ramp(times, true_times=None):
    """A stream whose value is the time at which it was measured."""
    values = np.asarray(times if true_times is None else true_times, float)[:, None]
    return Stream("log.csv", EPOCH_S + np.asarray(times, float), values)


def ticks(start, stop, hz=50):
    return start + np.arange(round((stop - start) * hz) + 1) / hz


def test_streams_with_other_starts_and_rates_are_matched_by_time():
    acc = ramp(ticks(0, 4))
    (stretch,) = align([acc, ramp(ticks(0.25, 3.05, 12.5))], 50)
    np.testing.assert_allclose(stretch.signal.T, [ticks(0.25, 3.05)] * 2, atol=1e-5)
    assert stretch.start_s - EPOCH_S == pytest.approx(0.25, abs=1e-5)
    assert stretch.nearest_rows(1)[[0, 1, 3, 4, -1]].tolist() == [0, 0, 1, 1, 35]
    assert stretch.n_rows == 140


def test_a_gap_in_any_stream_cuts_and_a_lost_sample_does_not():
    acc = ramp(np.r_[np.delete(ticks(0, 3), 40), 10, ticks(100, 102)])
    gyro = ramp(np.r_[ticks(0, 1), ticks(1.4, 102)])
    stretches = align([acc, gyro], 50)
    for stretch, span in zip(stretches, [(0, 1), (1.4, 3), (100, 102)], strict=True):
        np.testing.assert_allclose(stretch.signal.T, [ticks(*span)] * 2, atol=1e-4)


@pytest.mark.parametrize(
    "order", [np.r_[0:10, 12, 10, 11, 13:101], np.r_[0:50, 49:101], np.arange(101)[::-1]]
)
def test_swapped_repeated_and_reversed_rows(order):
    (stretch,) = align([ramp(ticks(0, 2)[order])], 50)
    np.testing.assert_allclose(stretch.signal[:, 0], ticks(0, 2), atol=1e-5)
    assert order[stretch.nearest_rows(0)].tolist() == list(range(101))


@pytest.mark.parametrize("apart_s", [0, 0.001])
def test_samples_stamped_on_late_delivery_go_back_into_the_pause(apart_s):
    true = ticks(0, 10)
    stamped = true.copy()
    stamped[100:175] = true[174] - apart_s * np.arange(75)[::-1]
    (stretch,) = align([ramp(stamped, true)], 50)
    np.testing.assert_allclose(stretch.signal[:, 0], true, atol=1e-5)


def test_a_small_burst_does_not_hide_a_gap():
    stamped = np.r_[ticks(0, 5), [6.5] * 4, ticks(6.52, 12)]
    assert [len(stretch.signal) for stretch in align([ramp(stamped)], 50)] == [251, 276]


def test_a_restarted_clock_is_never_interleaved():
    restarted = ramp(np.r_[ticks(0, 5), ticks(1.01, 4.01)], [1] * 251 + [2] * 151)
    assert [set(s.signal[:, 0]) for s in align([restarted], 50)] == [{1}, {2}]
    with pytest.raises(InputError, match=r"log\.csv: the samples from row 1 and from row 252"):
        align([ramp(ticks(0, 5)), restarted], 50)


@pytest.mark.parametrize(("source_hz", "noise_hz"), [(400, 47), (101, 40), (73, 30)])
def test_a_fast_stream_does_not_alias(source_hz, noise_hz):
    times = ticks(0, 10, source_hz)
    values = np.sin(2 * np.pi * times) + np.sin(2 * np.pi * noise_hz * times)
    (stretch,) = align([ramp(times, values)], 50)
    error = stretch.signal[:, 0] - np.sin(2 * np.pi * ticks(0, 10))
    assert np.abs(error[50:-50]).max() < 0.03


@pytest.mark.parametrize("other", [[], [1.0], [1.0] * 9, ticks(5, 6)])
def test_nothing_in_common_gives_nothing(other):
    assert align([ramp(ticks(0, 2)), ramp(other)], 50) == []


@given(st.integers(0, 999), st.sampled_from([0, 1e-4, 2e-3, 8e-3]), st.sampled_from([25, 50, 100]))
def test_the_shortcuts_for_a_steady_clock_change_nothing(seed, jitter_s, rate_hz):
    rng = np.random.default_rng(seed)
    clocks = [ticks(start / 50, 4) for start in rng.integers(0, 20, 2)]
    clocks = [np.sort(times + rng.uniform(0, jitter_s, len(times))) for times in clocks]
    streams = [Stream("log.csv", times, rng.normal(size=(len(times), 3))) for times in clocks]
    (fast,) = align(streams, rate_hz)
    with pytest.MonkeyPatch.context() as patch:
        for shortcut in ("_is_steady", "_on_grid"):
            patch.setattr(aligning, shortcut, lambda *_: None)
        (plain,) = align(streams, rate_hz)
    np.testing.assert_allclose(fast.signal, plain.signal, atol=1e-6)
    assert (fast.start_s, fast.n_rows) == (plain.start_s, plain.n_rows)
    assert all(np.array_equal(fast.nearest_rows(i), plain.nearest_rows(i)) for i in (0, 1))
