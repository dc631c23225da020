"""Diaries as people keep them."""

import numpy as np
import pandas as pd
import pytest

from har.errors import InputError
from har.importer.files import delimited
from tests.importer.making import ACC, G, Read, advice, plain, read, save, spans

HEADER = "start,end,label\n"
ISO = "%Y-%m-%d %H:%M:%S"


def recording(start, hours, pattern=ISO, zone=None, subject="anna"):
    """At 1 Hz. With no pattern, its stamps are seconds since 1970."""
    stamps = pd.date_range(start, periods=round(3600 * hours), freq="s", tz=zone)
    time = stamps.strftime(pattern) if pattern else stamps.as_unit("s").astype("int64")
    noise = np.random.default_rng(stamps[0].day).normal([0, 0, G], 0.05, (len(stamps), 3))
    return pd.DataFrame(noise.round(3), columns=ACC).assign(time=time, subject=subject)


def minutes(folder, signal, diary, mapping=None):
    data, warned = read(folder, {"anna.csv": signal, "diary.csv": diary}, mapping)
    assert len(data.recordings) == 1
    return [(label, start / 60, end / 60) for label, start, end in spans(data)], warned


@pytest.mark.parametrize(
    "diary",
    [
        HEADER + "23:10,23:30,a\n23:50,00:20,b\n00:30,00:40,c",
        HEADER + "0:30,0:40,c\n23:10,23:30,a\n23:50:00,0:20,b",
        HEADER + "11:10 PM,11:30 PM,a\n11:50 pm,12:20 am,b\n12:30 a.m.,12:40 a.m.,c",
        "date,from,to,activity\n20/03/2024,23:10,23:30,a\n,23:50,00:20,b\n21/03/2024,0:30,0:40,c",
        "date;start;end;label\n20 Mar 2024;23:10;23:30;a\n20 Mar 2024;23:50;00:20;b\n"
        "March 21, 2024;00:30;00:40;c",
        "start,duration (min),label\n23:10,20,a\n23:50,30,b\n00:30,10,c",
        'start,duration,label\n23:10,20 mins,a\n23:50,"0,5 h",b\n00:30,9 Min 60 s,c',
        HEADER + "45371.965277777,45371.979166666,a\n45371.993055555,45372.013888888,b\n"
        "45372.020833333,45372.027777777,c",
        "start,minutes,label\n23:10,20,a\n23:50,30,b\n00:30,10,c",
        "start,duration (mm:ss),label\n23:10,20:00,a\n23:50,30:00,b\n00:30,10:00,c",
        "Name,Start,End,Activity\nAnna,23.10,23.30,a\nAnna,23.50,0.20,b\nAnna,0.30,0.40,c\n"
        "Ben,23.00,1.00,d",
        HEADER + "2310,2330,a\n2350,0020,b\n0030,0040,c",
        HEADER + "20 Mar 2024 23:10,20 Mar 2024 23:30,a\n20 Mar 2024 23:50,21 Mar 2024 00:20,b\n"
        "21 Mar 2024 00:30,21 Mar 2024 00:40,c",
        "time,activity\n23:10,a\n23:30,\n23:50,b\n00:20,\n00:30,c\n00:40,",
        HEADER + "2024-03-20 23:10,23:30,a\n2024-03-20 23:50,00:20,b\n2024-03-21 00:30,00:40,c",
    ],
)
def test_a_night_in_any_spelling(diary, tmp_path):
    found, warned = minutes(tmp_path, recording("2024-03-20 23:00", 2), diary)
    assert found == [("a", 10, 30), ("b", 50, 80), ("c", 90, 100)]
    assert bool(warned) == ("Ben" in diary)


def test_a_diary_of_a_whole_day_over_an_hours_recording(tmp_path):
    diary = HEADER + "07:00,09:10,a\n09:10,09:40,b\n09:40,23:00,c\n23:00,06:00,d"
    found, warned = minutes(tmp_path, recording("2024-03-20 09:00", 1), diary)
    assert found == [("a", 0, 10), ("b", 10, 40), ("c", 40, 60)]
    assert "4% of its 1,380.0 minutes lands on signal" in warned


def test_times_of_day_over_several_days_need_to_fit_only_one_way(tmp_path):
    signal = recording("2024-03-20 20:00", 30)
    diary = HEADER + "21:00,07:00,a\n08:00,09:00,b\n22:00,01:00,c"
    found, _ = minutes(tmp_path, signal, diary)
    assert found == [("a", 60, 660), ("b", 720, 780), ("c", 1560, 1740)]
    with pytest.raises(InputError, match=r"more than one day.*`date`"):
        minutes(tmp_path, signal, HEADER + "21:00,22:00,a")


@pytest.mark.parametrize(
    ("pattern", "mapping"),
    [
        (f"{ISO}%z", None),
        (f"{ISO} %Z", None),
        (f"{ISO} Europe/Berlin", None),
        (ISO, None),
        (None, "timezone: europe/berlin"),
    ],
)
@pytest.mark.parametrize(
    ("start", "rows", "expected"),
    [
        ("2024-07-20 09:00", "09:10,09:30,a\n11:00,11:10,b", [(10, 30), (120, 130)]),
        ("2024-03-31 01:00", "01:10,01:30,a\n03:10,03:30,b", [(10, 30), (70, 90)]),
        ("2024-10-27 01:59", "02:50,02:05,a\n02:05,02:10,b", [(51, 66), (66, 71)]),
        ("2024-10-27 01:30", "02:40,02:10,a\n03:00,03:20,b", [(70, 100), (150, 170)]),
    ],
    ids=["summer", "clocks go forward", "the hour twice", "clocks go back"],
)
def test_local_times_beside_a_zone(start, rows, expected, pattern, mapping, tmp_path):
    signal = recording(start, 3, pattern, "Europe/Berlin")
    found, warned = minutes(tmp_path, signal, HEADER + rows, mapping)
    assert ([span[1:] for span in found], warned) == (expected, "")


def test_a_logger_that_keeps_winter_time_beside_a_diary_that_does_not(tmp_path):
    signal, diary = recording("2024-03-31 01:00", 3), HEADER + "01:10,01:30,a\n03:10,03:30,b"
    found, _ = minutes(tmp_path, signal, diary, "timezone: Europe/Berlin")
    assert found == [("a", 10, 30), ("b", 70, 90)]


def test_a_diary_with_a_zone_beside_a_logger_in_local_time(tmp_path):
    diary = HEADER + "2024-07-20T11:10+02:00,2024-07-20T11:30+02:00,a"
    assert minutes(tmp_path, recording("2024-07-20 09:00", 3), diary)[0] == [("a", 130, 150)]


@pytest.mark.parametrize("pattern", [None, "%Y-%m-%dT%H:%M:%SZ"])
@pytest.mark.parametrize(
    "rows",
    [
        "09:10,09:30,a",
        "11:10,11:30,a",
        "09:10:00,09:30:00,a",
        "09.10,09.30,a",
        "2024-07-20 09:10,2024-07-20 09:30,a",
    ],
)
def test_local_times_beside_unix_or_utc_stamps_need_the_zone(pattern, rows, tmp_path):
    signal = recording("2024-07-20 07:00", 2.6, pattern, "UTC")
    zone, *_ = advice(
        tmp_path, {"anna.csv": signal, "diary.csv": HEADER + rows}, match="is in local"
    )
    data, warned = read(tmp_path, {}, zone.replace("CONTINENT/CITY", "Europe/Rome"))
    start_s = 7800 if rows.startswith("11") else 600
    assert (spans(data), warned) == ([("a", start_s, start_s + 1200)], "")


def test_an_offset_stands_for_the_zone_and_labelling_only_warns(tmp_path):
    signal, diary = recording("2024-07-20 07:00", 3, None, "UTC"), HEADER + "09:00,09:30,a"
    assert "`timezone`" in Read(save(tmp_path, {"anna.csv": signal, "diary.csv": diary})).warnings
    assert minutes(tmp_path, signal, diary, "label_offset_s: -7200") == ([("a", 0, 30)], "")


@pytest.mark.parametrize("rows", ["00:01:00,00:09:00,a", "01:00,09:00,a", "60,540,a"])
def test_elapsed_times_beside_unix_stamps_need_no_zone(rows, tmp_path):
    signal = recording("2024-07-20 12:00", 0.2, None)
    assert minutes(tmp_path, signal, HEADER + rows) == ([("a", 1, 9)], "")


def test_times_that_are_elapsed_or_else_of_a_day_in_some_zone(tmp_path):
    files = {"anna.csv": recording("2024-07-20 09:00", 2, None)}
    zone, elapsed = advice(tmp_path, files | {"diary.csv": HEADER + "01:30:00,01:40:00,a"})
    assert spans(read(tmp_path, {}, elapsed)[0]) == [("a", 5400, 6000)]
    alaska = zone.replace("CONTINENT/CITY", "America/Anchorage")
    assert spans(read(tmp_path, {}, alaska)[0]) == [("a", 1800, 2400)]


@pytest.mark.parametrize(
    "rows", ["1721466600,1721467800,a", "2024-07-20T09:10:00Z,2024-07-20T09:30:00Z,a"]
)
def test_a_table_in_utc_beside_a_logger_in_local_time_needs_the_zone(rows, tmp_path):
    files = {"anna.csv": recording("2024-07-20 09:00", 3), "diary.csv": HEADER + rows}
    (zone,) = advice(tmp_path, files, match="is in Unix time or UTC")
    data, _ = read(tmp_path, {}, zone.replace("CONTINENT/CITY", "Europe/Rome"))
    assert spans(data) == [("a", 7800, 9000)]


@pytest.mark.parametrize(
    ("day", "pattern", "place", "start_s"),
    [
        ("2024-03-31", ISO, "Europe/Berlin", 7800),
        ("2024-03-31", f"{ISO}+01:00", "Europe/Berlin", 7800),
        ("2024-03-31", ISO, "Asia/Tokyo", 11400),
        ("2024-03-10", ISO, "America/Chicago", 7800),
        ("2024-10-27", ISO, "Europe/Berlin", 15000),
    ],
)
def test_a_change_of_clocks_that_the_logger_may_have_ignored(
    day, pattern, place, start_s, tmp_path
):
    files = {"anna.csv": recording(f"{day} 01:00", 4.5, pattern)}
    files["diary.csv"] = HEADER + "01:10,01:30,a\n04:10,04:20,b"
    (zone,) = advice(tmp_path, files, match="change their clocks")
    data, _ = read(tmp_path, {}, zone.replace("CONTINENT/CITY", place))
    assert spans(data) == [("a", 600, 1800), ("b", start_s, start_s + 600)]


def test_an_ignored_change_of_clocks_holds_in_the_loggers_next_file(tmp_path):
    whole = recording("2024-03-31 01:00", 5)
    files = {"a.csv": whole[:10_800], "b.csv": whole[10_800:]}
    files["diary.csv"] = HEADER + "01:10,01:30,a\n05:10,05:20,b"
    (zone,) = advice(tmp_path, files)
    data, _ = read(tmp_path, {}, zone.replace("CONTINENT/CITY", "Europe/Berlin"))
    assert (spans(data, 0), spans(data, 1)) == ([("a", 600, 1800)], [("b", 600, 1200)])


@pytest.mark.parametrize(
    ("start", "pattern", "day"),
    [
        ("1970-01-01", ISO, "01/01/1970"),
        ("1970-01-20", ISO, "20/01/1970"),
        ("1999-03-20", ISO, "20/03/99"),
        ("1999-03-20", "%y-%m-%d %T", "1999-03-20"),
        ("2024-03-20", ISO, "01/01/1970"),
        ("2024-03-20", ISO, "1899-12-30"),
        ("2024-03-20", ISO, "24/03/20"),
        ("2024-03-20", "%y-%m-%d %T", "20 Mar 2024"),
        ("2024-03-25", "%d-%m-%y %T", "2024-03-25"),
    ],
)
def test_dates_with_short_years_or_from_a_clock_that_was_not_set(start, pattern, day, tmp_path):
    signal, diary = recording(f"{start} 09:00", 0.6, pattern), f"{HEADER}{day} 09:20,{day} 09:30,a"
    assert minutes(tmp_path, signal, diary) == ([("a", 20, 30)], "")


def test_short_times_that_fit_two_ways(tmp_path):
    signal = recording("2024-03-20 09:00", 1).assign(time=np.arange(3600))
    files = {"anna.csv": signal.rename(columns={"time": "t (s)"}), "d.csv": HEADER + "0:10,0:40,a"}
    hours, seconds = advice(tmp_path, files, match="hours and minutes")
    assert spans(read(tmp_path, {}, hours)[0]) == [("a", 600, 2400)]
    assert spans(read(tmp_path, {}, seconds)[0]) == [("a", 10, 40)]


def test_one_diary_for_several_people_and_days(tmp_path):
    days = {"a1": ("a", 20), "a2": ("a", 21), "b": ("b", 20)}
    files = {
        f"{name}.csv": recording(f"2024-03-{day} 09:00", 0.5, subject=who)
        for name, (who, day) in days.items()
    }
    files["diary.csv"] = "subject,date,start,end,label\n" + "\n".join(
        f"{who},2024-03-{day},09:0{at},09:20,{name}"
        for at, (name, (who, day)) in enumerate(days.items())
    )
    data, _ = read(tmp_path, files)
    assert [spans(data, i) for i in range(3)] == [[(n, 60 * i, 1200)] for i, n in enumerate(days)]


def test_the_order_of_day_and_month_holds_for_the_whole_file_and_study(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 20_000)
    pattern = "%d/%m/%Y %H:%M:%S"
    late, early = (recording(f"2024-03-{d} 23:30", 1, pattern, subject=d) for d in ("12", "04"))
    files = {"a.csv": late, "b.csv": early, "b_labels.csv": HEADER + "2024-03-05 0:00,0:10,a"}
    data, warned = read(tmp_path, files)
    assert [len(r) for r in data.recordings] == [3600, 3600]
    assert spans(data) == [("a", 1800, 2400)]
    assert "Gaps" not in warned
    day_first, _ = advice(tmp_path / "alone", {"b.csv": early}, match="its day or its month")
    assert len(read(tmp_path / "alone", {}, day_first)[0].recordings[0]) == 3600


def test_unknown_in_a_corrected_prediction_is_unlabelled(tmp_path):
    table = "start_s,end_s,label,confidence\n0,3,walking,0.9\n3,5,unknown,0.2\n5,8,'=a,0.8"
    files = {"a.csv": plain().drop(columns="label"), "predicted.csv": table}
    data, _ = read(tmp_path, files, "label_table: predicted.csv")
    assert spans(data) == [("walking", 0, 3), ("=a", 5, 8)]
    assert set(data.classes) == {"walking", "=a"}


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("a.txt", "tier\t\t00:00:01.000\t1.0\t00:00:03.000\t3.0\twalking\n"),
        (
            "a.csv.json",
            '[{"csv": "/data/upload/1/0a1b2c3d-a.csv", "label": [{"start": 50, "end": 150, '
            '"instant": false, "timeserieslabels": ["walking"]}]}]',
        ),
        ("labels.csv", HEADER + "1000,3000,walking\n3000,7000,NA"),
        ("Annotation.csv", "seconds_elapsed,text\n1,walking\n3,"),
    ],
)
def test_annotation_tools_reach_the_signal(name, table, tmp_path):
    signal = plain(151 if "json" in name else 400).drop(columns="label")
    assert spans(read(tmp_path, {"a.csv": signal, name: table})[0]) == [("walking", 1, 3)]


def test_it_says_how_much_of_each_table_landed(tmp_path):
    files = {"a.csv": plain().drop(columns="label"), "labels.csv": HEADER + "0,4,a\n6,10,b"}
    found = Read(save(tmp_path, files))
    assert "labels.csv: 75% of its 8 s lands on signal, and labels 75% of it" in found.inferred


@pytest.mark.parametrize(
    ("start", "rows", "message"),
    [
        (
            "09:00",
            "10:05,10:10,a",
            "labels no recording. Read as hours and minutes, as times of day",
        ),
        ("12:30", "12:55,1:05,a", "line 2: expected a start"),
    ],
)
def test_a_diary_that_is_off_is_not_read_another_way(start, rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        minutes(tmp_path, recording(f"2024-03-20 {start}", 1), HEADER + rows)


def test_an_offset_is_advised_for_the_table_at_fault_alone(tmp_path):
    files = {
        f"{who}.csv": recording(f"2024-03-{day} 09:00", 0.5, subject=who)
        for who, day in (("a", 20), ("b", 21))
    }
    files |= {"a_labels.csv": HEADER + "9:00,9:10,x", "b_labels.csv": HEADER + "10:00,10:10,x"}
    offset, _ = advice(tmp_path, files)
    data, _ = read(tmp_path, {}, offset.replace("SECONDS", "-3600"))
    assert spans(data, 0) == spans(data, 1) == [("x", 0, 600)]


def test_a_duration_is_not_stretched_by_a_change_of_clocks(tmp_path):
    signal = recording("2024-03-31 01:00", 2, f"{ISO}%z", "Europe/Berlin")
    assert minutes(tmp_path, signal, "start,minutes,label\n01:50,20,a")[0] == [("a", 50, 70)]


def test_a_table_named_after_somebody_else_is_a_warning(tmp_path):
    files = {"anna.csv": plain().drop(columns="label"), "ben_labels.csv": HEADER + "0,8,a"}
    assert "named after no recording" in read(tmp_path, files)[1]


@pytest.mark.parametrize(
    "rows",
    [
        '0.5,"1,200.5",a\n"1,200.5","1,790",b',
        "0,5;1.200,5;a\n1.200,5;1.790;b",
        "0,5;1 200,5;a\n1 200,5;1 790;b",
    ],
)
def test_seconds_with_their_thousands_grouped(rows, tmp_path):
    header = HEADER.replace(",", ";") if ";" in rows else HEADER
    data, _ = read(
        tmp_path, {"a.csv": plain(3600, 2).drop(columns="label"), "labels.csv": header + rows}
    )
    assert spans(data) == [("a", 0.5, 1200.5), ("b", 1200.5, 1790)]
