import numpy as np
import pytest

from har.datasets.loading import load_dataset
from har.errors import InputError
from tests.support import unpack

ACC, GYRO = (f"ds/K6DS3TR_{sensor}_lie.csv" for sensor in ("Accelerometer", "Gyroscope"))


def log(*spans_ms):
    """x is the time in seconds."""
    times = [ms for start, stop in spans_ms for ms in range(start, stop + 1, 20)]
    return "".join(f"{1613206774946 + ms},{ms / 1000},6.1E-4,9.8,LAYING\n" for ms in times).encode()


FILES = {ACC: log((0, 1000), (9000, 9500), (9500, 10000)), GYRO: log((260, 1000), (9000, 10000))}


def read(folder, files):
    return load_dataset("stuttgart", path=str(unpack(files, folder)))


def test_takes_are_cut_apart_and_aligned_by_time(tmp_path, printed):
    dataset = read(tmp_path, FILES)
    for recording, start, length in zip(dataset.recordings, (0.26, 9), (38, 51), strict=True):
        expected = [[start + step / 50, 6.1e-4, 9.8] * 2 for step in range(length)]
        np.testing.assert_allclose(recording.signal, expected, atol=1e-5)
        assert {dataset.classes[label] for label in recording.labels} == {"laying"}
    assert "stretch of every sensor: 13." in printed.readouterr().err


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({ACC: FILES[ACC]}, r"needs K6DS3TR_Gyroscope_lie\.csv"),
        (FILES | {GYRO: log((20000, 21000))}, "no continuous stretch"),
        (FILES | {ACC: FILES[ACC].replace(b"LAYING", b"SITTING")}, "line 1: expected time"),
        (FILES | {ACC: FILES[ACC].replace(b",0.04,", b",,")}, "line 3: expected 4 numbers"),
        (FILES | {ACC: FILES[ACC] + b"LAYING\n"}, "line 104"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


def test_real_archive(real_data):
    dataset = load_dataset("stuttgart", path=real_data("stuttgart"))
    labels = np.concatenate([recording.labels for recording in dataset.recordings])
    assert (dataset.subjects, len({r.name for r in dataset.recordings})) == (["1"], 131)
    # The gyroscope's rows. Walking has fewer samples, since part of it was logged faster.
    rows = [5041, 8470, 7994, 15372, 15592, 9752]
    np.testing.assert_allclose(np.bincount(labels) / rows, [0.89, 1, 1, 1, 1, 1], atol=0.025)
    acc = np.concatenate([recording.signal[:, :3] for recording in dataset.recordings])
    standing, laying = (acc[labels == dataset.classes.index(c)] for c in ("standing", "laying"))
    assert np.linalg.norm(standing, axis=1).mean() == pytest.approx(9.81, rel=0.03)
    assert standing[:, 0].mean() > 8
    assert laying.mean(axis=0).argmax() == 2
