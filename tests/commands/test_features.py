"""`har.features`."""

import numpy as np
import pandas as pd
import pytest

import har
from har.config.compose import compose_config
from har.config.settings import Settings
from har.models import heads
from har.runs.plan import make_learner
from har.signals.framing import frame
from har.validation import checked
from tests.importer.making import ACC

ABOUT = ["subject", "recording", "start_s", "label"]


def resting(n_samples):
    return np.random.default_rng(n_samples).normal([0, 0, 9.8], 0.5, (n_samples, 3))


def test_a_row_describes_its_window_in_si_units_and_has_its_most_frequent_label():
    signals = [resting(420), resting(99), resting(100)]
    labels = [["sit"] * 130 + ["walk"] * 120 + [None] * 170, "sit", None]
    data = har.from_arrays(signals, labels, ["ann", "bo", "cy"], rate_hz=50, channels=ACC)
    table = har.features(data, length_s=2, hop_s=2)
    assert table[ABOUT].fillna("missing").to_numpy().tolist() == [
        ["ann", "0", 0, "sit"],
        ["ann", "0", 2, "walk"],
        ["ann", "0", 4, "missing"],  # a tie
        ["ann", "0", 6, "missing"],
        ["cy", "2", 0, "missing"],
    ]
    windows = np.vstack([signals[0][:400], signals[2]]).reshape(5, 100, 3)
    assert list(table.columns[:6]) == [*ABOUT, "acc_x_mean", "acc_x_std"]
    assert np.allclose(table.acc_z_mean, windows[..., 2].mean(axis=1))
    assert np.allclose(table.acc_length_p100, np.linalg.norm(windows, axis=2).max(axis=1))


def test_a_frame_needs_no_labels_or_subjects(home):
    signal = pd.DataFrame(resting(500), columns=ACC).assign(time=np.arange(500) / 50)
    table = har.features(signal)
    assert np.allclose(table.start_s, 1.28 * np.arange(6))
    assert table.label.isna().all()
    assert np.allclose(table.acc_z_mean, 9.8, atol=0.2)


def test_a_head_is_fitted_on_the_same_rows_and_computes_none_again(home, monkeypatch):
    data, given = har.read("demo"), []
    table = har.features(data).dropna(subset="label")
    monkeypatch.delattr(heads, "window_features")
    learner = make_learner(checked(Settings, compose_config(["model=ridge"])), data)
    monkeypatch.setattr("har.models.heads.ridge.Ridge.fit", lambda _, *own: given.extend(own))
    learner.fit(data.recordings)
    assert np.array_equal(given[0], table.drop(columns=ABOUT))
    assert [data.classes[label] for label in given[1]] == list(table.label)
    starts = frame(data.recordings, learner.blueprint.frontend.framing).start
    assert np.allclose(table.start_s, starts / data.rate_hz)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"length_s": "2"}, "length_s is '2'. Give a number"),
        ({"length_s": float("nan")}, "length_s=nan"),
        ({"length_s": 0.02}, "length_s=0.02 is 1 samples at 50 Hz. Use at least 0.08"),
        ({"length_s": 30}, "length_s=30 is more than the longest recording's 4 s"),
        ({"hop_s": 0}, "hop_s=0.0: it should be greater than 0"),
        ({"data": np.zeros((9, 3))}, ".* For arrays, use har.from_arrays"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    data = har.from_arrays([resting(200)], rate_hz=50, channels=ACC)
    with pytest.raises(har.HarError, match=f"^{message}"):
        har.features(**{"data": data} | arguments)
