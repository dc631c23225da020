from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import har
from har.datasets.demo import simulate
from har.errors import InputError
from har.inference.bundle import load_bundle, save_bundle
from har.inference.model import Single
from har.models.classifier import Blueprint, Classifier
from har.signals.framing import Framing
from har.signals.frontend import Frontend
from har.signals.preprocess import Preprocessing
from tests.importer.making import ACC, GYRO, save
from tests.support import CHANNELS

pytestmark = pytest.mark.filterwarnings("ignore")
DEMO = simulate()
FIRST = DEMO.recordings[0]
FRAME = pd.DataFrame(FIRST.signal, columns=ACC + GYRO)


def untrained(folder, scale="none"):
    torch.manual_seed(0)
    settings, framing = {"first_units": 4, "second_units": 3}, Framing("window", 32, 32)
    steps = Preprocessing(scale=scale)
    classifier = Classifier(
        Blueprint("lstm", settings, Frontend(CHANNELS, 50.0, framing, steps), DEMO.classes)
    )
    for weights in classifier.parameters():
        torch.nn.init.normal_(weights)  # so that its answers depend on the input
    save_bundle(Single(classifier), folder / "bundle")
    return har.load(folder / "bundle")


@pytest.mark.parametrize("prefix", ["", "waist_", "Wrist_"])
def test_columns_are_found_by_name(prefix, tmp_path):
    model, shuffled = untrained(tmp_path), FRAME[GYRO + ACC].add_prefix(prefix).assign(label="a")
    assert np.array_equal(model.probabilities(shuffled), model.probabilities(FIRST.signal))


def test_unnamed_columns_count_by_position_and_a_partial_match_is_refused(tmp_path):
    model, unnamed = untrained(tmp_path), FRAME.set_axis(list("fedcba"), axis=1)
    assert np.array_equal(model.probabilities(unnamed), model.probabilities(FIRST.signal))
    with pytest.raises(InputError, match=r"needs: waist_gyro_z\. "):
        model.probabilities(FRAME.rename(columns={"gyro_z": "gz"}))
    with pytest.raises(InputError, match="acc_x twice"):
        model.probabilities(FRAME[[*ACC, *GYRO, "acc_x"]])


def test_an_array_and_a_dataset_are_labelled_as_their_frame_is(tmp_path):
    model, data = untrained(tmp_path), replace(DEMO, recordings=(FIRST,))
    expected = model.predict(data.to_frame())
    for source in (FIRST.signal, data):
        pd.testing.assert_frame_equal(model.predict(source), expected, atol=2e-4)
    assert model.predict(data).attrs["scores"] == pytest.approx(expected.attrs["scores"])
    assert model.predict(FIRST.signal[:1000], rate_hz=100).end_s.max() == 10


def test_an_array_is_cut_at_long_runs_of_nan_and_refused_in_another_shape(tmp_path):
    model, signal = untrained(tmp_path), FIRST.signal[:500].copy()
    signal[50:200, 2] = signal[300:350] = np.nan
    found = model.predict(signal)
    assert (found.end_s - found.start_s).sum() == pytest.approx(7)
    assert found.start_s[found.start_s >= 1].min() == 4
    with pytest.raises(InputError, match=r"shape \(6, 500\)"):
        model.predict(signal.T)
    with pytest.raises(InputError, match="rate_hz is 0"):
        model.predict(signal, rate_hz=0)


@pytest.mark.parametrize("named_in", ["column", "path"])
def test_scaling_by_subject_uses_all_of_a_persons_recordings_as_scoring_does(named_in, tmp_path):
    model, files, recordings = untrained(tmp_path, "subject"), {}, []
    for subject, whole in zip(("subject1", "subject2"), DEMO.recordings, strict=False):
        for name, rows in (("early", slice(1500)), ("late", slice(1500, None))):
            signal = whole.signal[rows]
            recordings.append(
                replace(whole, subject=subject, signal=signal, labels=whole.labels[rows])
            )
            frame = pd.DataFrame(signal, columns=ACC + GYRO).assign(
                time=np.arange(len(signal)) / 50
            )
            files[f"{subject}/{name}.csv"] = (
                frame.assign(subject=subject) if named_in == "column" else frame
            )
    found = model.predict(save(tmp_path / "people", files))
    readout = load_bundle(tmp_path / "bundle").read(recordings)
    for index, name in enumerate(files):
        own = found[found.recording == name.removesuffix(".csv")]
        mean = np.average(own.confidence, weights=own.end_s - own.start_s)
        scored = next(readout.timelines(index)).probabilities
        assert mean == pytest.approx(scored.max(axis=1).mean(), abs=1e-4)


def test_it_warns_when_it_takes_unnamed_recordings_for_one_persons(tmp_path):
    frame = FRAME[:500].assign(time=np.arange(500) / 50)
    folder = save(tmp_path / "in", {f"{a}/{b}.csv": frame for a in "ab" for b in ("early", "late")})
    with pytest.warns(UserWarning, match="scaled as one person's"):
        untrained(tmp_path, "subject").predict(folder)
