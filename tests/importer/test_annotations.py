import json
import re

import numpy as np
import pytest

from har.errors import InputError
from har.importer.files.formats import export_reader, read_document
from har.importer.files.tables import HEAD_ROWS
from har.importer.rules.mapping import Rules


def from_rows(rows, location, tier=None):
    return export_reader(rows[:HEAD_ROWS], Rules(label_tier=tier))(rows, location)


def from_document(text, suffix, location, tier=None):
    return read_document(text, suffix, location, tier)


def split(text):
    return [[cell.strip() for cell in line.split("|")] for line in text.splitlines()]


def table(unit, *times, **owners):
    """Standing from the first time to the second, then walking until the third."""
    suffix = f" ({unit})" if unit else ""
    return [
        [*owners, f"start{suffix}", f"end{suffix}", "label"],
        [*owners.values(), *times[:2], "standing"],
        [*owners.values(), *times[1:], "walking"],
    ]


def region(start, end, label, instant=False):
    return {"start": start, "end": end, "instant": instant, "timeserieslabels": [label]}


SECONDS, MILLISECONDS = table("s", "0.0", "6.0", "15.9"), table("ms", "0", "6000", "15900")
ANNA = table("s", "0.0", "6.0", "15.9", subject="anna")
CLOCK = table("", "00:00:00.000", "00:00:06.000", "00:00:15.900")
STUDIO = table("time or row", "0", "6", "15.9", file="my walk.csv")
UPLOAD = "/data/upload/1/3f2a9c1e-my%20walk.csv"
REGIONS = [region(0, 6, "standing"), region(6, 15.9, "walking"), region(9, 9, "trip", True)]
ELAN = """\
activity|anna|00:00:00.000|0.0|00:00:06.000|6.0|00:00:06.000|6.0|standing
activity|anna|00:00:06.000|6.0|00:00:15.900|15.9|00:00:09.900|9.9|walking"""
ELAN_COLUMNS = """\
#file:///C:/walk.mp4 -- offset: 0, duration: 00:00:16.000 / 16.000 / 16000

Begin Time - hh:mm:ss.ms|Begin Time - ss.msec|End Time - hh:mm:ss.ms|End Time - ss.msec|gait|notes
00:00:00.000|0.0|00:00:06.000|6.0|standing|
00:00:06.000|6.0|00:00:15.900|15.9|walking"""
AGGREGATED = """\
Observation id|Subject|Behavior|Modifiers|Behavior type|Start (s)|Stop (s)|Duration (s)
one|anna|standing||STATE|0.0|6.0|6.0
one|anna|walking|None|STATE|6.0|15.9|9.9
one|anna|trip||POINT|9.0|9.0|NA"""
TABULAR = """\
Observation id|one
|
Time offset (s)|0.0
|
Time|Media file path|Subject|Behavior|Comment|Status
0.0|walk.mp4|anna|standing||START
6.0|walk.mp4|anna|walking||START
6.0|walk.mp4|anna|standing||STOP
9.0|walk.mp4|anna|trip||POINT
15.9|walk.mp4|anna|walking||STOP"""
EXPORTS = {
    "elan": (ELAN, ANNA),
    "elan, empty participant": (ELAN.replace("anna", ""), SECONDS),
    "elan, no participant": (ELAN.replace("anna|", ""), SECONDS),
    "elan, comments": (
        ELAN + "\nnotes||00:00:02.000|2.0|00:00:03.000|3.0|00:00:01.000|1.0|x",
        ANNA,
    ),
    "elan, excel's clock": (re.sub(r"00:(00:\d\d\.\d)00", r"\1", ELAN), ANNA),
    "elan, ms": ("gait|0|6000|6000|standing\ngait|6000|15900|9900|walking", MILLISECONDS),
    "elan, s and ms": ("gait|0.0|0|6.0|6000|standing\ngait|6.0|6000|15.9|15900|walking", SECONDS),
    "elan, no duration": ("gait|0.0|6.0|standing\ngait|6.0|15.9|walking", SECONDS),
    "elan, numbered participant": (
        "default|1|0|6000|standing\ndefault|1|6000|15900|walking",
        table("ms", "0", "6000", "15900", subject="1"),
    ),
    "elan, whole seconds": (
        "gait||0|6|6|standing\ngait||6|16|10|walking",
        table("", "0", "6", "16"),
    ),
    "elan, clock": (
        "gait||00:00:00.000|00:00:06.000|standing\ngait||00:00:06.000|00:00:15.900|walking",
        CLOCK,
    ),
    "elan, columns": (ELAN_COLUMNS, SECONDS),
    "elan, columns in ms": (
        "Begin Time - msec|End Time - msec|gait\n0|6000|standing\n6000|15900|walking",
        MILLISECONDS,
    ),
    "elan, columns in frames": (
        "Begin Time - PAL|End Time - PAL|gait\n"
        "00:00:00:00|00:00:06:00|standing\n00:00:06:00|00:01:15:22|walking",
        table("s", "0.000", "6.000", "75.880"),
    ),
    "audacity": ("0.0|6.0|standing\n6.0|15.9|walking\n16.0|17.0", SECONDS),
    "audacity, extended": (
        "0.0|6.0|standing\n\\|-1.0|8.0\n6.0|15.9|walking\n9.0|9.0|trip\n\\|1.0|8.0",
        SECONDS,
    ),
    "boris, aggregated": (AGGREGATED, ANNA),
    "boris, no subject": (AGGREGATED.replace("anna", "No focal subject"), SECONDS),
    "boris, tabular 7": (TABULAR, ANNA),
    "boris, tabular 8": (TABULAR.split("|\n")[-1].replace("Status", "Behavior type"), ANNA),
    "label studio": (f"annotator|csv|id|label\n1|{UPLOAD}|1|{json.dumps(REGIONS)}", STUDIO),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_delimited_exports(name):
    text, expected = EXPORTS[name]
    assert from_rows(split(text), "f") == expected


@pytest.mark.parametrize("name", [name for name in EXPORTS if name != "label studio"])
def test_exports_under_a_title(name):
    text, expected = EXPORTS[name]
    assert from_rows(split(f"Gait study\nCoded by|Zoë\n|\n{text}"), "f") == expected


@pytest.mark.parametrize("end", ["1.2005E+03", "1,200.5", "1.200,5", "1 200,5"])
def test_a_time_as_a_spreadsheet_shows_it(end):
    for row in (f"0.5|{end}|walking", f"gait||0.5|{end}|1200.0|walking"):
        assert from_rows(split(row), "f")[1] == ["0.5", end, "walking"]


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_saved_again_by_a_spreadsheet(name):
    text, expected = EXPORTS[name]
    if name != "label studio":  # its numbers are inside a cell
        text = re.sub(r"(?<=\d)\.(?=\d)", ",", text)
    rows = [[*row, "", ""] for row in split(text.upper())] + [["", ""]]
    found = [[cell.lower().replace(",", ".") for cell in row] for row in from_rows(rows, "f")]
    assert found == expected


@pytest.mark.parametrize(
    "text",
    [
        "",
        "|\n|",
        "start|end|label\n0.0|6.0|standing",
        "subject|behavior|start (s)|stop (s)\nanna|standing|0.0|6.0",
        "anna|0|6|standing\nanna|6|15|walking",
        "anna|0.0|6.5|standing\nben|0.0|15.5|walking",
        "time|x|y|z|behavior|status\n0.0|0.1|9.8|0.2|walking|ok",
        "id|x|y|z|label\n1|0.1|9.8|0.2|[walking]",
    ],
)
def test_other_tables_are_not_exports(text):
    assert export_reader(split(text), Rules()) is None


@pytest.mark.parametrize("length", [3, 300])
@pytest.mark.parametrize(
    "row",
    [
        "{x:.6f}|{y:.6f}|{z:.6f}",
        "{x:.0f}|{y:.0f}|{z:.0f}",
        "{t}|{y}|walking",
        "{x}|{y}|{z}|walking",
        "{t}|{x}|{y}|{z}|walking",
        "anna|{x}|{y}|{z}",
        "anna|{x}|{y}|{z}|walking",
        "anna|0|0|0|walking",
        "anna|{t}|{x}|{y}|{z}|walking",
        "activity||{x:.0f}|{y:.0f}|{z:.0f}",
        "10:00:{t:06.3f}|{x}|{y}|{z}|walking",
    ],
)
def test_signals_without_a_header_are_not_exports(row, length):
    values = np.random.default_rng(0).normal([2, 9, 7], 0.2, (length, 3))
    lines = [row.format(t=i / 50, x=x, y=y, z=z) for i, (x, y, z) in enumerate(values)]
    assert export_reader(split("\n".join(lines)), Rules()) is None


def test_audacity_labels_may_be_class_numbers():
    assert from_rows(split("0.000000|6.500000|2"), "f")[1:] == [["0.000000", "6.500000", "2"]]


def test_the_unit_of_elans_numbers_is_decided_by_all_rows():
    lines = [f"gait||{i * 600}|{i * 600 + 600}|600|sitting" for i in range(400)]
    found = from_rows(split("\n".join([*lines, "gait||240000|240000,5|0,5|walking"])), "f")
    assert (found[0], len(found)) == (["start (s)", "end (s)", "label"], 402)


def test_exports_of_several_recordings_name_them():
    expected = [
        ["file", "start (s)", "end (s)", "label"],
        ["one", "0.0", "6.0", "standing"],
        ["two", "1.0", "5.0", "standing"],
    ]
    elan = "gait||0.0|6.0|6.0|standing|one.eaf\ngait||1.0|5.0|4.0|standing|two.eaf"
    boris = "Observation id|Behavior|Behavior type|Time\n" + (
        "one|standing|START|0.0\ntwo|standing|START|1.0\n"
        "two|standing|STOP|5.0\none|standing|STOP|6.0"
    )
    assert from_rows(split(elan), "f") == from_rows(split(boris), "f") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABULAR.rpartition("\n")[0], "row 7: 'walking' has a START at 6.0 s and no STOP"),
        (TABULAR.replace("START", "STOP", 1), "row 6: 'standing' has a STOP at 0.0 s and no START"),
        (AGGREGATED.replace("15.9", "NA"), "row 3: expected an event"),
        (ELAN_COLUMNS.replace("|15.9|", "|soon|"), "row 5: expected a begin and an end"),
        ("Begin Time - msec|Duration - msec|gait\n0|600|standing", "with Begin Time and End Time"),
        ("gait||00:00:00:00|00:00:06:12|standing", "in the format ss.msec"),
        ("".join(f"{i}.0|{i}.5|a\n" for i in range(300)) + "9|1|a", "row 301: expected a start"),
    ],
    ids=range(7),
)
def test_faulty_exports_are_refused_by_row(text, message):
    with pytest.raises(InputError, match=f"^here.*{message}"):
        from_rows(split(text), "here")


def eaf(**tiers):
    slots = "".join(
        f'<TIME_SLOT TIME_SLOT_ID="t{i}" TIME_VALUE="{ms}"/>'
        for i, ms in enumerate([0, 6000, 15900])
    )
    body = "".join(
        f'<TIER TIER_ID="{name}">{"".join(f"<ANNOTATION>{a}</ANNOTATION>" for a in items)}</TIER>'
        for name, items in tiers.items()
    )
    return (
        '\ufeff<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT>'
        f'<HEADER TIME_UNITS="milliseconds"/><TIME_ORDER>{slots}<TIME_SLOT TIME_SLOT_ID="t3"/>'
        f"</TIME_ORDER>{body}</ANNOTATION_DOCUMENT>"
    )


def aligned(slot, value):
    return (
        f'<ALIGNABLE_ANNOTATION ANNOTATION_ID="a{slot}" TIME_SLOT_REF1="t{slot}" TIME_SLOT_REF2='
        f'"t{slot + 1}"><ANNOTATION_VALUE>{value}</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION>'
    )


def referring(parent, value, more=""):
    return (
        f'<REF_ANNOTATION ANNOTATION_ID="{value}" ANNOTATION_REF="a{parent}" {more}>'
        f"<ANNOTATION_VALUE>{value}</ANNOTATION_VALUE></REF_ANNOTATION>"
    )


GAIT = [aligned(0, "standing"), aligned(1, "walking")]


def test_elans_own_file():
    assert from_document(eaf(default=[], gait=GAIT), ".eaf", "f") == MILLISECONDS
    named = eaf(gait=GAIT).replace("<TIER ", '<TIER PARTICIPANT="anna" ')
    assert from_document(named, ".eaf", "f") == table("ms", "0", "6000", "15900", subject="anna")
    dependent = [referring(0, "standing"), referring(1, "walking")]
    bouts = [aligned(0, "first"), aligned(1, "second")]
    assert from_document(eaf(Behaviour=dependent, bouts=bouts), ".eaf", "f") == MILLISECONDS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (eaf(gait=GAIT)[:-30], "damaged or cut short"),
        (eaf(gait=[aligned(2, "sitting")]), "'sitting' has no times of its own"),
        (
            eaf(gait=GAIT, label=[referring(0, "a"), referring(0, "b", 'PREVIOUS_ANNOTATION="a"')]),
            "'a' has no times of its own",
        ),
    ],
    ids=range(3),
)
def test_faulty_elan_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        from_document(text, ".eaf", "f")


@pytest.mark.parametrize(
    "read",
    [
        lambda tier: from_document(eaf(gait=GAIT, notes=[referring(0, "x")]), ".eaf", "f", tier),
        lambda tier: from_rows(split(ELAN_COLUMNS + "|x"), "f", tier),
        lambda tier: from_rows(
            split("gait||0|6000|standing\ngait||6000|15900|walking\nnotes||0|9000|x"), "f", tier
        ),
    ],
)
def test_among_several_tiers_the_mapping_chooses(read):
    with pytest.raises(InputError, match=r"tiers: gait, notes\..*`label_tier: NAME` in mapping"):
        read(None)
    with pytest.raises(InputError, match="no tier 'gate', only: gait, notes"):
        read("gate")
    assert read("Gait") in (SECONDS, MILLISECONDS)


def version(regions, **more):
    return {"result": [{"value": r, "type": "timeserieslabels"} for r in regions], **more}


def task(*versions, number=1, file=UPLOAD):
    guess = version([region(0, 3, "guess")])
    return {"id": number, "data": {"csv": file}, "annotations": versions, "predictions": [guess]}


def studio(*tasks):
    return from_document(json.dumps(tasks), ".json", "f")


def test_label_studio_keeps_only_submitted_intervals():
    cancelled = version([region(0, 9, "wrong")], was_cancelled=True)
    labelled = task(cancelled, version(REGIONS), version(REGIONS[::-1]))
    assert studio(labelled, task(number=2, file="other.csv")) == STUDIO
    assert studio({"id": 1, "ts": UPLOAD, "moves": REGIONS}, {"id": 2, "ts": "b.csv"}) == STUDIO
    assert studio(task()) == [STUDIO[0][1:]]


def test_label_studio_times_stay_as_written():
    text = json.dumps([task(version([region("2024-03-05 10:00:00", "END", "walking")]))])
    (_, row) = from_document(text.replace('"END"', "1709632806000000001.50"), ".json", "f")
    assert row[1:3] == ["2024-03-05 10:00:00", "1709632806000000001.50"]


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("/data/local-files/?d=study%2Fanna%201.csv", "anna 1.csv"),
        ("https://example.org/a/20240305-anna.csv?signature=a/b", "20240305-anna.csv"),
        ("/data/upload/7/0a1b2c3d-20240305-anna.csv", "20240305-anna.csv"),
    ],
)
def test_label_studio_names_the_users_file(address, name):
    assert studio(task(version(REGIONS), file=address))[1][0] == name


def test_label_studio_labels_that_conflict_are_refused():
    other = [region(0, 7, "standing")]
    with pytest.raises(InputError, match=r"task 1 \(my walk.csv\).*disagree.*delete all"):
        studio(task(version(REGIONS), version(other)))
    with pytest.raises(InputError, match="disagree"):
        studio(*({"id": 1, "csv": UPLOAD, "label": regions} for regions in (REGIONS, other)))
    with pytest.raises(InputError, match=r"tasks 1 and 2 .* a file named walk\.csv"):
        studio(
            task(version(REGIONS), file="s3://b/anna/walk.csv"),
            task(version(other), number=2, file="s3://b/ben/walk.csv"),
        )
    with pytest.raises(InputError, match="cut short"):
        from_document(json.dumps([task(version(REGIONS))])[:-9], ".json", "f")


@pytest.mark.parametrize("suffix", [".json", ".eaf"])
@pytest.mark.parametrize(
    "text",
    ["", "[", "[1, 2]", "<a>", '{"timeserieslabels": 1}', '[{"data": {}, "annotations": []}]'],
)
def test_other_documents_are_not_exports(text, suffix):
    assert from_document(text, suffix, "f") is None
