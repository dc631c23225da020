"""Real exports of five apps, judged by physics rather than by the importer's own numbers."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from har.datasets.loading import load_dataset
from tests.importer.making import G, Read

# Path: rate, sensors, and seconds.
EXPORTS = {
    "phyphox/comma": (50, "acc gyro", 48),
    "phyphox/semicolon": (101, "linear_acc gyro", 3.1),
    "phyphox/semicolon_decimal_comma": (59, "acc gyro", 30),
    "phyphox/tab/Raw Data.csv": (99, "linear_acc", 0.77),
    "phyphox/zip_with_meta/jumping.zip": (101, "linear_acc", 30),
    "sensor_logger/ios": (100, "acc gyro", 20.5),
    "sensor_logger/android": (62, "acc gyro", 8.3),
    "physics_toolbox/multi_record.csv": (15, "acc gyro", 44),
    "shimmer/triaxcal_calibrated.csv": (73, "acc gyro mag", 15.1),
    "metawear": (25, "acc gyro", 20.4),
}


@pytest.fixture(scope="module")
def exports(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    zipfile.ZipFile(Path(real_data("app_exports")) / "app_exports.zip").extractall(folder)
    return folder


@pytest.mark.parametrize("name", EXPORTS)
def test_rate_sensors_and_the_size_of_gravity(name, exports):
    read, (rate_hz, sensors, seconds) = Read(exports / name), EXPORTS[name]
    assert read.rate_hz == pytest.approx(rate_hz, rel=0.025)
    assert read.sensors == sensors.split()
    assert len(read.signal) / read.rate_hz == pytest.approx(seconds, rel=0.02)
    size = np.linalg.norm(read.signal[:, :3], axis=1)
    if "acc" in read.sensors:
        assert np.median(size) == pytest.approx(G, rel=0.15)
    elif seconds > 3:
        assert np.linalg.norm(read.signal[:, :3].mean(axis=0)) < 1 < size.max() < 16 * G
    if "mag" in read.sensors:
        assert 25 < np.median(np.linalg.norm(read.signal[:, 6:], axis=1)) < 65


@pytest.mark.parametrize("name", [name for name in EXPORTS if EXPORTS[name][1][:4] == "acc "])
def test_the_gyroscope_holds_gravity_still(name, exports):
    """Turned back by the integrated gyroscope, acceleration stays put only if all is right."""
    read = Read(exports / name)
    acc, gyro = np.split(read.signal[:, :6].astype(float), 2, axis=1)

    def unsteadiness(rates):
        attitude, fixed = np.eye(3), []
        for vector, turn in zip(
            acc, Rotation.from_rotvec(rates / read.rate_hz).as_matrix(), strict=True
        ):
            fixed.append(attitude @ vector)
            attitude = attitude @ turn
        second = round(read.rate_hz)
        means = uniform_filter1d(np.array(fixed), second, axis=0)
        return (
            np.abs(np.linalg.norm(means, axis=1) - G).mean()
            + np.linalg.norm(means[second:] - means[:-second], axis=1).mean()
        )

    mistakes = -gyro, np.degrees(gyro), gyro[:, ::-1], gyro[:, [1, 0, 2]], gyro[:, [0, 2, 1]]
    print(name, unsteadiness(gyro), [round(unsteadiness(m), 2) for m in mistakes])
    assert unsteadiness(gyro) < min(map(unsteadiness, mistakes))


@pytest.mark.parametrize("platform", ["ios", "android"])
def test_a_phone_lying_face_up_reads_upward_on_both_platforms(platform, exports):
    mean = Read(exports / "sensor_logger" / platform).signal[:, :3].mean(axis=0)
    assert mean == pytest.approx([0, 0, G], abs=0.7)


def test_motionsense_as_a_users_files_equals_its_own_reader(real_data, tmp_path):
    archive = zipfile.ZipFile(Path(real_data("motionsense")) / "A_DeviceMotion_data.zip")
    wanted = [n for n in archive.namelist() if n.endswith(("/sub_1.csv", "/sub_2.csv"))]
    archive.extractall(tmp_path, wanted)
    ours = load_dataset("csv", path=str(tmp_path), rate_hz=50)
    theirs = load_dataset("motionsense", path=real_data("motionsense"), sensors=["acc", "gyro"])
    assert ours.subjects == ["sub_1", "sub_2"]
    assert ours.classes == ("dws", "jog", "sit", "std", "ups", "wlk")
    by_length = {len(r): r.signal[:, :6] for r in theirs.only(["1"]).recordings}
    for recording in ours.only(["sub_1"]).recordings:
        if len(recording) != 2500:  # two trials are cut to that length
            np.testing.assert_allclose(recording.signal, by_length[len(recording)], atol=1e-5)
