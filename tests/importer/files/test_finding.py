"""Which files are found and which passed over, and text with remarks, breaks and accents."""

import io

import numpy as np
import pytest

from har.importer.read import read_takes
from tests.importer.making import ACC, GYRO, Read, assert_plain, plain, read, save, spans

BARE = plain().drop(columns=["subject", "label"])


def skipped(folder):
    found = read_takes(folder, "read").notes.skipped.items()
    return {file.removeprefix(f"{folder}/"): reason for reason, files in found for file in files}


def test_linked_folders_are_read_once_and_loops_end(tmp_path):
    files = {"study/ben/a.csv": BARE[:300], "disk/x/a.csv": BARE, "other/eve.csv": BARE[:200]}
    study = save(tmp_path, files) / "study"
    links = {"anna": "../disk/x", "again": "ben", "ben/top": "..", "up": "..", "anna/up": ".."}
    for name, target in (links | {"also.csv": "ben/a.csv"}).items():
        (study / name).symlink_to(target)
    data, warned = read(study, {}, "label: walk")
    assert [(r.subject, len(r)) for r in data.recordings] == [("anna", 400), ("ben", 300)]
    assert not warned
    twice = ["again", "ben/top", "up", "anna/up", "also.csv"]
    assert skipped(study) == dict.fromkeys(twice, "that a link reaches a second time")


def test_one_label_table_may_be_linked_into_every_folder(tmp_path):
    table = "start,end,label\n1.5,6.5,walk\n"
    save(tmp_path, {"anna/a.csv": BARE, "ben/a.csv": BARE[:350], "anna/labels.csv": table})
    (tmp_path / "ben/labels.csv").symlink_to("../anna/labels.csv")
    data, _ = read(tmp_path)
    assert spans(data, 0) == spans(data, 1) == [("walk", 1.5, 6.5)]


def test_every_file_passed_over_has_a_reason_and_a_lost_recording_a_warning(tmp_path):
    others = dict.fromkeys(["a.png", "b.csv", "c.json", "d.bin", "e.agd", "README.txt"], "{}")
    save(tmp_path, {"a.csv": plain(), **others}, "files: {b.csv: {skip: true}}")
    (tmp_path / "ben").symlink_to("unplugged")
    assert set(skipped(tmp_path)) == {*others, "ben"}
    counts, link = sorted(read(tmp_path)[1].splitlines())
    assert "activity counts" in counts
    assert "link points to nothing" in link


@pytest.mark.parametrize("mark", ["#", "% ", "// "])
def test_comment_lines_are_no_dropped_rows(mark, tmp_path):
    header, *rows = plain().drop(columns="time").to_csv(index=False).splitlines()
    remarks = [f"{mark}Date: 20/03/2024 10:00:00", f"{mark}Age, height: 32, 180", "", "@DATA"]
    lines = [header, *remarks, *rows[:200], f"{mark}paused", *rows[200:], f"{mark}400 rows"]
    assert_plain(found := Read(save(tmp_path, {"a.txt": "\n".join(lines)}, "rate_hz: 50")))
    assert not found.warnings


def test_a_subject_may_start_like_a_comment(tmp_path):
    frame = plain(subject="#12").set_index("subject").reset_index()
    text = frame.to_csv(index=False) + "# the end\n"
    assert_plain(Read(save(tmp_path, {"a.csv": text})))


@pytest.mark.parametrize("numbered", [False, True])
def test_the_header_that_numpy_writes(numbered, tmp_path):
    text, values = io.StringIO(), BARE.reset_index() if numbered else BARE
    np.savetxt(text, values, header=" ".join(BARE))
    found = Read(save(tmp_path, {"a.txt": text.getvalue()}))
    np.testing.assert_allclose(found.signal, BARE[ACC + GYRO], atol=2e-5)


def test_a_quoted_cell_may_span_lines_but_stray_quotes_swallow_no_rows(tmp_path):
    frame = plain().assign(remark="")
    frame.loc[[5, 350], "remark"] = 'strap loose,\nsaid "ouch"\n\nfixed'
    assert_plain(found := Read(save(tmp_path, {"a.csv": frame})))
    assert not found.warnings
    frame["remark"] = ""
    frame.loc[[20, 23], "remark"] = "DITTO"
    assert_plain(Read(save(tmp_path, {"a.csv": frame.to_csv(index=False).replace("DITTO", '"')})))


def test_an_encoding_that_was_guessed_is_named_with_the_way_out(tmp_path):
    text = plain(subject="a").assign(label="chůze").to_csv(index=False)
    assert "Text:" not in Read(save(tmp_path, {"a.csv": text})).inferred
    said = Read(save(tmp_path, {"a.csv": text.encode("cp1250")})).inferred
    assert "read as Windows-1252; if letters look wrong, set `encoding`, such as cp1250" in said
    found = Read(save(tmp_path, {}, "encoding: cp1250"))
    assert (set(found.labels), "Text:" in found.inferred) == ({"chůze"}, False)
