import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from har.datasets.loading import load_dataset
from har.errors import InputError
from tests.support import unpack, zipped

HEADER = (
    ",attitude.roll,attitude.pitch,attitude.yaw,gravity.x,gravity.y,gravity.z,rotationRate.x,"
    "rotationRate.y,rotationRate.z,userAcceleration.x,userAcceleration.y,userAcceleration.z\n"
)
TRIAL = "A_DeviceMotion_data/jog_9/sub_12.csv"


def trial(rows=range(5)):
    """An upright phone."""
    lines = (f"{row},0,{np.pi / 2},0,0,-1,0,0.1,0.2,0.3,0.5,0,0\n" for row in rows)
    return (HEADER + "".join(lines)).encode()


def read(folder, files):
    return load_dataset("motionsense", path=str(unpack(files, folder)))


PART_A = {TRIAL: trial(), "__MACOSX/A_DeviceMotion_data/jog_9/._sub_12.csv": b"\0\5"}
PART_B = {"B_Accelerometer_data/jog_9/sub_12.csv": b",x,y,z\n0,1,2,3\n"}
REPOSITORY = {
    "motion-sense-master/data/A_DeviceMotion_data.zip": zipped(PART_A),
    "motion-sense-master/data/B_Accelerometer_data.zip": zipped(PART_B),
}


@pytest.mark.parametrize(
    "files", [PART_A | PART_B, REPOSITORY, REPOSITORY | PART_A, {"master.zip": zipped(REPOSITORY)}]
)
def test_units_and_signs_in_every_packaging(tmp_path, files):
    dataset = read(tmp_path, files)
    (recording,) = dataset.recordings
    assert (recording.subject, dataset.classes[recording.labels[0]]) == ("12", "running")
    expected = [-4.903325, 9.80665, 0, 0.1, 0.2, 0.3, 1, 0, 0, 0, 0, -1, 0, 1, 0]
    np.testing.assert_allclose(recording.signal, [expected] * 5, atol=1e-6)


def test_missing_rows_cut_the_recording(tmp_path):
    dataset = read(tmp_path, {TRIAL: trial([0, 1, 2, 40, 41])})
    assert [len(recording) for recording in dataset.recordings] == [3, 2]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({TRIAL: trial([0, 2, 1])}, "row 3 below the header"),
        ({TRIAL: trial().replace(b"gravity.x", b"x")}, "line 1: expected a header"),
        ({TRIAL: trial().replace(b"\n2,0,", b"\n2,,")}, "line 4: expected 13 numbers"),
        ({TRIAL: trial([])}, "no rows"),
        ({"A_DeviceMotion_data.zip": zipped(PART_B)}, "has no files like"),
        ({"A_DeviceMotion_data.zip": zipped(PART_A)[:-30]}, "damaged"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


@pytest.fixture(scope="module")
def real(real_data):
    return load_dataset("motionsense", path=real_data("motionsense"))


def signals(dataset, activity):
    return [r.signal for r in dataset.recordings if dataset.classes[r.labels[0]] == activity]


def test_real_counts(real):
    assert (len({r.name for r in real.recordings}), len(real.subjects)) == (360, 24)
    counts = np.bincount(np.concatenate([r.labels for r in real.recordings])).tolist()
    assert counts[:3] + counts[5:] == [344_288, 157_285, 131_856, 134_231]
    assert counts[3:5] in ([164_121, 141_611], [338_778, 306_427])  # our copy, or the whole


def test_real_attitude_turns_resting_acceleration_up(real):
    errors = []
    for signal in signals(real, "sitting") + signals(real, "standing"):
        upright = np.einsum("tij,tj->ti", signal[:, 6:].reshape(-1, 3, 3), signal[:, :3])
        errors.append(np.linalg.norm(upright.mean(axis=0) - [0, 0, 9.81]))
    assert np.median(errors) < 0.2
    assert max(errors) < 1.5  # the phone's own estimate drifts in a few takes


def test_real_gyroscope_agrees_with_the_change_of_attitude(real):
    for signal in signals(real, "walking")[::9]:
        attitude = Rotation.from_matrix(signal[:, 6:].reshape(-1, 3, 3))
        turning = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * real.rate_hz
        gyro = (signal[:-1, 3:6] + signal[1:, 3:6]) / 2
        np.testing.assert_allclose(np.linalg.lstsq(gyro, turning)[0], np.eye(3), atol=0.15)
