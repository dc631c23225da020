"""Each setting that a message offers is followed, and must give the right values."""

import numpy as np
import pandas as pd
import pytest

from har.datasets.loading import load_dataset
from har.errors import InputError
from har.importer.rules import limits
from har.importer.rules.questions import Refusal
from tests.importer.making import (
    ACC,
    GYRO,
    G,
    accepted,
    advice,
    drafted,
    filled,
    plain,
    read,
    save,
    spans,
)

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
    "two misspelt axes of one device": (
        PLAIN.rename(columns={"gyro_x": "IMU gyro x", "gyro_y": "p", "gyro_z": "q"}),
        PLAIN,
        0,
        {"ITS_NAME: imu_gyro_y": "p: imu_gyro_y", "ITS_NAME": "q"},
    ),
    "a lone axis": (PLAIN.assign(mag_x=30), PLAIN, 1, {}),
    "gyroscope with an offset": (
        PLAIN.assign(**{c: PLAIN[c] / 0.005 + 512 for c in GYRO}),
        PLAIN,
        0,
        {"ZERO": 512, "FACTOR": 0.005},
    ),
    "signed counts with an offset": (
        scaled(acc=G / 4096, offset=-900),
        PLAIN,
        1,
        {"ZERO": -900, "FACTOR": G / 4096},
    ),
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
    for recording in read(tmp_path, {}, accepted(drafted(tmp_path, files)))[0].recordings:
        np.testing.assert_allclose(recording.signal, RESTED[ACC + GYRO], atol=5e-3)


def test_advice_about_one_file_leaves_those_with_its_header_alone(tmp_path):
    slow = plain(subject="b").assign(time=PLAIN.time * 1000)
    files = {n: with_unit(f, ["time"], "s") for n, f in {"a.csv": PLAIN, "b.csv": slow}.items()}
    (setting,) = advice(tmp_path, files)
    data, _ = read(tmp_path, {}, setting.replace("UNIT", "ms"))
    assert [len(recording) for recording in data.recordings] == [400, 400]


@pytest.mark.parametrize("is_listed", [False, True])
def test_advice_about_columns_keeps_the_names_that_were_given(is_listed, tmp_path):
    names = dict(zip("abcdef", ACC + GYRO, strict=True))
    own = PLAIN.set_axis(["time", "subject", "label", *names], axis=1)
    files = {"a.csv": own.assign(time="1.7E+12"), "b.csv": own.assign(subject="b")}
    given = f"columns: [{NAMES}]\n" if is_listed else f"columns: {names}\n"
    with pytest.raises(Refusal) as refusal:
        read(tmp_path, files, given)
    data, _ = read(tmp_path, {}, filled(refusal.value.draft(), "ignore", 50))
    for recording in data.recordings:
        np.testing.assert_allclose(recording.signal, PLAIN[ACC + GYRO], atol=1e-5)
    assert len(data.recordings) == 2


def test_advice_about_columns_with_private_names(tmp_path):
    own = PLAIN.set_axis(["time", "subject", "label", *"uvwpqr"], axis=1)
    draft = drafted(tmp_path, {"a.csv": own, "people.csv": "age,kg,cm\n1,2,3\n4,5,7"})
    (recording,) = read(tmp_path, {}, filled(draft, *ACC, *GYRO))[0].recordings
    np.testing.assert_allclose(recording.signal, PLAIN[ACC + GYRO], atol=1e-5)


def test_advice_about_the_order_of_dates(tmp_path):
    stamps = pd.Timestamp("2024-03-04 23:59:57") + pd.to_timedelta(PLAIN.time, "s")
    files = {"a.csv": PLAIN.assign(time=stamps.dt.strftime("%m/%d/%Y %T.%f"))}
    _, month_first = advice(tmp_path, files, match="its day or its month")
    assert [len(r) for r in read(tmp_path, {}, month_first)[0].recordings] == [400]


def test_advice_about_a_short_table_with_no_header(tmp_path):
    _, skip = advice(tmp_path, {"a.csv": PLAIN, "people.txt": "1 20 170\n2 31 165"})
    assert read(tmp_path, {}, skip)[0].subjects == ["zoë"]


def test_advice_about_a_comma_that_may_group_thousands(tmp_path):
    own = PLAIN[["time", *ACC]].assign(time=np.arange(400) * 20, acc_x=1.5, acc_y=9.5, acc_z=1.25)
    text = own.to_csv(index=False, sep=";", decimal=",", float_format="%.3f")
    comma, _ = advice(tmp_path, {"a.csv": text}, match="group thousands")
    np.testing.assert_allclose(read(tmp_path, {}, comma)[0].recordings[0].signal, own[ACC])


def test_advice_about_a_wrong_decimal_mark(tmp_path):
    _, mark = advice(tmp_path, {"a.csv": PLAIN}, 'decimal: ","', match="lack a number")
    (recording,) = read(tmp_path, {}, mark.replace("MARK", '"."'))[0].recordings
    np.testing.assert_allclose(recording.signal, PLAIN[ACC + GYRO], atol=1e-5)


def test_advice_about_a_label_column_that_counts_the_rows(tmp_path):
    own = PLAIN.assign(Was=PLAIN.label, label=np.arange(400))
    named, ignored = advice(tmp_path, {"a.csv": own}, match="400 different labels")
    assert read(tmp_path, {}, named.replace("ITS_NAME", "Was"))[0].classes == (
        "café walk",
        "sitting",
    )
    assert read(tmp_path, {}, ignored)[0].classes == ()


def test_advice_about_a_column_of_too_many_names(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_NAMES", 100)
    (ignore,) = advice(tmp_path, {"a.csv": PLAIN.assign(trial=np.arange(400))}, match="no take")
    (recording,) = read(tmp_path, {}, ignore)[0].recordings
    np.testing.assert_allclose(recording.signal, PLAIN[ACC + GYRO], atol=1e-5)


def test_advice_about_a_named_label_table_with_private_names(tmp_path):
    files, given = {"a.csv": BARE, "t.csv": "von,bis,was\n2,4,a"}, "label_table: t.csv\n"
    (setting,) = advice(tmp_path, files, given, match="lacks a start")
    for name in ("von", "bis", "was"):
        setting = setting.replace("ITS_NAME", name, 1)
    assert spans(read(tmp_path, {}, given + setting)[0]) == [("a", 2, 4)]


def test_advice_about_a_file_that_does_not_fit_the_path(tmp_path):
    bare, given = BARE.drop(columns="subject"), 'path: "{subject}_{label}"\n'
    (skip,) = advice(tmp_path, {"anna_walk.csv": bare, "test.csv": bare[:300]}, given)
    data, _ = read(tmp_path, {}, given + skip)
    assert (data.subjects, data.classes) == (["anna"], ("walk",))


def test_advice_about_labels_on_another_clock(tmp_path):
    files = {"a.csv": BARE, "labels.csv": "start (s),end (s),label\n3602,3604,a"}
    offset = next(s for s in advice(tmp_path, files) if "label_offset_s" in s)
    assert spans(read(tmp_path, {}, offset.replace("SECONDS", "-3600"))[0]) == [("a", 2, 4)]


def test_advice_about_minutes_or_hours(tmp_path):
    slow = plain(2 * 7200, rate_hz=2).drop(columns="label").rename(columns={"time": "time (s)"})
    files = {"a.csv": slow, "labels.csv": "start,end,label\n00:30,01:30,a"}
    hours, minutes = advice(tmp_path, files, match="hours and minutes")
    assert spans(read(tmp_path, {}, hours)[0]) == [("a", 1800, 5400)]
    assert spans(read(tmp_path, {}, minutes)[0]) == [("a", 30, 90)]


def test_a_warning_about_gravity_leads_to_the_right_sensor(tmp_path):
    shaken = PLAIN.assign(**{c: (PLAIN[c] - PLAIN[c].mean()) * 9 for c in ACC})
    assert "`gravity` in the mapping" in read(tmp_path, {"a.csv": shaken})[1]
    data, warned = read(tmp_path, {}, "gravity: false\nunits: {acc: m/s^2}")
    assert (data.channels[0].sensor, warned) == ("linear_acc", "")
    np.testing.assert_allclose(data.recordings[0].signal, shaken[ACC + GYRO], atol=1e-4)


def test_advice_about_the_tier_of_labels(tmp_path):
    tiers = "gait\t\t00:00:02.000\t00:00:04.000\ta\nnotes\t\t00:00:00.000\t00:00:07.000\tb"
    draft = drafted(tmp_path, {"a.csv": BARE, "a.txt": tiers})
    assert spans(read(tmp_path, {}, filled(draft, "gait"))[0]) == [("a", 2, 4)]


def test_advice_about_durations_in_minutes_or_hours(tmp_path):
    slow = plain(2 * 7200, rate_hz=2).drop(columns="label").rename(columns={"time": "time (s)"})
    files = {"a.csv": slow, "labels.csv": "start,duration,label\n00:00:30,01:00,a"}
    hours, minutes = advice(tmp_path, files, match="its durations")
    assert spans(read(tmp_path, {}, hours)[0]) == [("a", 30, 3630)]
    assert spans(read(tmp_path, {}, minutes)[0]) == [("a", 30, 90)]


def test_advice_about_an_encoding_that_cannot_be_told(tmp_path):
    text = plain(subject="歩く人々、。").to_csv(index=False).replace("café", "cafe")
    (setting,) = advice(tmp_path, {"a.csv": text.encode("shift_jis")}, match="its encoding")
    assert read(tmp_path, {}, setting.replace("NAME", "shift_jis"))[0].subjects == ["歩く人々、。"]
