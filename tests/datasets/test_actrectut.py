import io

import numpy as np
import pytest
from scipy.io import savemat

from har.datasets.loading import load_dataset
from har.errors import InputError
from tests.support import unpack

DATA = np.tile(np.arange(1.0, 16) * 100, (4, 1))
LABELS = np.array([[1], [2], [12], [1]], np.uint8)
FIRST = "ActRecTut-e122877/Data/subject1_gesture/data.mat"


def mat(**variables):
    savemat(content := io.BytesIO(), variables)
    return content.getvalue()


def read(folder, files, **options):
    return load_dataset("actrectut", path=str(unpack(files, folder)), **options)


def test_accelerometers_are_in_si_units_and_null_is_unlabelled(tmp_path):
    whole = mat(data=DATA, labels=LABELS)
    files = {FIRST.replace("t1", "t2"): whole, FIRST: whole, FIRST.replace("gesture", "walk"): b""}
    dataset = read(tmp_path, files)
    assert [r.subject for r in dataset.recordings] == ["1", "2"]
    assert (dataset.official_test_subjects, dataset.rate_hz) == (("2",), 32)
    assert list(map(str, dataset.channels[::3])) == [
        "right_hand_acc_x",
        "right_lower_arm_acc_x",
        "right_upper_arm_acc_x",
    ]
    in_g = np.array([0.1, 0.2, 0.3, 0.6, 0.7, 0.8, 1.1, 1.2, 1.3])
    np.testing.assert_allclose(dataset.recordings[0].signal, [in_g * 9.80665] * 4, rtol=1e-6)
    assert dataset.recordings[0].labels.tolist() == [-1, 0, 10, -1]
    assert (dataset.classes[0], dataset.classes[10:]) == ("open_window", ("smash",))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"not MATLAB", "is damaged"),
        (mat(data=DATA), "variables data and labels"),
        (mat(data=DATA[:, :14], labels=LABELS), r"found the shape \(4, 14\)"),
        (mat(data=DATA, labels=LABELS[:3]), "each of its 3 labels"),
        (mat(data=DATA, labels=LABELS + 1), "row 3: expected"),
        (mat(data=DATA * [[1], [np.nan], [1], [1]], labels=LABELS), "row 2: expected"),
    ],
    ids=["bytes", "no labels", "columns", "rows", "label", "nan"],
)
def test_damage_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=f"subject1_gesture/data.mat.*{message}"):
        read(tmp_path, {FIRST: content})


def test_real_archive(real_data):
    dataset = load_dataset("actrectut", path=real_data("actrectut"))
    counts = [(len(r), (r.labels == -1).sum(), len(set(r.labels))) for r in dataset.recordings]
    assert counts == [(62_480, 23_310, 12), (70_778, 30_089, 12)]
    for recording in dataset.recordings:
        halves = recording.signal[: len(recording) // 16 * 16].reshape(-1, 16, 3, 3)
        is_still = halves.std(axis=1).max(axis=2) < 0.4  # (half second, device)
        lengths = np.linalg.norm(halves.mean(axis=1), axis=2)
        at_rest = [np.median(lengths[is_still[:, device], device]) for device in range(3)]
        np.testing.assert_allclose(at_rest, 9.81, rtol=0.03)
