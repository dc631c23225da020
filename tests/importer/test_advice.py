"""Each setting that a message offers is followed, and must give the right values."""

import numpy as np
import pandas as pd
import pytest

from har.datasets.loading import load_dataset
from har.errors import InputError
from tests.importer.making import ACC, GYRO, G, advice, drafted, filled, plain, read, save, spans

PLAIN = plain()
BARE = PLAIN.drop(columns="label")
DEGREE = np.pi / 180
# A second device in the same folder, which no advice about the first may touch.
OTHER = plain(subject="other").rename(columns=lambda c: f"IMU {c}" if c in ACC + GYRO else c)


def scaled(frame=PLAIN, acc=1.0, gyro=1.0, offset=0.0):
    return frame.assign(
        **{c: frame[c] / acc + offset for c in ACC}, **{c: frame[c] / gyro for c in GYRO}
    )


def short_names(frame):
    return frame.rename(columns={c: c[0] + c[-1] for c in ACC + GYRO})


def with_unit(frame, columns, unit):
    return frame.rename(columns={c: f"{c} ({unit})" for c in columns})


STILL = PLAIN.assign(acc_x=0.0, acc_y=G, acc_z=0.0, gyro_x=0.01, gyro_y=0.02, gyro_z=0.03)
RESTED = pd.concat([STILL, STILL.assign(time=STILL.time + 8), plain(start_s=16)])
NAMES = ", ".join(PLAIN.columns)
# The file, the right reading of it, which of the offered settings is meant, and its blanks.
CASES = {
    "g called m/s2": (with_unit(scaled(acc=G), ACC, "m/s^2"), PLAIN, 0, {}),
    "degrees called radians": (with_unit(scaled(gyro=DEGREE), GYRO, "rad/s"), PLAIN, 0, {}),
    "counts that rest": (scaled(RESTED, acc=G / 4096), RESTED, 0, {}),
    "counts that never rest": (scaled(acc=G / 4096), PLAIN, 0, {"FACTOR": G / 4096}),
    "offset": (scaled(acc=G / 370, offset=2048), PLAIN, 0, {"ZERO": 2048, "FACTOR": G / 370}),
    "gyroscope counts": (scaled(gyro=DEGREE / 131), PLAIN, 0, {"FACTOR": DEGREE / 131}),
    "still gyroscope": (short_names(scaled(STILL, gyro=DEGREE)), STILL, 1, {}),
    "no clock": (PLAIN.drop(columns="time"), PLAIN, 0, {"RATE": 50}),
    "unnamed clock": (PLAIN.rename(columns={"time": "Uhr"}), PLAIN, 1, {"ITS_NAME": "Uhr"}),
    "sample numbers": (PLAIN.assign(time=np.arange(400)), PLAIN, 0, {"RATE": 50}),
    "ticks": (PLAIN.assign(time=np.arange(400) * 640), PLAIN, 1, {"UNIT": 1 / 32000}),
    "ms called s": (
        with_unit(PLAIN.assign(time=PLAIN.time * 1000), ["time"], "s"),
        PLAIN,
        0,
        {"UNIT": "ms"},
    ),
    "no header": (
        PLAIN.to_csv(index=False, header=False),
        PLAIN,
        0,
        {", ".join(["ROLE"] * 9): NAMES},
    ),
    "two like columns": (
        PLAIN.assign(spare=1).to_csv(index=False).replace("spare", "acc_x"),
        PLAIN,
        0,
        {", ".join(["ROLE"] * 10): f"{NAMES}, ignore"},
    ),
    "misspelt axis": (PLAIN.rename(columns={"gyro_z": "gyro_q"}), PLAIN, 0, {"ITS_NAME": "gyro_q"}),
    "two labels": (PLAIN.assign(**{"Label: 2": "x"}), PLAIN, 0, {}),
}


@pytest.mark.parametrize("beside", [{}, {"other.csv": OTHER}], ids=["alone", "beside another"])
@pytest.mark.parametrize("name", CASES)
def test_advice_about_a_signal_file(name, beside, tmp_path):
    file, expected, choice, blanks = CASES[name]
    setting = advice(tmp_path, {"a [1].csv": file} | beside)[choice]
    if blanks:  # pasted as it stands, it must not pass for an answer
        with pytest.raises(InputError):
            read(tmp_path, {}, setting)
    for blank, value in blanks.items():
        setting = setting.replace(blank, str(value))
    data, warned = read(tmp_path, {}, setting)
    assert (data.rate_hz, warned) == (50, "")
    for subject, frame in {"zoë": expected, **({"other": PLAIN} if beside else {})}.items():
        (recording,) = data.only([subject]).recordings
        np.testing.assert_allclose(recording.signal, frame[ACC + GYRO], atol=2e-3)


def test_a_rounded_clock_and_the_rate_behind_it_are_asked_together(tmp_path):
    draft = drafted(tmp_path, {"a.csv": PLAIN.assign(time="1.7E+12")})
    data, _ = read(tmp_path, {}, filled(draft, "ignore", 50))
    np.testing.assert_allclose(data.recordings[0].signal, PLAIN[ACC + GYRO], atol=1e-5)


def test_advice_about_an_unnamed_sensor_touches_only_its_files(tmp_path):
    def xyz(columns):
        return PLAIN[["time", "subject", *columns]].set_axis(["time", "subject", *"xyz"], axis=1)

    files = {"walk.csv": xyz(ACC), "turn.csv": xyz(GYRO)}
    _, skip = advice(tmp_path, files, match="which sensor")
    (recording,) = read(tmp_path, {}, skip)[0].recordings
    np.testing.assert_allclose(recording.signal, PLAIN[ACC], atol=1e-5)
    (tmp_path / "mapping.yaml").unlink()
    sensor, _ = advice(tmp_path)
    assert sensor == 'files: {"turn.csv": {sensor: SENSOR}}'


def test_advice_about_acceleration_without_gravity_or_unit(tmp_path):
    linear = PLAIN.assign(**{c: (PLAIN[c] - PLAIN[c].mean()) / 4 for c in ACC})
    _, in_g = advice(tmp_path, {"a.csv": short_names(scaled(linear, acc=G).drop(columns=GYRO))})
    data, _ = read(tmp_path, {}, in_g)
    assert data.channels[0].sensor == "linear_acc"
    np.testing.assert_allclose(data.recordings[0].signal, linear[ACC], atol=1e-5)


def test_advice_about_two_files_of_one_sensor(tmp_path):
    files = {"a_acc.csv": BARE[["time", *ACC]], "a_accel.csv": BARE[["time", *ACC]] + [0, 1, 0, 0]}
    skip, place = advice(tmp_path, files, match="both hold")
    assert len(read(tmp_path, {}, skip)[0].channels) == 3
    data, _ = read(tmp_path, {}, place.replace("PLACE", "ankle"))
    assert {channel.placement for channel in data.channels} == {"ankle", "device"}


def test_advice_about_subjects_and_paths(tmp_path):
    files = {"a.csv": PLAIN, "b.csv": plain(300).drop(columns="subject")}
    with pytest.raises(InputError, match=r'`files: {"b.csv": {subject: NAME}}`'):
        load_dataset("csv", path=str(save(tmp_path, files)))
    assert read(tmp_path, {}, 'files: {"b.csv": {subject: ben}}')[0].subjects == ["ben", "zoë"]


@pytest.mark.parametrize(
    ("table", "choice", "blanks", "start_s"),
    [
        ("start,end,label\n2,4,a", 0, {}, 1),
        ("start,end,label\n2,4,a", 1, {}, 2),
        ("start,end,Was\n2.0,2.5,a\n2.5,4,a", 0, {"ITS_NAME": "Was"}, None),
        ("start,end\n2,4", 1, {"NAME": "a"}, None),
        ("subject,start,end,label\nobserver,2,4,a", 0, {}, None),
    ],
)
def test_advice_about_a_label_table(table, choice, blanks, start_s, tmp_path):
    signal = BARE.assign(time=BARE.time + bool(start_s))
    setting = advice(tmp_path, {"a.csv": signal, "labels.csv": table})[choice]
    for blank, value in blanks.items():
        setting = setting.replace(blank, value)
    assert spans(read(tmp_path, {}, setting)[0]) == [("a", start_s or 2, (start_s or 2) + 2)]


def test_advice_about_two_label_tables_and_an_encoding(tmp_path):
    files = {
        "a.csv": BARE,
        "one.csv": "start,end,label\n0,2,a",
        "two.csv": "start,end,label\n2,4,ł",
    }
    (setting,) = advice(tmp_path, files, match="two tables")
    assert spans(read(tmp_path, {}, setting.replace("NAME", "two.csv"))[0]) == [("ł", 2, 4)]
    files = {"a.csv": plain(subject="Łucja").to_csv(index=False).encode("cp1250")}
    (setting,) = advice(tmp_path / "b", files, "encoding: ascii")
    assert read(tmp_path / "b", {}, setting.replace("NAME", "cp1250"))[0].subjects == ["Łucja"]


def test_a_second_piece_of_advice_joins_the_first(tmp_path):
    counts = scaled(RESTED, acc=G / 4096, gyro=DEGREE / 131)
    draft = drafted(tmp_path, {"a.csv": counts})
    assert draft.count("\nunits:") == 2
    data, _ = read(tmp_path, {}, filled(draft, G / 4096, DEGREE / 131))
    np.testing.assert_allclose(data.recordings[0].signal, RESTED[ACC + GYRO], atol=2e-3)


def test_a_factor_is_advised_only_for_the_files_that_show_it(tmp_path):
    files = {f"{n}.csv": scaled(RESTED.assign(subject=n), acc=G / n) for n in (4096, 8192)}
    (first,) = advice(tmp_path, files)
    (second,) = advice(tmp_path, {}, first)
    for recording in read(tmp_path, {}, f"{first}\n{second}")[0].recordings:
        np.testing.assert_allclose(recording.signal, RESTED[ACC + GYRO], atol=5e-3)
