import numpy as np
import pandas as pd
import pytest

from har.errors import InputError
from tests.importer.making import (
    ACC,
    EPOCH_S,
    GYRO,
    Read,
    advice,
    assert_plain,
    motion,
    plain,
    save,
)


def moments(seconds, start="2024-03-13 23:59:57"):
    return pd.Timestamp(start) + pd.to_timedelta((seconds * 1000).round(), "ms")


def written(pattern):
    return lambda t: moments(t).dt.strftime(pattern)


def unpadded(pattern):
    return lambda t: [pattern.format(m, m.microsecond // 1000) for m in moments(t + 0.005)]


CLOCKS = {
    "unpadded ms": unpadded("{:%T}:{}"),
    "unpadded ms after a point": unpadded("{:%F %T}.{}"),
    "nothing padded": unpadded("{0.day}/{0.month}/{0.year} {0.hour}:{0.minute}:{0.second}:{1}"),
    "trailing zeros dropped": lambda t: written("%T.%f")(t).str.rstrip("0").str.rstrip("."),
    "hundredths after a colon": lambda t: written("%T:%f")(t).str[:-4],
    "epoch s": lambda t: t + EPOCH_S,
    "epoch ms": lambda t: (t * 1e3).round().astype(int) + EPOCH_S * 10**3,
    "epoch us": lambda t: (t * 1e6).round().astype(int) + EPOCH_S * 10**6,
    "epoch ns": lambda t: (t * 1e9).round().astype(int) + EPOCH_S * 10**9,
    "ms": lambda t: (t * 1e3).round().astype(int),
    "uptime ns that looks like epoch ms": lambda t: (t * 1e9).round().astype(int) + EPOCH_S * 1000,
    "grouped ms": lambda t: (t * 1e3 + EPOCH_S * 1e3).map("{:,.0f}".format),
    "ISO": written("%Y-%m-%dT%H:%M:%S.%f"),
    "ISO with a zone": written("%Y-%m-%d %H:%M:%S.%f+01:00"),
    "German": written("%d.%m.%Y %H:%M:%S,%f"),
    "American": written("%m/%d/%Y %I:%M:%S.%f %p"),
    "clock over midnight": written("%H:%M:%S.%f"),
    "minutes over the hour": written("%M:%S.%f"),
    "rounded to tenths": lambda t: np.floor(t * 10 + 1e-6) / 10,
    "rounded to seconds": written("%Y-%m-%d %H:%M:%S"),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_every_kind_of_clock_gives_the_same_signal(name, tmp_path):
    frame = plain()
    assert_plain(Read(save(tmp_path, {"a.csv": frame.assign(time=CLOCKS[name](frame.time))})))


def test_a_date_column_beside_a_clock(tmp_path):
    frame = plain()
    split = frame.assign(Date=written("%d/%m/%Y")(frame.time), time=written("%T.%f")(frame.time))
    read = Read(save(tmp_path, {"a.csv": split}))
    assert_plain(read)
    assert read.take.start_s == pd.Timestamp("2024-03-13 23:59:57").timestamp()


def test_stamps_rounded_to_near_their_step_put_no_jitter_into_the_signal(tmp_path):
    frame = plain(600, 64)
    read = Read(save(tmp_path, {"a.csv": frame.assign(time=frame.time.round(2))}))
    assert read.rate_hz == 64
    np.testing.assert_allclose(read.signal, frame[ACC + GYRO], atol=2e-5)


@pytest.mark.parametrize(
    ("order", "warning"),
    [
        (np.arange(400)[::-1], "out of order"),
        (np.random.default_rng(0).permutation(400), "out of order"),
        (np.r_[200:400, 0:200], "out of order: 1."),
        (np.r_[0:10, 11, 10, 12:400], "line 13"),
        (np.arange(400).repeat(2), "copies of others: 400."),
        (np.r_[0:300, 200:400], "copies of others: 100."),
    ],
)
def test_rows_out_of_order_or_twice(order, warning, tmp_path):
    read = Read(save(tmp_path, {"a.csv": plain().iloc[order]}))
    assert_plain(read)
    assert warning in read.warnings


def test_takes_that_each_start_at_zero_are_not_interleaved(tmp_path):
    second = plain(start_s=7.0).assign(time=plain().time)
    read = Read(save(tmp_path, {"a.csv": pd.concat([plain(), second])}))
    assert [len(piece.signal) for piece in read.pieces] == [400, 400]
    assert_plain(read, pd.concat([plain(), second]))
    assert "Restarts of the clock" in read.warnings


def test_a_gap_cuts_the_recording_and_is_reported(tmp_path):
    frame = plain().drop(range(100, 225))
    read = Read(save(tmp_path, {"a.csv": frame}))
    assert [(piece.start_s, len(piece.signal)) for piece in read.pieces] == [(0, 100), (4.5, 175)]
    assert_plain(read, frame)
    assert "at which a recording is cut: 1." in read.warnings


def test_sensors_in_separate_files_are_aligned_by_time(tmp_path):
    acc, gyro = plain(200, 25)[["time", *ACC]], plain(900, 100, start_s=0.53)[["time", *GYRO]]
    read = Read(save(tmp_path, {"walk_acc.csv": acc, "walk_gyro.csv": gyro}), rate_hz=50)
    (piece,) = read.pieces
    assert piece.start_s == 0.53
    expected = motion(0.53 + np.arange(len(piece.signal)) / 50)
    np.testing.assert_allclose(piece.signal[20:-20], expected[20:-20], atol=0.03)


def test_a_slower_sensor_may_leave_its_cells_empty(tmp_path):
    frame = plain(401)
    frame.loc[1::2, GYRO] = np.nan
    read = Read(save(tmp_path, {"a.csv": frame}))
    assert_plain(read, plain(401), atol=0.02)
    assert read.warnings == ""


def test_with_no_clock_the_rate_must_be_given(tmp_path):
    with pytest.raises(InputError, match=r"no time column.*`rate_hz: RATE`"):
        Read(save(tmp_path, {"a.csv": plain().drop(columns="time")}))
    assert_plain(Read(save(tmp_path, {}, "rate_hz: 50")))


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        (lambda t: np.arange(len(t)), "rises by 1 a row.*`time_unit: UNIT`"),
        (lambda t: "1.7E+12", "only 1 different values.*time: ignore"),
        (lambda t: moments(t, "2024-03-04 23:59:57").dt.strftime("%d/%m/%Y %T.%f"), "day_first"),
    ],
)
def test_an_ambiguous_clock_stops_with_the_setting(clock, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, {"a.csv": plain().assign(time=clock(plain().time))}))


@pytest.mark.parametrize(
    ("start", "pattern"),
    [
        ("2024-03-15", "%y-%m-%d"),
        ("2024-03-05", "%y/%m/%d"),
        ("2024-03-15", "%y.%m.%d"),
        ("2024-03-25", "%d-%m-%y"),
        ("2024-03-15", "%m/%d/%y"),
        ("2024-03-31", "%y-%m-%d"),
        ("1999-03-15", "%d.%m.%y"),
        ("1999-12-31", "%y-%m-%d"),
        ("1999-12-31", "%d/%m/%y"),
    ],
)
def test_two_digit_years_over_midnight(start, pattern, tmp_path):
    stamps = moments(plain().time, f"{start} 23:59:57")
    frame = plain().assign(time=stamps.dt.strftime(f"{pattern} %T.%f"))
    read = Read(save(tmp_path, {"a.csv": frame}))
    assert_plain(read)
    assert read.take.start_s == stamps[0].timestamp()


def test_unpadded_milliseconds_that_never_run_backwards(tmp_path):
    stamps = [f"09:00:{row // 2:02}:{50 + row % 2 * 500}" for row in range(100)]
    take = Read(save(tmp_path, {"a.csv": plain(100, 2).assign(time=stamps)})).take
    np.testing.assert_allclose(
        take.tracks[0].chunks[0].load().times_s, 32400.05 + np.arange(100) / 2
    )


def test_a_lone_date_that_may_start_with_its_year_is_left_open(tmp_path):
    def on(day):
        return plain().assign(time=moments(plain().time, "09:00").dt.strftime(f"{day} %T.%f"))

    question = Read(save(tmp_path, {"a.csv": on("24-03-15")})).take.local.open_order
    for setting, day in zip(question.settings, ("2024-03-15", "2015-03-24"), strict=True):
        take = Read(save(tmp_path, {}, setting)).take
        assert (take.shown_time(take.start_s), take.local.open_order) == (f"{day} 09:00:00", None)
    for day in ("15-03-24", "25/03/24"):
        take = Read(save(tmp_path / day[:2], {"a.csv": on(day)})).take
        assert (take.shown_time(take.start_s)[:10], take.local.open_order) == (
            f"2024-03-{day[:2]}",
            None,
        )


@pytest.mark.parametrize("step", [2, 3, 5, 10])
def test_a_slow_loggers_seconds_are_not_taken_for_milliseconds(step, tmp_path):
    values = np.random.default_rng(0).normal([1, 9, -2], 2, (400, 3))
    frame = pd.DataFrame(values, columns=ACC).assign(time=step * np.arange(400))
    unit, rate = advice(tmp_path, {"a.csv": frame}, match=f"rises by {step} a row")
    for setting in (unit.replace("UNIT", "ms"), rate.replace("RATE", str(1000 / step))):
        assert Read(save(tmp_path, {}, setting)).take.end_s == pytest.approx(0.399 * step)
    with pytest.raises(InputError, match=f"the rate is {1 / step:.6g} Hz"):
        Read(save(tmp_path, {}, unit.replace("UNIT", "s")))


def test_postures_do_not_change_in_two_milliseconds(tmp_path):
    values = np.repeat([[0, 9.8, 0], [9.8, 0, 0]], 300, axis=0) + motion(np.arange(600))[:, 3:] / 20
    frame = pd.DataFrame(values, columns=ACC).assign(time=2 * np.arange(600))
    with pytest.raises(InputError, match="rises by 2 a row"):
        Read(save(tmp_path, {"a.csv": frame}))


@pytest.mark.parametrize("rate_hz", [100, 200, 250, 500])
def test_a_fast_loggers_milliseconds_need_no_mapping(rate_hz, tmp_path):
    frame = plain(2000, rate_hz)
    read = Read(save(tmp_path, {"a.csv": frame.assign(time=(1000 * frame.time).round())}))
    assert read.rate_hz == rate_hz


def test_a_rounded_clock_gives_way_to_a_fine_one(tmp_path):
    frame = plain().assign(seconds_elapsed=plain().time, time="1.7E+18")
    assert_plain(Read(save(tmp_path, {"a.csv": frame})))


def test_one_stray_stamp_is_not_the_start(tmp_path):
    frame = plain().assign(time=plain().time + EPOCH_S)
    read = Read(save(tmp_path, {"a.csv": pd.concat([plain(1), frame])}))
    assert_plain(read)
    assert read.take.start_s == EPOCH_S
    assert "far from all others: 1" in read.warnings
