import numpy as np
import pandas as pd
import pytest

from har.config.compose import compose_config
from har.datasets.loading import load_dataset
from har.datasets.pooling import pair
from har.errors import InputError
from har.runs.plan import make_plan
from tests.importer.making import ACC, EPOCH_S, GYRO, Read, assert_plain, plain, save

BARE = plain().drop(columns=["subject", "label"])


def load(folder, files, mapping=None, **settings):
    return load_dataset("csv", path=str(save(folder, files, mapping)), **settings)


def content(dataset):
    return sorted((r.subject, dataset.classes[r.labels[0]]) for r in dataset.recordings)


def other_than(files):
    """BARE, but no copy of any of these files."""
    return BARE.assign(acc_x=BARE.acc_x + len(files) / 1000)


def laid_out(pattern, people, doings):
    files = {}
    for name in (pattern.format(p, d) for p in people for d in doings):
        if "SENSOR" in name:
            files[name.replace("SENSOR", "Accelerometer")] = other_than(files)[["time", *ACC]]
            files[name.replace("SENSOR", "Gyroscope")] = BARE[["time", *GYRO]]
        else:
            files[name] = other_than(files)
    return files


@pytest.mark.parametrize(
    "pattern",
    [
        "{0}/{1}.csv",
        "{1}/{0}.csv",
        "study/{0}/{1}_2/SENSOR.csv",
        "{0}/{1} 2024-03-01_10-00-07/SENSOR.csv",
        "{0}_{1}.csv",
        "{1}-{0}_SENSOR.csv",
        "SENSOR/{0}/{0} {1} trial 1.csv",
    ],
)
@pytest.mark.parametrize("people", [("Zoë", "anna"), ("P01", "P02")])
def test_subjects_and_labels_come_from_the_path(pattern, people, tmp_path):
    doings = "sitting", "walking_upstairs"
    dataset = load(tmp_path, laid_out(pattern, people, doings))
    assert content(dataset) == [(person, doing) for person in people for doing in doings]
    assert len(dataset.channels) == 6


@pytest.mark.parametrize("respelled", [slice(0, 1), slice(200, None), slice(None, None, 2)])
def test_two_spellings_of_a_subject_in_one_file_are_one_recording(respelled, tmp_path):
    frame = plain(subject="anna_b")
    frame.loc[frame.index[respelled], "subject"] = "Anna B"
    read = Read(save(tmp_path, {"a.csv": frame}))
    assert_plain(read)
    assert not read.warnings


def test_a_row_with_a_subject_of_its_own_is_counted_as_dropped(tmp_path):
    frame = plain()
    frame.loc[0, "subject"] = "zoë."
    read = Read(save(tmp_path, {"a.csv": frame}))
    assert_plain(read, plain()[1:])
    assert "the only one of their subject, take, device or sensor: 1." in read.warnings
    assert read.warnings.endswith("a.csv, line 2")


def test_an_ambiguous_path_stops_until_a_pattern_describes_it(tmp_path):
    files = laid_out("x/{1}/{0}/SENSOR.csv", ("a", "b"), ("gehen", "sitzen"))
    with pytest.raises(
        InputError, match=r'who was recorded or what was done.*`path: "{label}/{subject}"`'
    ):
        load(tmp_path, files)
    dataset = load(tmp_path, {}, 'path: "{label}/{subject}"')
    assert content(dataset) == [("a", "gehen"), ("a", "sitzen"), ("b", "gehen"), ("b", "sitzen")]
    with pytest.raises(InputError, match="does not fit `path"):
        load(tmp_path, {}, 'path: "y/{label}/{subject}"')


@pytest.mark.parametrize(
    ("names", "subjects"),
    [
        ("day1 day2", None),
        ("anna_1 anna_2 ben", None),
        ("HC01 HC02 PD01", None),
        ("anna/s1 anna/s2 ben/s1", None),
        ("anna_take1 anna_take2 ben", "anna ben"),
        ("anna/2024-03-01 anna/2024-03-02 ben/2024-03-01", "anna ben"),
        ("ID01 ID02", "ID01 ID02"),
        ("s1_day1 s1_day2 s2_day1", "s1 s2"),
        ("1 2 10", "1 2 10"),
    ],
)
def test_one_persons_sessions_are_not_taken_for_people(names, subjects, tmp_path):
    files = {f"{name}.csv": plain().drop(columns="subject") for name in names.split()}
    if subjects:
        assert load(tmp_path, files).subjects == subjects.split()
    else:
        with pytest.raises(InputError, match="who was recorded"):
            load(tmp_path, files)


def test_a_subject_from_a_column_is_not_part_of_the_label(tmp_path):
    doings = [(person, doing) for person in ("anna", "ben") for doing in ("gehen", "sitzen")]
    files = {}
    for person, doing in doings:
        files[f"{person}_{doing}.csv"] = other_than(files).assign(subject=person)
    assert (
        content(load(tmp_path, files | {"README.txt": "acc x, acc y, acc z\nare m/s2"})) == doings
    )


def test_a_second_folder_of_ones_own_can_be_the_test(tmp_path):
    lab, field = (load(tmp_path / s, {"a.csv": plain(subject=s)}) for s in ("lab", "field"))
    assert pair(lab, field).official_test_subjects == ("csv/field",)
    with pytest.raises(InputError, match="would be trained on"):
        pair(lab, lab)


def test_many_people_in_one_file_and_one_spelling_of_each(tmp_path):
    people = pd.concat([plain(subject="01"), plain(subject="Ben")]).sort_values("time")
    dataset = load(
        tmp_path,
        {"a.csv": people, "b.csv": plain(300, subject="1"), "c.csv": plain(300, subject="BEN ")},
    )
    assert [r.subject for r in dataset.recordings] == ["01", "01", "BEN", "BEN"]
    assert dataset.classes == ("café walk", "sitting")


@pytest.mark.parametrize("form", ["files", "columns", "rows"])
def test_several_devices_become_placements(form, tmp_path):
    ankle, wrist = plain(), plain().assign(acc_x=plain().acc_x + 1)
    files = {
        "files": {"a_left wrist.csv": wrist, "a_ankle.csv": ankle},
        "columns": {
            "a.csv": ankle.rename(columns={c: f"ankle_{c}" for c in ACC + GYRO}).join(
                wrist[ACC + GYRO].add_prefix("Left Wrist ")
            )
        },
        "rows": {
            "a.csv": pd.concat([wrist.assign(device="left_wrist"), ankle.assign(device="ankle")])
        },
    }
    (recording,) = load(tmp_path, files[form]).recordings
    assert [str(c) for c in recording.channels[::6]] == ["ankle_acc_x", "left_wrist_acc_x"]
    expected = np.c_[ankle[ACC + GYRO], wrist[ACC + GYRO]]
    np.testing.assert_allclose(recording.signal, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("start_s", "table", "mapping"),
    [
        (0, "start,end,label\n0,3,Café Walk\n4,8,sitting", None),
        (0, "Start (ms);End (ms);Activity\n4000;8000;sitting\n0;3000;café walk", None),
        (0, "start,end,label\n1.5,4.5,café walk\n5.5,9.5,sitting", "label_offset_s: -1.5"),
        (0, "subject,from,to,label\nzoë,0:00,0:03,café walk\nZoë,0:04,0:08,sitting", None),
        (EPOCH_S, "start,end,label\n0,3,café walk\n4,8,sitting", None),
        (EPOCH_S, "start,end,label\n22:13:20,22:13:23,café walk\n22:13:24,22:13:28,sitting", None),
        (
            EPOCH_S,
            "start,end,label\n2023-11-14 23:13:20,2023-11-14 23:13:23,café walk\n"
            "2023-11-14 23:13:24,2023-11-14 23:13:28,sitting",
            "label_offset_s: -3600",
        ),
        (1, "start,end,label\n1,4,café walk\n5,9,sitting", "label_clock: recording"),
    ],
)
def test_labels_come_from_a_table(start_s, table, mapping, tmp_path):
    signal = plain().drop(columns="label").assign(time=plain().time + start_s)
    assert_plain(Read(save(tmp_path, {"a.csv": signal, "labels.csv": table}, mapping)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1,4,a\n5,9,b", "label_clock: recording"),
        ("3601,3604,a", "labels no recording.*label_offset_s"),
        ("1,4,a\n9,5,b", "line 3: expected a start"),
    ],
)
def test_a_table_that_does_not_fit_stops(table, message, tmp_path):
    files = {"a.csv": BARE.assign(time=BARE.time + 1), "labels.csv": f"start,end,label\n{table}"}
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, files))


def test_each_table_labels_its_own_recording(tmp_path):
    files = {"anna.csv": BARE, "ben.csv": BARE, "labels.csv": "start,end,label\n0,8,a"}
    with pytest.raises(InputError, match="fits both anna and ben"):
        load(tmp_path, files)
    files["labels.csv"] = "file,start,end,label\nanna.csv,0,8,a"
    files["ben_labels.csv"] = "start,end,label\n0,8,b"
    files["predicted.csv"] = "start_s,end_s,label,confidence\n0,8,c,0.9"
    assert content(load(tmp_path, files)) == [("anna", "a"), ("ben", "b")]
    with pytest.raises(InputError, match="lines 2 and 3 give one moment two labels"):
        load(tmp_path, {"ben_labels.csv": "start,end,label\n0,8,b\n2,5,c"})


def test_a_recording_that_lacks_a_sensor_is_named(tmp_path):
    files = {"a.csv": plain(), "b.csv": plain(subject="b").drop(columns=GYRO)}
    with pytest.raises(InputError, match=r"b\.csv: .* no device gyro.*dataset\.sensors"):
        load(tmp_path, files)
    assert len(load(tmp_path, {}, sensors=["acc"]).channels) == 3


def test_people_at_other_rates_are_brought_to_one(tmp_path, printed):
    files = {f"{rate}.csv": plain(8 * rate, rate, str(rate)) for rate in (25, 50, 200)}
    for recording in load(tmp_path, files).recordings:
        np.testing.assert_allclose(recording.signal[20:380], plain()[ACC + GYRO][20:380], atol=0.03)
    assert "recorded at 25 to 200 Hz, and used at 50 Hz" in printed.readouterr().out


def test_too_few_people_and_a_lone_class_are_explained(tmp_path):
    config = compose_config(["dataset=csv", "model=logistic"])
    two = load(tmp_path, {f"{s}.csv": plain(subject=s) for s in "ab"})
    with pytest.raises(InputError, match=r"only the subjects a and b.*needs three.*split=sessions"):
        make_plan(config, two)
    three = load(tmp_path, {"c.csv": plain(subject="c").replace("sitting", "rowing")})
    assert any("Only subject c has 'rowing'" in w for w in make_plan(config, three).warnings)
