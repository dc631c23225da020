"""Devices that ran at one time are one recording's placements, and are never taken for one."""

from pathlib import Path

import numpy as np
import pytest

from tests.importer.making import ACC, EPOCH_S, GYRO, advice, plain, read

PEOPLE, DOINGS = ("anna", "ben"), ("sit", "walk")


def device(shift, n_rows=150, start_s=0.0):
    frame = plain(n_rows).drop(columns=["subject", "label"])
    return frame.assign(time=frame.time + start_s, acc_x=frame.acc_x + shift)


def study(pattern, names, *, is_dated=False, lag_s=0.0, **columns):
    """Each take has a time and length of its own, and each device another `acc_x`."""
    files = {}
    for take, (person, doing) in enumerate((p, d) for p in PEOPLE for d in DOINGS):
        for index, name in enumerate(names):
            start_s = is_dated * (EPOCH_S + 600 * take) + index * lag_s
            own = {column: values[index] for column, values in columns.items()}
            frame = device(index + take / 100, 150 + 20 * take, start_s).assign(**own)
            files[pattern.format(person, doing, name, f"2024-03-01_10-0{take}-0{index}")] = frame
    return files


def placements(data):
    return list(dict.fromkeys(channel.placement for channel in data.channels))


@pytest.mark.parametrize("is_dated", [False, True])
@pytest.mark.parametrize(
    ("pattern", "names", "columns", "expected"),
    [
        ("{0}/{1}_{2}.csv", ("dev1", "dev2"), {}, ["dev1", "dev2"]),
        ("{0}/{1}_{2}.csv", ("LW", "RA"), {}, ["lw", "ra"]),
        ("{2}/{0}_{1}.csv", ("left", "right"), {}, ["left", "right"]),
        ("{0}/{1}/{2}.csv", ("1", "2"), {"placement": ("torso", "wrist")}, ["torso", "wrist"]),
    ],
)
def test_files_of_one_time_are_joined(pattern, names, columns, expected, is_dated, tmp_path):
    data, _ = read(tmp_path, study(pattern, names, is_dated=is_dated, **columns))
    assert (data.subjects, data.classes, placements(data)) == (list(PEOPLE), DOINGS, expected)
    assert len(data.recordings) == 4
    for recording in data.recordings:
        np.testing.assert_allclose(recording.signal[:, 6] - recording.signal[:, 0], 1, atol=1e-3)


def test_each_devices_file_may_be_named_after_its_own_start(tmp_path):
    files = study("{0}/{1}_{2}_{3}.csv", ("ankle", "wrist"), is_dated=True, lag_s=0.2)
    data, _ = read(tmp_path, files)
    assert (len(data.recordings), placements(data)) == (4, ["ankle", "wrist"])


@pytest.mark.parametrize("columns", [{}, {"device": ("pixel", "iphone")}])
def test_people_who_record_side_by_side_are_not_devices(columns, tmp_path):
    files = {
        f"{doing}/{person}.csv": device(i + j / 9, start_s=EPOCH_S + 600 * j + i / 5).assign(
            **{column: values[i] for column, values in columns.items()}
        )
        for i, person in enumerate(PEOPLE)
        for j, doing in enumerate(DOINGS)
    }
    data, _ = read(tmp_path, files)
    assert (data.subjects, placements(data)) == (list(PEOPLE), ["device"])


def test_takes_of_one_length_are_not_devices(tmp_path):
    data, _ = read(tmp_path, study("{0}/{1}_{2}.csv", ("1", "2")))
    assert (len(data.recordings), placements(data)) == (8, ["device"])


def test_places_that_were_not_recorded_together_are_asked_about(tmp_path):
    files = study("{2}/{0}/{1}.csv", ("phone", "watch"), lag_s=500)
    skip, pool = advice(tmp_path, files, match="not made at one time")
    assert [r.name[:5] for r in read(tmp_path, {}, skip)[0].recordings] == ["phone"] * 4
    data, _ = read(tmp_path, {}, pool)
    assert (len(data.recordings), data.classes, placements(data)) == (8, DOINGS, ["device"])


def test_each_person_may_wear_the_one_device_on_another_side(tmp_path):
    files = {"anna_left_wrist.csv": plain(subject="a"), "ben_right_wrist.csv": plain(subject="b")}
    assert placements(read(tmp_path, files)[0]) == ["device"]


@pytest.mark.parametrize(
    ("acc", "gyro", "second", "place"),
    [
        ("Inertial", "Inertial", "HighGAccelerometer", "highg"),
        ("Accelerometer", "Gyroscope", "Accelerometer2", "device2"),
        ("acc", "gyro", "acc_extern", "extern"),
        ("acc_adxl345", "gyro_itg3200", "acc_mma8451", "mma8451"),
    ],
)
def test_a_second_accelerometer_in_a_file_of_its_own(acc, gyro, second, place, tmp_path):
    files = {}
    for folder in (f"{person}/{doing}" for person in PEOPLE for doing in DOINGS):
        main = device(len(files) / 100)
        files[f"{folder}/{gyro}.csv"] = main[["time", *GYRO]]
        files[f"{folder}/{acc}.csv"] = main if acc == gyro else main[["time", *ACC]]
        files[f"{folder}/{second}.csv"] = device(1)[["time", *ACC]]
    data, _ = read(tmp_path, files)
    assert (data.subjects, data.classes, len(data.recordings)) == (list(PEOPLE), DOINGS, 4)
    assert [str(c) for c in data.channels[::3]] == [
        "device_acc_x",
        "device_gyro_x",
        f"{place}_acc_x",
    ]
    np.testing.assert_allclose(data.recordings[0].signal[:, 6:], device(1)[ACC], atol=1e-5)


def test_a_take_that_lacks_its_gyroscope_is_no_second_accelerometer(tmp_path):
    files = {
        f"{person}/acc{take}.csv": device(len(take))[["time", *ACC]]
        for person in PEOPLE
        for take in ("", "_2")
    }
    files |= {
        f"{name}.csv": device(0)[["time", *GYRO]]
        for name in ("anna/gyro", "anna/gyro_2", "ben/gyro")
    }
    assert len(read(tmp_path, files, "path: '{subject}/*'", sensors=["acc"])[0].recordings) == 4


def test_two_devices_that_a_column_names(real_data):
    data, warned = read(Path(real_data("../failing")) / "two_devices_as_one")
    assert (placements(data), len(data.channels), data.rate_hz) == (["torso", "wrist"], 12, 50)
    assert (data.classes, [len(r) for r in data.recordings], warned) == (("1", "4"), [300] * 3, "")
