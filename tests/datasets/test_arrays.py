import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import har
from har.data.recording import attitude_channels
from har.datasets.loading import load_dataset
from har.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ACC, GYRO = ([f"{sensor}_{axis}" for axis in "xyz"] for sensor in ("acc", "gyro"))


def signal(length=100, seed=0):
    return np.random.default_rng(seed).normal([1, 9.6, -2], 0.5, (length, 3)).astype(np.float32)


def build(**changes):
    given = {"signals": [signal(), signal(80)], "labels": ["walk", "sit"], "subjects": ["a", "b"]}
    return har.from_arrays(**given | {"rate_hz": 50, "channels": ACC} | changes)


def label_names(dataset):
    return [[(*dataset.classes, None)[i] for i in r.labels] for r in dataset.recordings]


def test_windows_become_recordings_in_their_order():
    windows = np.stack([signal(seed=seed) for seed in range(3)])
    data = build(signals=windows, labels=np.array([10, 2, 10]), subjects=pd.Series([7.0, 3, 7]))
    assert data.classes == ("2", "10")
    assert label_names(data) == [["10"] * 100, ["2"] * 100, ["10"] * 100]
    assert [(r.subject, r.name) for r in data.recordings] == [("7", "0"), ("3", "1"), ("7", "2")]
    assert list(map(str, data.channels)) == ["device_acc_x", "device_acc_y", "device_acc_z"]
    np.testing.assert_array_equal([r.signal for r in data.recordings], windows)
    assert repr(data) == (
        "<Dataset arrays: 3 recordings, 2 subjects, 2 classes, 3 channels, 6.0 s at 50 Hz>"
    )


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Sit  Down", None, "sit_down", ""], ["sit down", None, "sit down", None]),
        (np.array([1.0, np.nan, 2.0, 1.0]), ["1", None, "2", "1"]),
        (["01", 1, 1.0, np.nan], ["1", "1", "1", None]),
        (np.array(["a", np.nan, "b", "a"]), ["a", None, "b", "a"]),
        (pd.Series(["a", pd.NA, "B", "b"], dtype="string"), ["a", None, "b", "b"]),
        (pd.Categorical(["a", None, "b", "b"]), ["a", None, "b", "b"]),
        (np.ma.masked_equal([0, 9, 1, 1], 9), ["0", None, "1", "1"]),
        (np.array([[b"a"], [b""], [b"b"], [b"b"]]), ["a", None, "b", "b"]),
    ],
)
def test_labels_by_sample_or_by_entry(labels, expected):
    assert label_names(build(signals=[signal(4)], labels=[labels], subjects=None)) == [expected]
    by_entry = build(signals=[signal(1)] * 4, labels=labels, subjects=None)
    assert label_names(by_entry) == [[name] for name in expected]


def test_labels_and_subjects_may_be_left_out():
    data = har.from_arrays([signal(2)], rate_hz=np.float32(51.2), channels=ACC)
    assert (data.classes, data.subjects, label_names(data)) == ((), [""], [[None, None]])
    assert data.rate_hz == 51.2
    assert repr(data.only([])) == "<Dataset arrays: no recordings>"
    assert data.only([]).to_frame().empty


def test_two_spellings_of_a_subject_are_one_person_with_a_warning():
    with pytest.warns(UserWarning, match="'01' and '1' are taken as one person"):
        assert build(subjects=[1, "01"]).subjects == ["01"]


def test_channels_in_any_order_keep_their_values():
    names = [f"wrist_{name}" for name in GYRO + ACC] + [f"left_hip_linear_{n}" for n in ACC[::-1]]
    data = build(signals=[np.tile(np.arange(9) + 2, (5, 1))] * 2, channels=names)
    assert data.channels[::3] == (
        ("left_hip", "linear_acc", "x"),
        ("wrist", "acc", "x"),
        ("wrist", "gyro", "x"),
    )
    assert data.recordings[0].signal[0].tolist() == [10, 9, 8, 5, 6, 7, 2, 3, 4]


def test_frames_are_read_by_name_or_else_by_position():
    named = pd.DataFrame(signal(), columns=ACC).assign(note="x")[["note", *ACC[::-1]]]
    data = build(signals=[named, pd.DataFrame(signal(), columns=list("xyz"))])
    np.testing.assert_array_equal([r.signal for r in data.recordings], [signal()] * 2)


def test_the_dataset_shares_no_memory_with_its_input_or_its_frame():
    signals, labels = np.stack([signal(), signal()]), np.zeros((2, 100), np.int16)
    data = build(signals=signals, labels=labels)
    np.testing.assert_array_equal(signals, [signal()] * 2)
    frame = data.to_frame()
    signals[:], labels[:], frame.loc[:, "acc_x"] = 0, 5, 0
    np.testing.assert_array_equal(data.recordings[0].signal, signal())
    assert label_names(data) == [["0"] * 100] * 2


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (signal() / 9.80665, "multiply it by 9.80665"),
        (signal() - signal().mean(axis=0), "name it linear_acc"),
        (signal() * 102, r"Convert it to m/s\^2"),
    ],
)
def test_acceleration_in_other_units_gets_a_warning(values, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        data = build(signals=[values, values])
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(data.recordings[0].signal, values)
    build(signals=[values, values], channels=[f"linear_{name}" for name in ACC])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signals": signal()}, r"one table of shape \(100, 3\)"),
        ({"signals": []}, "signals is empty"),
        ({"signals": "walk.csv"}, "signals is 'walk.csv'. Give a list"),
        ({"signals": {"a": signal()}}, "signals is of type dict"),
        ({"signals": [signal(), signal().T]}, r"signals\[1\] has shape \(3, 100\).*Transpose"),
        ({"signals": [signal()[:, :2]]}, r"signals\[0\] has shape \(100, 2\), not \(time, 3\)"),
        ({"signals": [signal(0)]}, r"signals\[0\] has shape \(0, 3\)"),
        ({"signals": [[[1, 2, 3], [1, 2]]]}, r"signals\[0\] is not a table"),
        ({"signals": [[["a", "b", "c"]]]}, r"signals\[0\] is not a table"),
        ({"signals": [signal() * 1j]}, r"signals\[0\] is not a table"),
        ({"signals": [[[1, 2, 3], [1, np.inf, 3]]]}, "inf in acc_y, first at sample 1"),
        ({"signals": [[[1, 2, 1e300]]]}, "inf in acc_z"),
        ({"signals": [signal(), np.ma.masked_equal([[1, 2, 3]], 1)]}, r"signals\[1\] holds NaN"),
        ({"signals": [pd.DataFrame([[1, None, 3]], dtype="Float64")] * 2}, "Every row of"),
        ({"signals": [pd.DataFrame(signal(), columns=GYRO)]}, "has no column 'acc_x'"),
        ({"labels": "ab"}, "labels is 'ab'. Give a list"),
        ({"labels": ["walk"]}, "labels has 1 entries, and signals has 2"),
        ({"labels": ["a", ["b"] * 79]}, r"labels\[1\] has shape \(79,\).* 80 samples"),
        ({"labels": np.eye(2)}, "argmax"),
        ({"labels": ["a", {"b": 1}]}, r"labels\[1\] holds a dict"),
        ({"signals": [signal(300)], "labels": [np.arange(300)]}, "300 different values"),
        ({"subjects": "ab"}, "subjects is 'ab'. Give a list"),
        ({"subjects": ["a", None]}, r"subjects\[1\] is missing"),
        ({"subjects": ["a", ["b", "c"]]}, r"subjects\[1\] has 2 values"),
        ({"channels": "acc_x"}, "channels is 'acc_x'. Give a list"),
        ({"channels": []}, "channels is empty"),
        ({"channels": ["acc_x", "acc_y", "z"]}, r"channels\[2\]: 'z' is not a channel"),
        ({"channels": ["acc_x", "acc_y", "acc_x"]}, r"channels\[2\]: 'acc_x' is there twice"),
        ({"channels": ACC[:2]}, "but no 'acc_z'"),
        ({"channels": [*ACC, "hip_acc_x"]}, "'acc_x' has no placement"),
        *(({"rate_hz": rate}, "rate_hz is") for rate in (0, -50, np.nan, "50", None, True, 1e6)),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        build(**changes)


def test_the_frame_is_the_plain_form_without_attitude():
    data = build(signals=[[[0, 6, 8], [8, 6, 0]], [[0, 0, 9]]], labels=[["walk", None], "sit"])
    channels = data.channels + attitude_channels("device")
    recordings = [
        replace(r, channels=channels, signal=np.pad(r.signal, [(0, 0), (0, 9)]))
        for r in data.recordings
    ]
    assert replace(data, recordings=tuple(recordings)).to_frame().to_csv(index=False).split() == [
        "time,subject,label,acc_x,acc_y,acc_z,recording",
        "0.0,a,walk,0.0,6.0,8.0,0",
        "0.02,a,,8.0,6.0,0.0,0",
        "0.0,b,sit,0.0,0.0,9.0,1",
    ]


@pytest.mark.parametrize("rate_hz", [30, 51.2])
@pytest.mark.parametrize("prefixes", [[""], ["right_lower_arm_", "wrist_"]])
def test_the_importer_reads_the_frame_back(tmp_path, prefixes, rate_hz):
    names = [prefix + name for prefix in prefixes for name in ACC + GYRO]
    devices = [np.hstack([signal(300, i), signal(300, i + 9) - [1, 9.6, -2]]) for i in range(4)]
    data = build(
        signals=[np.hstack(devices[i : i + len(prefixes)]) for i in range(3)],
        labels=["walk", ["sit"] * 100 + [None] * 50 + ["walk"] * 150, "sit"],
        subjects=["anna", "anna", "ben"],
        channels=names,
        rate_hz=rate_hz,
    )
    data.to_frame().to_csv(tmp_path / "study.csv", index=False)
    back = load_dataset("csv", path=str(tmp_path / "study.csv"))
    assert (back.channels, back.classes, back.rate_hz) == (data.channels, data.classes, rate_hz)
    assert label_names(back) == label_names(data)
    for ours, theirs in zip(data.recordings, back.recordings, strict=True):
        assert theirs.subject == ours.subject
        np.testing.assert_allclose(theirs.signal, ours.signal, atol=1e-5)


def test_importing_har_does_not_load_pandas():
    code = "import sys, har, har.data.recording; sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
