"""Clock times in a timeline, and `--summary`."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import har
from har import predict, train
from har.api.states import NOT_WORN_CODE
from har.api.summary import courses_of, summarise
from har.importer.time.dates import LocalTime
from tests.importer.making import ACC, GYRO, G
from tests.support import QUICK

CLASSES, HOUR = ["walking", "sitting", "unknown"], 3600


def timeline(rows, start="", subject="a", zone=None):
    """Rows of (start, end, code), in hours from `start`, which is in UTC."""
    rows = np.array(rows, float) * [HOUR, HOUR, 1]
    start_s = pd.Timestamp(start).timestamp() if start else 12.5
    local = LocalTime(to_utc_s=0.0) if start else None
    if zone:
        local = local.in_zone(zone, start_s, start_s + rows[-1, 1])
    return SimpleNamespace(name="take", subject=subject, start_s=start_s, local=local), rows


def hours(*timelines):
    table = summarise(courses_of(*zip(*timelines, strict=True)), CLASSES)
    return [
        (
            r.subject,
            r.day,
            r.activity or r.state,
            r.minutes / 60,
            r.bouts,
            r.longest_bout_minutes / 60,
        )
        for r in table.itertuples()
    ]


def test_minutes_are_split_at_midnight_and_a_bout_counts_where_it_began():
    night = timeline([(0, 1, 0), (1, 4, 1), (5, 6, 1), (6, 7, -1)], "2024-05-01 22:00")
    visit = timeline([(0, 1, 0)], "2024-05-05 01:00")
    assert hours(visit, night) == [
        ("a", "2024-05-01", "walking", 1, 1, 1),
        ("a", "2024-05-01", "sitting", 1, 1, 3),
        ("a", "2024-05-02", "sitting", 3, 1, 1),
        ("a", "2024-05-02", "unknown", 1, 1, 1),
        ("a", "2024-05-02", "not recorded", 20, 2, 68),
        ("a", "2024-05-05", "walking", 1, 1, 1),
        ("a", "2024-05-05", "not recorded", 1, 0, 0),
    ]


@pytest.mark.parametrize(("start", "length"), [("2024-03-30 22:00", 23), ("2024-10-26 21:00", 25)])
def test_the_day_of_a_change_of_clocks_has_its_own_length(start, length):
    days = hours(timeline([(0, 30, 1)], start, zone="Europe/Berlin"))
    assert [row[3] for row in days] == [1, length, 29 - length]


def test_overlapping_recordings_of_one_person_count_once_and_an_activity_goes_first():
    first = timeline([(0, 2, 0), (2, 5, NOT_WORN_CODE)], "2024-05-01 08:00", "Ann")
    second = timeline([(0, 0.5, 1), (0.5, 2, 0), (2, 3, 1)], "2024-05-01 09:00", "ann")
    assert hours(second, first, timeline([(0, 1, 0)], "2024-05-01 08:00", "ben")) == [
        ("Ann", "2024-05-01", "walking", 3, 1, 3),
        ("Ann", "2024-05-01", "sitting", 1, 1, 1),
        ("Ann", "2024-05-01", "not worn", 1, 1, 1),
        ("ben", "2024-05-01", "walking", 1, 1, 1),
    ]
    undated = timeline([(0, 1, 0)])
    assert hours(undated, undated) == [("a", "1", "walking", 2, 2, 1)]


def test_undated_days_count_from_the_start():
    rows = [(0, 1, 1), (1, 2, 0), (2, 3.5, NOT_WORN_CODE), (3.5, 25, 1)]
    assert hours(timeline(rows, subject="")) == [
        ("take", "1", "walking", 1, 1, 1),
        ("take", "1", "sitting", 21.5, 2, 21.5),
        ("take", "1", "not worn", 1.5, 1, 1.5),
        ("take", "2", "sitting", 1, 0, 0),
    ]


def test_predict_gives_clock_times_and_a_summary_by_person(home, capsys):
    assert train.main([*QUICK, "preprocess.rate_hz=10", "run_dir=a"]) == 0
    rng = np.random.default_rng(0)
    for name, minutes_on_a_table in (("=anna", 65), ("ben", 0)):
        n_worn, n_samples = 1200, 1200 + 600 * minutes_on_a_table
        noise = np.where(np.arange(n_samples) < n_worn, 0.5, 0.02)[:, None]
        table = pd.DataFrame(rng.normal(size=(n_samples, 6)) * noise, columns=ACC + GYRO).round(3)
        moments = pd.date_range("2024-05-01 23:59+02:00", periods=n_samples, freq="100ms")
        table = table.assign(acc_z=table.acc_z + G, subject=name)
        table["time"] = moments.strftime("%Y-%m-%dT%H:%M:%S.%f%z")
        (home / "new").mkdir(exist_ok=True)
        table.to_csv(home / f"new/{len(name)}.csv", index=False)

    assert predict.main(["a", "new", "--summary", "days.csv"]) == 0
    first = pd.read_csv("predicted.csv").iloc[0]
    assert first.local_start == "2024-05-01 23:59:00.000"
    assert pd.Timestamp(first.local_end) - pd.Timestamp(first.local_start) == pd.Timedelta(
        seconds=first.end_s
    )
    minutes = pd.read_csv("days.csv").groupby(["subject", "day", "state"]).minutes.sum()
    assert minutes.to_dict() == pytest.approx(
        {
            ("'=anna", "2024-05-01", "worn"): 1,
            ("'=anna", "2024-05-02", "worn"): 1,
            ("'=anna", "2024-05-02", "not worn"): 65,
            ("ben", "2024-05-01", "worn"): 1,
            ("ben", "2024-05-02", "worn"): 1,
        },
        abs=0.05,
    )

    # A corrected prediction is still read as a label table.
    assert predict.main(["a", "new/3.csv", "-o", "again/labels.csv"]) == 0
    (home / "new/3.csv").rename("again/3.csv")
    (home / "again/mapping.yaml").write_text("label_table: labels.csv")
    assert all((r.labels >= 0).mean() > 0.99 for r in har.read("again").recordings)

    for name in ("new/5.csv", "predicted.csv"):
        assert predict.main(["a", "new", "--summary", name]) == 2
    assert "no earlier summary, so it is kept" in capsys.readouterr().err


def test_a_date_that_may_be_in_march_or_april_is_not_guessed(home, capsys):
    assert train.main([*QUICK, "preprocess.rate_hz=10", "run_dir=a"]) == 0
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 0.5, (300, 6)), columns=ACC + GYRO)
    moments = pd.date_range("2024-04-03 09:00", periods=300, freq="100ms")
    table = table.assign(acc_z=table.acc_z + G, time=moments.strftime("%d/%m/%Y %H:%M:%S.%f"))
    table.to_csv("new.csv", index=False)
    assert predict.main(["a", "new.csv"]) == 0
    assert "local_start" not in pd.read_csv("predicted.csv")
    assert predict.main(["a", "new.csv", "--summary", "days.csv"]) == 2
    assert capsys.readouterr().err.count("day_first: true") == 2
    (home / "mapping.yaml").write_text("day_first: true")
    assert predict.main(["a", "new.csv", "--summary", "days.csv"]) == 0
    assert set(pd.read_csv("days.csv").day) == {"2024-04-03"}
