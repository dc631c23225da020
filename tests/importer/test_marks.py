"""Rows that mark where an activity starts and ends."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from har.datasets import ulift
from har.errors import InputError
from har.importer.files import delimited
from har.importer.source import open_source
from tests.importer.making import ACC, Read, plain, read, save, spans

BARE = plain()[["time", *ACC]]
SETS = [("walking", 1, 3), ("sit down", 4, 7)]


def with_lines(lines, header="time,acc_x,acc_y,acc_z", sample="{}"):
    """The signal as text, with each of `lines` before the sample at its second."""
    rows = [sample.format(row) for row in BARE.to_csv(index=False, header=False).split()]
    for second, line in sorted(lines.items(), reverse=True):
        rows.insert(50 * second, line)
    return "\n".join([header, *rows]).strip()


def in_cells(column, *cells):
    return BARE.assign(**{column: pd.Series(dict(zip((50, 150, 200, 350), cells, strict=False)))})


FORMS = {
    "typed rows": (
        with_lines(
            {1: "-1,1,-1,-1,0.0", 3: "-2,3,-1,-1,0.0", 4: "-1,4,-1,-1,1", 7: "-2,7,-1,-1,1"},
            "",
            "1,{}",
        ),
        "columns: [kind, time, acc_x, acc_y, acc_z]\nrename: {0: walking, 1: sit down}\n"
        "marks: {column: kind, start: -1, end: -2, label: acc_z}",
    ),
    "short rows": (
        with_lines({1: "1,ON,walking", 3: "3,OFF", 4: "4,ON,sit down", 7: "7,OFF"}),
        "marks: {column: acc_x, start: on, end: off, label: acc_y}",
    ),
    "rows of their own": (
        with_lines(
            {1: "1,,,,Start walking", 3: "3,,,,Stop", 4: "4,,,,sit down_start", 7: "7,,,,END"},
            "time,acc_x,acc_y,acc_z,event",
            "{},",
        ),
        None,
    ),
    "cells beside samples": (
        in_cells("label", "start walking", "end walking", "start: sit down", "stop: sit down"),
        None,
    ),
    "codes beside samples": (
        in_cells("flag", 1, 2, 1, 2)
        .fillna(0)
        .assign(label=np.repeat(["walking", "sit down"], 200)),
        "marks: {column: flag, start: 1, end: 2}",
    ),
}


@pytest.mark.parametrize("characters", [500, 2**20])
@pytest.mark.parametrize("name", FORMS)
def test_marks_among_the_samples(name, characters, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", characters)
    data, warned = read(tmp_path, {"a.csv": FORMS[name][0]}, FORMS[name][1])
    assert (spans(data), set(data.classes), warned) == (SETS, {"walking", "sit down"}, "")
    np.testing.assert_allclose(data.recordings[0].signal, BARE[ACC], atol=2e-5)


def test_classes_that_are_named_like_marks_stay_classes(tmp_path):
    labels = np.repeat(["start walking", "stop walking"], 200)
    data, _ = read(tmp_path, {"a.csv": BARE.assign(label=labels)})
    assert spans(data) == [("start walking", 0, 4), ("stop walking", 4, 8)]


@pytest.mark.parametrize(
    ("table", "mapping"),
    [
        (
            "time,label,status\n1,walking,START\n3,walking,STOP\n4,sit down,START\n7,sit down,STOP",
            "",
        ),
        ("time,event,activity\n7,end,\n4,begin,sit down\n3,end,\n1,begin,walking", ""),
        ("time,text\n1,walking_start\n3,walking_end\n4,sit down_start\n7,sit down_end", ""),
        (
            "time,label,an\n1,walking,ja\n3,walking,nein\n4,sit down,ja\n7,sit down,nein",
            'files: {"*labels.csv": {marks: {column: an, start: ja, end: nein}}}',
        ),
    ],
)
def test_marks_in_a_table_of_labels(table, mapping, tmp_path):
    data, warned = read(tmp_path, {"a.csv": BARE, "a_labels.csv": table}, mapping)
    assert (spans(data), set(data.classes), warned) == (SETS, {"walking", "sit down"}, "")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,start a\n2,start b\n3,stop b\n5,stop a", [("a", 1, 2), ("b", 2, 3), ("a", 3, 5)]),
        ("1,start a\n3,start b\n3,stop a\n5,stop b", [("a", 1, 3), ("b", 3, 5)]),
        ("1,start a\n3,start b\n5,stop", [("a", 1, 3), ("b", 3, 5)]),
    ],
)
def test_marks_that_nest_or_follow_at_once(rows, expected, tmp_path):
    data, warned = read(tmp_path, {"a.csv": BARE, "a_labels.csv": "time,event\n" + rows})
    assert (spans(data), warned) == (expected, "")


def test_only_the_last_start_may_lack_its_end(tmp_path):
    found = Read(save(tmp_path, {"a.csv": in_cells("label", "start a", "end a", "start b")}))
    assert found.labels[199:] == ["", *"b" * 200]
    assert "no end, which last until the recording ends: 1" in found.warnings
    with pytest.raises(InputError, match="line 52: 'a' starts, and has no end"):
        read(tmp_path, {"a.csv": in_cells("label", "start a", "start b", "end b")})
    with pytest.raises(InputError, match="line 152: 'b' ends, and has no start"):
        read(tmp_path, {"a.csv": in_cells("label", "start a", "end b")})


def test_marks_that_the_file_does_not_have_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"`marks` names the column 'flag'.*: time, acc_x"):
        read(tmp_path, {"a.csv": BARE}, "marks: {column: flag, start: 1, end: 2}")


def test_ulift_reads_with_a_mapping_alone(real_data, tmp_path):
    with zipfile.ZipFile(f"{real_data('ulift')}/ulift.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if "Subject354" in n])
    mapping = (
        "columns: [kind, time, acc_x, acc_y, acc_z]\n"
        "marks: {column: kind, start: -1, end: -2, label: acc_z}\n"
        'path: "Subject{subject}/*"\nresample_hz: 100\n'
        f"rename: {dict(enumerate(ulift.EXERCISES)) | {'': 'rest'}}"
    )
    data, _ = read(tmp_path, {}, mapping)
    with open_source(tmp_path) as members:
        right = ulift.parse(members)
    assert (data.subjects, set(data.classes)) == (["354"], set(ulift.CLASSES))
    for ours, theirs in zip(data.recordings, right.recordings, strict=True):
        np.testing.assert_allclose(ours.signal, theirs.signal, atol=0.01)
        same = np.take(data.classes, ours.labels) == np.take(right.classes, theirs.labels)
        assert same.mean() > 0.995
