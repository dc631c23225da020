"""Published recordings, written out as a user's files, must read back as they were."""

import tempfile
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import har
from har.importer.read import read_takes
from tests.importer.making import ACC, GYRO, G, read, save

NAMES = (
    "sbhar stuttgart motionsense dsads wisdm2019 umafall spsw swimming weda_fall daphnet actrectut"
)
MOST_FILES, MOST_SECONDS = 120, 60  # of each dataset, so that the test stays quick


@cache
def published(name, path):
    """Without four DSADS recordings that hold rows of zeros, which the importer takes for gaps."""
    data = har.read(name, path=path)
    whole = (r for r in data.recordings if r.signal[:, :3].any(axis=1).all())
    return replace(data, recordings=tuple(whole))


def excerpts(data):
    """Spread over the dataset: each is up to a minute of one person doing one thing."""
    found = {}
    for r in data.recordings:
        for label in np.unique(r.labels[r.labels >= 0]):
            own = r.signal[r.labels == label][: round(MOST_SECONDS * r.rate_hz)]
            if len(own) > r.rate_hz:
                found.setdefault((data.classes[label], r.subject), own)
    return dict(list(found.items())[:: len(found) // MOST_FILES + 1])


@pytest.mark.parametrize("name", NAMES.split())
def test_in_the_plain_form(name, real_data, tmp_path):
    data = published(name, real_data(name))
    kept = data.recordings[:: len(data.recordings) // MOST_FILES + 1]
    frame = replace(data, recordings=kept).to_frame()
    frame = frame[frame.time < MOST_SECONDS]
    takes = [own.drop(columns="recording") for _, own in frame.groupby(["subject", "recording"])]
    back, _ = read(tmp_path, {f"take{i}.csv": take for i, take in enumerate(takes)})
    found = dict(list(back.to_frame().groupby("recording")))
    assert len(found) == len(takes)
    for index, take in enumerate(takes):
        own = found[f"take{index}"][take.columns].set_axis(take.index)
        pd.testing.assert_frame_equal(own.fillna(""), take.fillna(""), atol=1e-4, check_dtype=False)


@pytest.mark.parametrize("name", NAMES.split())
def test_as_activity_and_person_with_x_y_z_in_g(name, real_data, tmp_path):
    data = published(name, real_data(name))
    expected, files = excerpts(data), {}
    for (label, subject), signal in expected.items():
        columns = dict(zip("xyz", signal.T / G, strict=False))
        time = np.arange(len(signal)) / data.rate_hz
        files[f"{label}/{subject}.csv"] = pd.DataFrame({"time": time, **columns})
    are_numbered = all(subject.isdecimal() for _, subject in expected)  # as takes may be
    back, _ = read(tmp_path, files, 'path: "{label}/{subject}"' * are_numbered)
    assert (back.rate_hz, back.channels[0].sensor) == (data.rate_hz, "acc")
    found = {(back.classes[r.labels[0]], r.subject): r.signal for r in back.recordings}
    assert found.keys() == expected.keys()
    for key, signal in expected.items():
        np.testing.assert_allclose(found[key], signal[:, :3], atol=1e-4)


@pytest.fixture(scope="module")
def motions(real_data):
    """Of wrists that swim, fall and dribble, and of pockets that jog."""
    found = []
    for name in ("swimming", "motionsense", "wisdm2019", "weda_fall"):
        data = published(name, real_data(name))
        found += [
            (s[:, :6], data.rate_hz) for s in excerpts(data).values() if len(s) > 2 * data.rate_hz
        ]
    return found


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.floats(0, 6), st.floats(0, 7), st.floats(1, 20), st.booleans())
def test_turning_swinging_and_shortening_change_no_decision(
    motions, seed, spin, pull, seconds, is_plain
):
    """One file alone in the plain form, or a study of four in g with no sensor named."""
    rng, files = np.random.default_rng(seed), {}
    for index in range(1 if is_plain else 4):
        signal, rate_hz = motions[rng.integers(len(motions))]
        length = min(round(seconds * rate_hz), len(signal))
        signal = signal[rng.integers(len(signal) - length + 1) :][:length].astype(float)
        time, axis = np.arange(length) / rate_hz, Rotation.random(rng=rng).apply([1, 0, 0])
        turned = Rotation.from_rotvec(np.outer(spin * time, axis)) * Rotation.random(rng=rng)
        # A swinging arm pulls towards the shoulder, hardest at the bottom of each swing.
        outward = np.cross(axis, signal[:, :3].mean(axis=0))
        swing = np.outer(pull * np.sin(3 * time) ** 2, outward / np.linalg.norm(outward))
        acc, gyro = turned.apply(signal[:, :3] + swing), turned.apply(signal[:, 3:]) - spin * axis
        columns = dict(
            zip(
                ACC + GYRO if is_plain else "xyz",
                (np.c_[acc, gyro] if is_plain else acc / G).T,
                strict=True,
            )
        )
        files[f"{index}.csv"] = pd.DataFrame({"time": time, **columns})
    with tempfile.TemporaryDirectory() as folder:
        takes = read_takes(save(folder, files), "predict").takes
    decided = {(t.decision.sensor, t.decision.unit) for take in takes for t in take.tracks}
    assert decided == ({("acc", "m/s^2"), ("gyro", "rad/s")} if is_plain else {("acc", "g")})
