"""What loggers write: titles, ticks, counters, fillers, and files that are no text."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
import xlwt

from har.errors import InputError
from har.importer.files import delimited
from har.importer.tracks import track_reading
from tests.importer.making import ACC, GYRO, G, Read, assert_plain, motion, plain, read, save


def titled(title, frame):
    return f"{title}\n{frame.to_csv(index=False)}"


@pytest.mark.parametrize(
    "title",
    [
        "// Sample rate: 50.0Hz",
        "Sampling frequency (Hz),50",
        "# fs = 50",
        "OutputRate:,50Hz",
        "Recorded at 50 Hz with a 20 Hz low-pass filter",
        "Low-pass filter: 20 Hz\nAccelerometer 50 Hz",
        "Sampling interval: 20 ms",
    ],
)
def test_the_rate_in_a_title(title, tmp_path):
    assert_plain(Read(save(tmp_path, {"a.csv": titled(title, plain().drop(columns="time"))})))


def test_the_mapping_beats_the_title_and_says_so(tmp_path):
    files = {"a.csv": titled("Rate: 25 Hz", plain().drop(columns="time"))}
    assert_plain(found := Read(save(tmp_path, files, "rate_hz: 50")))
    assert "read at 50 Hz whose title says 25 Hz" in found.warnings


@pytest.mark.parametrize("per_second", [100, 1000, 10_000, 25_600, 32_768, 250_000, 10**6, 10**7])
def test_ticks_of_any_length(per_second, tmp_path):
    frame = plain().assign(time=(5000 + plain().time * per_second).round().astype(int))
    atol = 0.05 if per_second == 32_768 else 2e-5  # whose ticks do not fall on the samples
    assert_plain(Read(save(tmp_path, {"a.csv": titled("Rate: 50 Hz", frame)})), atol=atol)
    stated = save(tmp_path, {"a.csv": frame}, f"time_unit: {1 / per_second}")
    assert_plain(Read(stated), atol=atol)


@pytest.mark.parametrize(
    ("bits", "per_second", "signed"), [(16, 1000, 0), (24, 10**6, 0), (32, 10**6, 0), (32, 1000, 1)]
)
def test_a_clock_that_wraps(bits, per_second, signed, tmp_path):
    stamps = ((plain().time - 3) * per_second).round().astype(int) % 2**bits - signed * 2**31
    assert_plain(found := Read(save(tmp_path, {"a.csv": plain().assign(time=stamps)})))
    assert (len(found.pieces), found.warnings) == (1, "")


def test_a_packet_counter_shows_lost_packets_and_wraps(tmp_path):
    frame = plain().drop(columns="time").assign(PacketCounter=np.arange(400) % 256)
    found = Read(save(tmp_path, {"a.csv": frame.drop([100, 255, 256])}, "rate_hz: 50"))
    assert_plain(found, atol=0.07)
    assert "filled by interpolation: 2." in found.warnings


def test_lost_packets_do_not_lower_the_rate(tmp_path):
    is_kept = np.r_[True, np.random.default_rng(0).random(398) > 0.25, True]
    found = Read(save(tmp_path, {"a.csv": plain().drop(columns="label")[is_kept]}))
    assert (found.rate_hz, len(found.signal)) == (50, 400)


def test_samples_stamped_in_bursts_are_spread_out(tmp_path):
    index = np.arange(400)
    stamps = (index // 5 * 5 + 4) / 50 - 0.001 * (4 - index % 5)
    assert_plain(Read(save(tmp_path, {"a.csv": plain().assign(time=stamps)})), atol=0.01)


@pytest.mark.parametrize(
    ("columns", "value"),
    [
        (ACC, 0),
        (ACC, -9999),
        (["acc_y"], 999.9),
        (GYRO, 32767),
        (ACC + GYRO, -1),
        (["gyro_x"], 1e6),
    ],
)
def test_filler_and_sentinel_rows_are_a_gap(columns, value, tmp_path):
    frame = plain()
    frame.loc[100:149, columns] = value
    assert_plain(
        found := Read(save(tmp_path, {"a.csv": frame}, "bridge_s: 0")),
        plain().drop(range(100, 150)),
    )
    assert "no measurement" in found.warnings


def test_999_mg_and_a_resting_gyroscope_are_measurements(tmp_path):
    frame = plain()
    frame.loc[100:149, GYRO], frame.loc[7, "acc_y"] = 0.0, 0.999 * G
    in_mg = frame.assign(**{c: (frame[c] * 1000 / G).round() for c in ACC})
    assert_plain(found := Read(save(tmp_path, {"a.csv": in_mg})), frame, atol=0.005)
    assert not found.warnings


def test_a_magnetometer_in_its_own_unit_is_left_out_until_that_is_given(tmp_path):
    files = {"a.csv": plain().assign(mag_x=0.6, mag_y=0.0, mag_z=0.8)}
    assert_plain(found := Read(save(tmp_path, files)))
    assert "Magnetometers left out" in found.warnings
    signal = Read(save(tmp_path, {}, "units: {mag: local_flux}")).signal
    assert signal[0, 6:] == pytest.approx([30, 0, 40])


def test_one_devices_files_with_their_own_rate_and_start(tmp_path):
    def file(columns, rate_hz, start_s):
        title = f"Start time: 2024-03-19 10:00:0{start_s}\nSample rate: {rate_hz} Hz"
        return titled(title, plain(6 * rate_hz, rate_hz, start_s=start_s)[columns])

    found = Read(save(tmp_path, {"acc.csv": file(ACC, 50, 0), "gyro.csv": file(GYRO, 100, 2)}), 50)
    assert len(found.signal) == 200
    np.testing.assert_allclose(found.signal[30:-30], motion(2 + np.arange(30, 170) / 50), atol=0.01)


def test_a_slow_file_takes_its_time_unit_from_the_devices_others(tmp_path):
    files = {f"{hz}.csv": plain(400, hz, str(hz)) for hz in (2, 50)}
    data, _ = read(tmp_path, {n: f.assign(time=f.time * 1000) for n, f in files.items()})
    assert [round(len(r) / r.rate_hz) for r in data.recordings] == [200, 8]


def test_numbered_axes_and_codes_for_sensors(tmp_path):
    numbered = plain()
    numbered.columns = [*plain().columns[:3], *(f"{s}_{i}" for s in ("ACC", "GYRO") for i in "012")]
    assert_plain(Read(save(tmp_path, {"a.csv": numbered})))
    parts = [
        plain()[["time", "label", *columns]]
        .set_axis(["time", "label", *"xyz"], axis=1)
        .assign(type=code)
        for code, columns in enumerate((ACC, GYRO))
    ]
    assert_plain(
        Read(save(tmp_path, {"a.csv": pd.concat(parts)}, "codes: {sensor: {0: acc, 1: gyro}}"))
    )


def test_gzip_and_xls(tmp_path):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet1")
    for row, values in enumerate([plain().columns, *plain().itertuples(index=False)]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(buffer)
    packed = gzip.compress(plain().to_csv(index=False).encode())
    for name, content in {"a.xls": buffer.getvalue(), "a.csv.gz": packed}.items():
        assert_plain(Read(save(tmp_path, {name: content}) / name))


def test_a_stated_encoding_is_strict(tmp_path):
    files = {"a.csv": plain(subject="Łucja").to_csv(index=False).encode("cp1250")}
    assert Read(save(tmp_path, files, "encoding: cp1250")).take.subject == "Łucja"
    with pytest.raises(InputError, match="not in the encoding utf-8"):
        Read(save(tmp_path, {}, "encoding: utf-8"))


@pytest.mark.parametrize("kind", ["plain", "wrapping", "whole seconds", "two people", "restart"])
def test_a_study_read_in_parts_from_disk_equals_one_read_whole(kind, tmp_path, monkeypatch):
    frame = plain(6000).drop(range(3000, 3100))
    frame = {
        "plain": frame,
        "wrapping": frame.assign(time=(frame.time * 1000).round().astype(int) % 2**16),
        "whole seconds": frame.assign(time=1_700_000_000 + (frame.time + 1e-6) // 1),
        "two people": pd.concat([frame, plain(5000, subject="b")]).sort_values("time"),
        "restart": pd.concat([frame, plain(4000).assign(acc_x=0.5)]),
    }[kind]
    whole, said = read(tmp_path / "whole", {"a.csv": frame})
    monkeypatch.setattr(track_reading, "PART_ROWS", 900)
    monkeypatch.setattr("har.importer.read.MEMORY_BYTES", 0)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 30_000)
    parts, also_said = read(tmp_path / "parts", {"a.csv": frame})
    pd.testing.assert_frame_equal(parts.to_frame(), whole.to_frame(), atol=1e-4)
    assert also_said.replace("/parts/", "/whole/") == said


@pytest.mark.parametrize(
    "title", ["Low-pass filter at 20 Hz", "LPF: 20 Hz", "GPS sample rate: 1 Hz", "10 Hz or 20 Hz"]
)
def test_other_frequencies_in_a_title_are_no_rate(title, tmp_path):
    in_ms = plain().assign(time=np.arange(400) * 20)
    assert_plain(Read(save(tmp_path, {"a.csv": titled(title, in_ms)})))
    with pytest.raises(InputError, match="no time column"):
        Read(save(tmp_path, {"a.csv": titled(title, in_ms.drop(columns="time"))}))


def test_a_rate_meant_for_other_files_leaves_a_clock_in_ms_alone(tmp_path):
    found = Read(save(tmp_path, {"a.csv": plain().assign(time=np.arange(400) * 20)}, "rate_hz: 30"))
    assert_plain(found)
    assert "not at the 30 Hz given" in found.warnings


def test_seconds_of_the_day_pass_midnight(tmp_path):
    assert_plain(Read(save(tmp_path, {"a.csv": plain().assign(time=(plain().time - 3) % 86_400)})))


def test_a_title_names_the_subject_only_where_the_path_does_not(tmp_path):
    bare = plain().drop(columns=["subject", "label"])
    files = {f"{n}/rec.csv": titled("Subject: test", bare[: 100 * len(n)]) for n in ("anna", "ben")}
    assert read(tmp_path, files)[0].subjects == [""]  # the folders may be classes
    assert read(tmp_path / "anna/rec.csv")[0].subjects == ["test"]
    assert read(tmp_path, {}, "label: walk")[0].subjects == ["anna", "ben"]
