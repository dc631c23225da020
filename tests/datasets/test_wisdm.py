import shutil
from pathlib import Path

import numpy as np
import pytest

from har.datasets.loading import load_dataset
from har.errors import InputError
from tests.support import unpack

RAW = "WISDM_ar_v1.1/WISDM_ar_v1.1_raw.txt"


def records(user, activity, times_ms):
    """x is the time in seconds, and y an integer."""
    return [f"{user},{activity},{(49_000_000 + ms) * 10**6},{ms / 1000},9,-1.5;" for ms in times_ms]


def with_every_quirk():
    walk = records(11, "Walking", range(0, 1001, 50))
    walk[3:5] = [walk[3] + walk[4]]
    walk[6] = walk[6].removesuffix("-1.5;")
    walk[8] = walk[8].replace(";", ",;")
    walk[10:10] = ["11,Walking,0,0,0,0.0;", "", "11,Walking,0,0,0,0.0;", walk[9]]
    return [
        *records(33, "Jogging", [0, 100, 150, 260, 370, 450, 500]),
        *walk,
        *records(11, "Upstairs", [*range(1050, 1551, 50), 5000, *range(9000, 9501, 50)]),
        *records(11, "Walking", [*range(9550, 10051, 50), *range(0, 501, 50)]),  # a restart
        *records(19, "Sitting", [0, 40, 120, 160, 200, 280, 320, 400]),
    ]


def read(folder, text):
    return load_dataset("wisdm", path=str(unpack({RAW: text.encode()}, folder)))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_quirk(tmp_path, printed, newline):
    dataset = read(tmp_path, newline.join(with_every_quirk()))
    expected = [
        ("33", "running", 0, 11),
        ("11", "walking", 0, 21),
        ("11", "walking_upstairs", 1.05, 11),
        ("11", "walking_upstairs", 9, 11),
        ("11", "walking", 9.55, 11),
        ("11", "walking", 0, 11),
        ("19", "sitting", 0, 9),
    ]
    for found, (user, activity, start, length) in zip(dataset.recordings, expected, strict=True):
        assert (found.subject, {dataset.classes[i] for i in found.labels}) == (user, {activity})
        rows = [[start + step / 20, 9, -1.5] for step in range(length)]
        np.testing.assert_allclose(found.signal, rows, atol=1e-5)
    assert len({recording.name for recording in dataset.recordings}) == 7
    (warning,) = printed.readouterr().err.splitlines()
    assert "without a z value: 1; records of zeros: 2; rows outside" in warning
    assert warning.endswith(": 1.")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("0.1,", "NaN,"), "line 3: expected user"),
        (lambda text: text.replace("0.1,", ""), "line 3: expected user"),
        (lambda text: text.replace("Walking", "Cycling"), "line 1: .* with one of Walking"),
        (lambda text: text[:-3], "line 10: the last record has no semicolon"),
        (lambda text: text.replace("000000,", "000000000,"), "must be in nanoseconds"),
        (lambda text: "", "no measurements"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"raw\.txt.*{message}"):
        read(tmp_path, change("\n".join(records(1, "Walking", range(0, 500, 50)))))


def test_downloaded_tar_is_found_again_without_a_checksum_warning(tmp_path, mirror, cache, printed):
    expected = read(tmp_path / "plain", "\n".join(records(1, "Walking", range(0, 500, 50))))
    body = Path(shutil.make_archive(tmp_path / "any", "gztar", tmp_path / "plain")).read_bytes()

    assert load_dataset("wisdm", url=mirror(body)).fingerprint() == expected.fingerprint()
    assert (cache / "data/wisdm/wisdm.tar.gz").read_bytes() == body
    assert load_dataset("wisdm").fingerprint() == expected.fingerprint()
    assert printed.readouterr().err == ""


def test_real_first_rows(real_data):
    dataset = load_dataset("wisdm", path=real_data("wisdm"))
    first = dataset.recordings[0]
    assert (first.subject, dataset.classes[first.labels[0]], first.rate_hz) == ("33", "running", 20)
    expected = [[-0.695, 12.681, 0.504], [5.012, 11.264, 0.953], [4.903, 10.883, -0.082]]
    np.testing.assert_allclose(first.signal[[0, 2, 3]], expected, atol=0.02)
