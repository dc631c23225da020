import numpy as np
import pytest

from har.data.recording import label_runs
from har.datasets.loading import load_dataset
from har.errors import InputError
from tests.support import unpack

FILE = "uLift-dataset-dbdd16e/Subject147/Subject147_2018_1206_144316_whole.csv"
START_MS = 1_544_074_996_000
LUNGES = {5000: "-1,{},-1.0,-1.0,2.0", 15_000: "-2,{},-1.0,-1.0,2.0"}


def wave(ms):
    return np.sin(2 * np.pi * ms / 1000)


def session(marks=LUNGES, lost_ms=range(0)):
    """20 s at 100 Hz. Each packet of five samples is stamped within 1 ms of its last."""
    rows = []
    for sent in range(0, 20_001, 50):
        if sent not in lost_ms:
            stamp = START_MS + sent + sent // 50 % 2
            rows += [f"1,{stamp},{wave(sent - age)},0,9.8" for age in (40, 30, 20, 10, 0)]
        if sent in marks:
            rows.append(marks[sent].format(START_MS + sent))
    return "\n".join(rows).encode()


def read(folder, content, **options):
    return load_dataset("ulift", path=str(unpack({FILE: content}, folder)), **options)


def test_bursts_become_a_regular_signal_with_rest_around_the_set(tmp_path):
    dataset = read(tmp_path, session())
    (recording,) = dataset.recordings
    assert (recording.subject, recording.rate_hz) == ("147", 100)
    expected = wave(10 * np.arange(len(recording)) - 40)
    np.testing.assert_allclose(recording.signal[:, 0], expected, atol=0.02)
    runs = label_runs(recording.labels)
    assert [dataset.classes[label] for label in runs[:, 2]] == ["rest", "lunge", "rest"]
    np.testing.assert_allclose(runs[1, :2], [504, 1504], atol=1)


def test_fifteen_classes_leave_rest_unlabelled(tmp_path):
    (recording,) = read(tmp_path, session(), classes=15).recordings
    assert label_runs(recording.labels)[:, 2].tolist() == [-1, 2, -1]


def test_a_short_dropout_is_bridged_with_movement_and_a_long_one_cuts(tmp_path):
    (recording,) = read(tmp_path / "short", session(lost_ms=range(8000, 9800))).recordings
    expected = wave(10 * np.arange(len(recording)) - 40)
    np.testing.assert_allclose(recording.signal[:, 0], expected, atol=0.1)
    assert len(read(tmp_path / "long", session(lost_ms=range(8000, 11_000))).recordings) == 2


@pytest.mark.parametrize(
    "marks",
    [
        {5000: LUNGES[5000]},
        LUNGES | {15_000: "-2,{},-1.0,-1.0,3.0"},
        LUNGES | {15_000: LUNGES[5000]},
        {ms: row.replace(",2.0", ",15.0") for ms, row in LUNGES.items()},
    ],
    ids=["no end", "another exercise", "two starts", "no such exercise"],
)
def test_marks_that_make_no_set_are_refused(tmp_path, marks):
    with pytest.raises(InputError, match=r"_whole\.csv: expected a row of type -1"):
        read(tmp_path, session(marks))


def test_real_archive(real_data):
    dataset = load_dataset("ulift", path=real_data("ulift"))
    assert len(dataset.recordings) == len(dataset.subjects) == 20
    assert dataset.official_test_subjects == tuple(dataset.subjects[1::4])
    for recording in dataset.recordings:
        labels = label_runs(recording.labels)[:, 2]
        assert sorted(labels[labels != dataset.classes.index("rest")]) == list(range(15))
        assert np.median(np.linalg.norm(recording.signal, axis=1)) == pytest.approx(9.81, rel=0.1)
    # From the stamps in the file: the session, and its first set.
    recording = dataset.only("147").recordings[0]
    start, stop, _ = label_runs(recording.labels)[1]
    found = np.array([len(recording), start, stop]) / dataset.rate_hz
    np.testing.assert_allclose(found, [924.37, 61.09, 77.17], atol=0.1)
