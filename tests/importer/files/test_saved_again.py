"""Exports and loggers' files that went through a spreadsheet or an editor."""

import numpy as np
import pytest

from tests.importer.making import ACC, Read, assert_plain, plain, read, save, spans

BARE = plain(1000).drop(columns=["label", "subject"])
BORIS = ["Observation id;Behavior;Modifier #1;Behavior type;Start (s);Stop (s)"]
BORIS += ["o;stairs;up;STATE;1.000;3.000", "o;sit;;STATE;3.000;9.500"]
ELAN = ["Begin Time - ss.msec\tEnd Time - ss.msec\tactivity", "1.0\t3.0\tstairs up", "3\t9.5\tsit"]


@pytest.mark.parametrize(
    "lines",
    [
        [BORIS[0], ";;;;s;s", *BORIS[1:]],
        [*BORIS, "Total;;;;4;12.5"],
        [line.replace(".", ",") for line in BORIS],
        [ELAN[0], "-\t-\t", *ELAN[1:]],
        [ELAN[0].replace(" - ", " "), *ELAN[1:]],
        ["1.000000\t3.000000\tstairs up", "3.000000\t9.500000\tsit", "Sum:\t12.5"],
    ],
)
def test_an_export_with_units_totals_or_decimal_commas(lines, tmp_path):
    data, warned = read(tmp_path, {"a.csv": BARE, "a_labels.txt": "\n".join(lines)})
    assert (spans(data), warned) == ([("stairs up", 1, 3), ("sit", 3, 9.5)], "")


def test_numbers_in_a_label_do_not_have_a_small_table_split_at_spaces(tmp_path):
    table = "1.500000\t3.000000\tlift 2 x 10 at 40 kg\n3.000000\t9.500000\tsit"
    data, _ = read(tmp_path, {"a.csv": BARE, "a.txt": table})
    assert spans(data) == [("lift 2 x 10 at 40 kg", 1.5, 3), ("sit", 3, 9.5)]


def test_utf_8_is_not_taken_for_windows_1252_where_that_would_read_well_too(tmp_path):
    frame = plain().assign(subject="anna", label="sit")
    text = frame.to_csv(index=False).replace("-", "\u2212")
    assert_plain(Read(save(tmp_path, {"a.csv": text})), frame)


def test_a_comma_after_thousands_that_spaces_group_is_decimal(tmp_path):
    rows = (f"45 371,{375_000_000 + round(row / 50 / 86400e-9)};1;9;4" for row in range(200))
    data, _ = read(tmp_path, {"a.csv": "\n".join(["time;acc_x;acc_y;acc_z", *rows])})
    assert (round(data.rate_hz), len(data.recordings[0])) == (50, 200)


@pytest.mark.parametrize(("delimiter", "ending"), [(",", "\n\n"), (",", "0,1,9"), ("\t", "")])
def test_records_that_end_in_a_semicolon(delimiter, ending, tmp_path):
    text = BARE[["time", *ACC]].to_csv(index=False, sep=delimiter).replace("\n", ";\n")
    data, _ = read(tmp_path, {"a.csv": text.replace("z;", "z") + ending})
    np.testing.assert_allclose(data.recordings[0].signal, BARE[ACC], atol=2e-5)


@pytest.mark.parametrize("title", ["", "Pilot study,,\n,,\n", "sep=,\n"])
def test_metadata_under_a_title_still_gives_the_sign(title, tmp_path):
    metadata = f"{title}version,platform,standardisation\n3,ios,false"
    data, _ = read(tmp_path, {"a/Accelerometer.csv": BARE, "a/Metadata.csv": metadata})
    np.testing.assert_allclose(data.recordings[0].signal[:, :3], -BARE[ACC], atol=2e-5)
