import numpy as np
import pandas as pd
import pytest

from har.errors import InputError
from har.importer.read import read_takes
from tests.importer.making import ACC, GYRO, G, Read, assert_plain, plain, save

DEGREE = np.pi / 180


def named(acc, gyro, acc_unit=1.0, gyro_unit=1.0):
    frame = plain()
    frame[ACC] /= acc_unit
    frame[GYRO] /= gyro_unit
    names = [n.format(a=axis, A=axis.upper()) for n in (acc, gyro) for axis in "xyz"]
    return frame.rename(columns=dict(zip(ACC + GYRO, names, strict=True))).iloc[:, ::-1]


@pytest.mark.parametrize(
    "spelling",
    [
        ("acc_{a}", "gyro_{a}", G, DEGREE),
        ("acc_{a}", "gyro_{a}", G / 1000),
        ("Accel {A} (g)", "Gyro {A} (°/s)", G, DEGREE),
        ("acc_{a}_mg", "gyr_{a}_dps", G / 1000, DEGREE),
        ("acc_{a} [mg]", "gyro_{a} [mdps]", G / 1000, DEGREE / 1000),
        ("a{a}", "g{a}", 1, DEGREE),
        ("A{a} [m/s²]", "ω{a} [rad/s]"),
        ("accelerometerAcceleration{A}(G)", "gyroRotation{A}(rad/s)", -G),
        ("{a}Acc", "{a}Gyro"),
        ("linear_acceleration.{a}", "angular_velocity.{a}"),
        ("IMU7_ACC{A}", "IMU7_GYRO{A}", G),
        ("Acceleration ({a})", "Rotation rate ({a})"),
        ("MPU9250_A{A}", "MPU9250_G{A}", 1, DEGREE),
        ("lsm6ds3.a{a} [mg]", "lsm6ds3.g{a} [dps]", G / 1000, DEGREE),
        ("ICM20948A{A}", "ICM20948G{A}", G),
        ("nanoA{a}", "nanoG{a}"),
        ("ADXL345_{a}", "ITG3200_{a}", G, DEGREE),
        ("int16_t a{a}", "int16_t g{a}"),
        ("float(acc{A})", "float(gyro{A})"),
        ("acc_{a} [mg] (double)", "(double) gyro_{a} [mdps]", G / 1000, DEGREE / 1000),
        ("a{a}:f32", "g{a}<float>"),
        ("{a} (m/s^2)", "{a} (deg/s)", 1, DEGREE),
        ("accelerometer_acceleration_{a}", "gyro_rotation_{a}", -G),
        ("accelerometerAcceleration{A}.G.", "gyroRotation{A}.rad.s.", -G),
    ],
    ids=str,
)
def test_columns_are_found_by_name_and_unit_in_any_order(spelling, tmp_path):
    assert_plain(Read(save(tmp_path, {"a.csv": named(*spelling)})))


def test_a_row_per_sensor(tmp_path):
    frame, parts = plain(), []
    for sensor, columns in (("ACC", ACC), ("Gyroscope", GYRO), ("light", GYRO)):
        part = frame[["time", "label", *columns]].set_axis(["time", "label", *"xyz"], axis=1)
        parts.append(part.assign(sensor=sensor))
    assert_plain(Read(save(tmp_path, {"a.csv": pd.concat(parts).sort_values("time")})))


def test_acceleration_without_gravity_is_never_taken_for_total(tmp_path):
    frame = plain()
    frame[ACC] -= [1.0, 9.5, -2.0]
    read = Read(save(tmp_path, {"a.csv": frame}))
    assert read.sensors == ["linear_acc", "gyro"]
    assert_plain(read, frame)


@pytest.mark.parametrize(
    ("user", "rotation", "gravity", "unit"),
    [
        ("userAcceleration.{a}", "rotationRate.{a}", "gravity.{a}", -G),
        ("USER_ACCELERATION_{A}", "ROTATION_RATE_{A}", "GRAVITY_{A}", -G),
        ("motion_user_acceleration_{a}", "motion_rotation_rate_{a}", "motion_gravity_{a}", -G),
        ("user_acc_{a}", "gyro_{a}", "grav_{a}", -G),
        ("userAccel{A}", "rotRate{A}", "gravity{A}", -G),
        ("acceleration_{a}", "rotation_rate_{a}", "gravity_{a}", -G),
        ("userAccelerometer{A}", "gyroscope{A}", "gravity{A}", 1),
    ],
)
def test_apples_names_give_total_acceleration_and_their_sign(
    user, rotation, gravity, unit, tmp_path
):
    frame = named(user, rotation, unit)
    for axis, down in zip("xyz", np.array([1.0, 9.5, -2.0]) / unit, strict=True):
        frame[gravity.format(a=axis, A=axis.upper())] = down
        frame[user.format(a=axis, A=axis.upper())] -= down
    read = Read(save(tmp_path, {"a.csv": frame}))
    assert_plain(read)
    assert ("Apple's column names" in read.inferred) == (unit < 0)


@pytest.mark.parametrize(
    "header",
    [
        "time,label,user,acceleration_x,acceleration_y,acceleration_z,gyro_x,gyro_y,gyro_z",
        "time,label,user,x,y,z(m/s^2),x,y,z(rad/s)",
        "time,label,user,Accel X,Y,Z,Gyro X,Y,Z",
        "unsigned long time,String label,int user,float ax,float ay,float az,gx,gy,gz",
        "time,action_label,action_id,ax,ay,az,gx,gy,gz",
        "time,Gesture Name,predicted_label,ax,ay,az,gx,gy,gz",
        "#time,label,user,ax,ay,az,gx,gy,gz\n#Place: lab\n####\n\n@DATA",
    ],
)
def test_headers_as_people_write_them(header, tmp_path):
    rows = plain()[["time", "label", "subject", *ACC, *GYRO]].to_csv(index=False, header=False)
    assert_plain(read := Read(save(tmp_path, {"a.csv": f"{header}\n{rows}"})))
    assert not read.warnings


@pytest.mark.parametrize(
    ("metadata", "mapping", "sign", "said"),
    [
        (None, None, 1, "assumed; for an iPhone"),
        (None, "sign: ios", -1, "as given"),
        ("platform,sampleRateMs\nios,10|10|10", None, -1, "metadata"),
        ("platform,standardisation\nios,true", None, 1, "metadata"),
        ("platform,standardisation\nios,false", "sign: android", 1, "as given"),
    ],
)
def test_the_sign_comes_from_the_mapping_or_metadata(metadata, mapping, sign, said, tmp_path):
    files = {"a.csv": named("acc_{a}", "gyro_{a}", sign), "Metadata.csv": metadata or ""}
    for path in (save(tmp_path, files, mapping), tmp_path / "a.csv"):
        assert_plain(read := Read(path))
        assert said in read.inferred


@pytest.mark.parametrize(
    ("spelling", "message", "mapping"),
    [
        (("acc_{a} (m/s^2)", "gyro_{a}", G), "implausible in m/s", "units: {acc: g}"),
        (("acc_{a} (g)", "gyro_{a}"), "implausible in g", "units: {acc: m/s^2}"),
        (("acc_{a}", "gyro_{a}", G / 16384), "measures 1.6", f"units: {{acc: {G / 16384}}}"),
        (("acc_{a}", "gyro_{a} (rad/s)", 1, DEGREE), "implausible in rad", "units: {gyro: deg/s}"),
        (
            ("foo {a}", "bar {a}"),
            "no x, y and z",
            "columns: [gyro_z, gyro_y, gyro_x, acc_z, acc_y, acc_x, label, subject, time]",
        ),
    ],
)
def test_values_that_contradict_their_unit_stop_until_the_mapping_settles_it(
    spelling, message, mapping, tmp_path
):
    with pytest.raises(InputError, match=f"{message}.*mapping.yaml"):
        Read(save(tmp_path, {"a.csv": named(*spelling)}))
    assert_plain(Read(save(tmp_path, {}, mapping)))


def test_a_still_gyroscope_follows_the_files_that_move_or_else_stops(tmp_path):
    moving = named("a{a}", "g{a}", 1, DEGREE)
    still = moving.assign(ax=0.0, ay=G, az=0.0, gx=0.5, gy=0.2, gz=0.1)
    with pytest.raises(InputError, match=r"`units: {gyro: deg/s}`"):
        Read(save(tmp_path, {"a.csv": still}))
    takes = read_takes(save(tmp_path, {"b.csv": moving}), "predict").takes
    assert [take.sources["device", "gyro"][0].decision.factor for take in takes] == [DEGREE, DEGREE]


def test_a_mapping_describes_a_headerless_file(tmp_path):
    frame = plain()
    frame = frame.assign(
        acc_x=-frame.acc_y, acc_y=frame.acc_x, gyro_x=-frame.gyro_y, gyro_y=frame.gyro_x
    )
    with pytest.raises(InputError, match=r"no header.*`columns: "):
        Read(save(tmp_path, {"a.txt": frame.to_csv(header=False)}))
    columns = ", ".join(["ignore", *frame.columns])
    assert_plain(Read(save(tmp_path, {}, f"columns: [{columns}]\naxes: [y, -x, z]")))


def test_a_mapping_renames_columns_and_labels_for_some_files(tmp_path):
    frame = plain().replace("sitting", "no").rename(columns={"time": "Uhr", "label": "Was"})
    mapping = "rename: {no: sitting}\nfiles:\n  a.*: {columns: {uhr: time, Was: label}}\n"
    mapping += "  b.csv: {skip: true}"
    assert_plain(Read(save(tmp_path, {"a.csv": frame, "b.csv": "1,2,3\n4,5,6"}, mapping)))


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ("rate: 50", "rate is not a setting"),
        ("units: {acc: knots}", "acc takes m/s"),
        ("axes: [x, x, z]", "each axis once"),
        ("path: {subject}/x", "in quotes"),
        ("encoding: rot13", "an encoding"),
        ("format: 4", "format=4"),
        ("- a", "key: value"),
    ],
)
def test_a_wrong_mapping_is_refused(mapping, message, tmp_path):
    with pytest.raises(InputError, match=f"mapping.yaml.*{message}"):
        Read(save(tmp_path, {"a.csv": plain()}, mapping))


def test_words_that_only_resemble_apples_or_a_chips_change_nothing(tmp_path):
    frame = named("acc_{a}", "gyro_{a}", G).assign(**{f"ADXL345_tilt_{a}": 1 for a in "xyz"})
    text = "User account: zoë\n" + frame.to_csv(index=False)
    assert_plain(Read(save(tmp_path, {"a.csv": text})))


def test_a_missing_axis_is_named(tmp_path):
    with pytest.raises(InputError, match="'gyro_x' has no column for z"):
        Read(save(tmp_path, {"a.csv": plain().drop(columns="gyro_z")}))
