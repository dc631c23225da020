"""Which table labels a recording, and where annotation tools' times start."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from har.errors import InputError
from tests.importer.making import Read, advice, plain, read, save, spans
from tests.importer.test_annotations import aligned, eaf

BARE = plain(1000).drop(columns=["label", "subject"])
TABLE, WALK = "start,end,label\n1,3,walk", [("walk", 1, 3)]


@pytest.mark.parametrize(
    ("place", "typed"),
    [
        ("data/t.csv", "./t.csv"),
        ("data/t.csv", r".\t.csv"),
        ("data/t.csv", "{top}/data/t.csv"),
        ("data/notes/t.csv", "../data/notes/t.csv"),
        ("notes/t.csv", "../notes/t.csv"),
        ("notes/t.csv", "{top}/notes/t.csv"),
        ("notes/t.csv", "~/notes/t.csv"),
        ("data/t.xlsx", "t.xlsx"),
        ("notes/t.xlsx", "{top}/notes/t.xlsx"),
    ],
)
@pytest.mark.parametrize("given", ["data", "data/anna.csv"])
def test_label_table_may_be_any_path(place, typed, given, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    files = {"data/anna.csv": BARE, "data/other.csv": "start,end,label\n0,9,no", place: TABLE}
    save(tmp_path, files | {"data/mapping.yaml": f"label_table: {typed.format(top=tmp_path)}"})
    if place.endswith("xlsx"):
        with pd.ExcelWriter(tmp_path / place) as book:
            pd.DataFrame({"start": [1], "end": 3, "label": "walk"}).to_excel(book, index=False)
    data, warned = read(tmp_path / given)
    assert (spans(data), warned) == (WALK, "")


@pytest.mark.parametrize(
    ("signal", "name", "table"),
    [
        ("anna.csv", "anna_labels.csv", TABLE),
        ("anna.csv", "Labels-Anna.CSV", TABLE),
        ("anna_acc.csv", "anna diary.csv", TABLE),
        ("anna.csv", "anna.txt", "1.000000\t3.000000\twalk"),
    ],
)
def test_a_lone_file_gets_the_table_that_is_named_after_it(signal, name, table, tmp_path):
    others = {"ben.csv": BARE, "ben_labels.csv": TABLE + "\n4,5,no", "anna2_labels.csv": TABLE}
    data, warned = read(save(tmp_path, {signal: BARE, name: table, **others}) / signal)
    assert (len(data.recordings), spans(data), warned) == (1, WALK, "")


def test_a_lone_file_gets_its_folders_table_only_if_it_is_alone(tmp_path):
    assert (
        spans(read(save(tmp_path, {"anna.csv": BARE, "labels.csv": TABLE}) / "anna.csv")[0]) == WALK
    )
    assert not read(save(tmp_path, {"ben.csv": BARE}) / "anna.csv")[0].classes


def test_signal_notes_and_predictions_beside_a_lone_file_are_left_alone(tmp_path):
    files = {"anna.csv": BARE, "anna_annotations.csv": plain(), "anna.txt": "1,2,3,4,5\n" * 50}
    files["anna_labels.csv"] = "start_s,end_s,label,confidence\n0,3,walk,0.9"
    data, warned = read(save(tmp_path, files) / "anna.csv")
    assert (len(data.recordings), data.classes, warned) == (1, (), "")


def test_a_table_and_a_column_that_agree_need_no_answer(tmp_path):
    table = "start,end,label\n0,3,Café walk\n3,4,turning\n4,8,sitting"
    data, warned = read(tmp_path, {"a.csv": plain(), "a_labels.csv": table})
    assert (spans(data), warned) == (
        [("café walk", 0, 3), ("turning", 3, 4), ("sitting", 4, 8)],
        "",
    )


def test_a_table_and_a_column_that_differ(tmp_path):
    files = {f"{n}.csv": plain(400 + i, subject=n) for i, n in enumerate("ab")}
    files |= {f"{n}_labels.csv": "start,end,label\n1,2,fall" for n in "ab"}
    both, table, column = advice(tmp_path, files, match="7.0 s of labels in a column")
    walk, fall, sit = ("café walk", 0, 3), ("fall", 1, 2), ("sitting", 4, 8)
    for setting, expected in (
        (both, [("café walk", 0, 1), fall, ("café walk", 2, 3), sit]),
        (table, [fall]),
        (column, [walk, sit]),
    ):
        data, warned = read(tmp_path, {}, setting)
        assert (spans(data, 0), spans(data, 1), warned) == (expected, expected, "")
    data, warned = read(tmp_path, {}, "label_table: a_labels.csv")
    assert spans(data) == [fall]
    assert "dropped, as a label table is used: 7" in warned


def synchronised(video_ms, **linked_ms):
    linked_ms = {name.replace("_", "."): ms for name, ms in linked_ms.items()}
    links = "".join(
        f'<LINKED_FILE_DESCRIPTOR LINK_URL="file:///C:/{name}" TIME_ORIGIN="{ms}"/>'
        for name, ms in linked_ms.items()
    )
    video = f'<MEDIA_DESCRIPTOR MEDIA_URL="file:///a.mp4" TIME_ORIGIN="{video_ms}"/>'
    header = '<HEADER TIME_UNITS="milliseconds"'
    return eaf(gait=[aligned(0, "walk")]).replace(
        f"{header}/>", f"{header}>{video}{links}</HEADER>"
    )


def test_elans_origin_for_the_sensor_is_applied_once(tmp_path):
    files = {"a.csv": BARE, "a.eaf": synchronised(9000, a_csv=2500, tsconf_xml=0)}
    for mapping, start_s in ((None, 2.5), ("label_offset_s: 2.5", 2.5), ("label_offset_s: 0", 0)):
        assert spans(read(tmp_path, files, mapping)[0]) == [("walk", start_s, start_s + 6)]


@pytest.mark.parametrize(
    "table",
    [
        {"a.eaf": synchronised(9000)},
        {"a.eaf": synchronised(0, a_csv=9000, b_csv=100)},
        {
            "a.txt": '"#file:///C:/a.mp4 -- offset: 9000, duration: 00:00:16.000 / 16.000"\n\n'
            "Begin Time - ss.msec\tEnd Time - ss.msec\tgait\n0.0\t6.0\twalk"
        },
    ],
)
def test_an_origin_that_may_not_be_the_sensors_is_a_question(table, tmp_path):
    (setting,) = advice(tmp_path, {"a.csv": BARE, **table}, match=r"ELAN starts 9 s into a\.")
    for start_s in (0, 9):
        data, _ = read(tmp_path, {}, setting.replace("SECONDS", str(start_s)))
        assert spans(data) == [("walk", start_s, start_s + 6)]


def test_boris_modifiers_and_comments_of_several_people(tmp_path):
    export = (
        "Subject,Behavior,Modifiers,Behavior type,Start (s),Stop (s),Comment start\n"
        ',stairs,up|None,STATE,1,3,"one\nand, two"\n,stairs,down|fast,STATE,3,5,\n,sit,,STATE,5,7,'
    )
    files = {
        "anna.csv": BARE,
        "ben.csv": BARE[:900],
        "anna_boris.csv": export,
        "ben_boris.csv": export,
    }
    data, _ = read(tmp_path, files)
    expected = [("stairs up", 1, 3), ("stairs down fast", 3, 5), ("sit", 5, 7)]
    assert spans(data, 0) == spans(data, 1) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("elan_time_origin", [("walk", 30, 70), ("sit", 70, 110)]),
        ("boris_modifiers", [("stairs up", 30, 60), ("stairs down", 60, 90)]),
        ("boris_two_line_comment", [("walk", 30, 60), ("sit", 60, 90)]),
    ],
)
@pytest.mark.parametrize("given", ["", "anna.csv"])
def test_annotation_tools_own_files(name, expected, given, real_data):
    data, warned = read(Path(real_data("../failing"), name, given))
    assert (spans(data), warned) == (expected, "")


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("failing/one_row_table", [("fall", 10, 20)]),
        ("inputs/table_and_column", [("sitting", 0, 5), ("running", 5, 10)]),
    ],
)
def test_a_short_table_does_not_silently_replace_a_column(folder, expected, real_data, tmp_path):
    shutil.copytree(real_data(f"../{folder}"), tmp_path / "a", copy_function=shutil.copyfile)
    (tmp_path / "a").chmod(0o700)
    with pytest.raises(InputError, match="Say which is meant"):
        read(tmp_path / "a")
    assert "as a label table is used" in Read(tmp_path / "a").warnings
    assert spans(read(tmp_path / "a", {}, "labels_from: table")[0]) == expected
