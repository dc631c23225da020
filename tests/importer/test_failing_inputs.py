"""Small files in real devices' formats, from the folder `inputs` beside $HAR_DATA_DIR."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from har.errors import InputError
from har.importer.read import read_takes
from har.reporting.audit.auditing import audit_files
from tests.importer.making import G, advice, read, spans

WALKING = 9.8, -2.3, -0.4
# Folder: rate, seconds, sensors, and the mean of the first sensor.
SIGNALS = {
    "watch_swing_gravity_lost": (50, 10, "acc gyro", (9.8, -9.3, -0.4)),
    "watch_sign": (50, 10, "acc gyro", WALKING),
    "watch_circling_refused": (50, 10, "acc gyro", (5.2, -0.3, 0.3)),
    "watch_and_phone": (50, 6, "acc gyro acc gyro", WALKING),
    "xsens_mag_arbitrary": (100, 8, "acc gyro mag", WALKING),
    "xsens_mti_ticks": (100, 8, "acc gyro", WALKING),
    "actilife_idle_zeros": (30, 100, "acc", (9.5, -1.0, -0.6)),
    "actilife_rate_in_title": (30, 20, "acc", WALKING),
    "actilife_imu_still": (100, 8, "acc gyro", (10.0, -1.3, 0.8)),
    "dot_lost_packets": (60, 12, "linear_acc", (0.3, -0.1, 0)),
    "dot_clock_wraps": (60, 12, "acc gyro", WALKING),
    "dot_free_acc": (60, 12, "linear_acc", (0.3, -0.1, 0)),
    "sensorlog_ios_sign": (30, 8, "acc", WALKING),
    "sensorlog_ios": (30, 8, "acc gyro mag", WALKING),
    "geneactiv_csv": (100, 12, "acc", WALKING),
    "empatica_e4": (32, 40, "acc", WALKING),
    "csv_gz": (30, 20, "acc", WALKING),
    "phone_upright": (50, 20, "acc gyro", (3.2, 9.7, 0.2)),
}
VIDEO = [("standing", 0, 6), ("walking", 6, 15.9)]
LABELS = {
    "elan_labels": VIDEO,
    "boris_labels": VIDEO,
    "sensorlogger_annotation": [("standing", 0.2, 6), ("walking", 6, 16)],
    "diary_hhmm": [("walking", 0, 1200), ("sitting", 1200, 2400), ("laying", 2400, 3600)],
    "diary_midnight": [("walking", 60, 300), ("sitting", 360, 540), ("laying", 660, 1140)],
    "diary_spans_midnight": [("walking", 60, 300), ("sitting", 360, 1140)],
    "diary_zone": [("walking", 0, 1800), ("sitting", 3600, 5400)],
}
WARNINGS = {
    "actilife_idle_zeros": "no measurement: 450",
    "dot_lost_packets": "filled by interpolation: 144",
    "empatica_e4": "Skipped files with no motion sensor",
    "sentinel_row": "such as -9999: 1.",
}
# File: samples, rate, sensors, and mean acceleration in g.
DEVICE_FILES = {
    "ax3_testfile.cwa": (17_400, 99, 3, (0.778, 0.127, 0.292)),
    "ax6_testfile.cwa": (11_320, 99, 6, (0.016, 0.211, 0.074)),
    "geneactiv.bin": (6000, 60, 3, (-0.380, -0.557, 0.227)),
    "actigraph.gt3x": (4860, 60, 3, (-0.436, -0.321, 0.054)),
}
OTHERS = {"gyro_unit_per_file", "actilife_counts", "counts_with_offset", "device_files"}
OTHERS |= {"table_and_column"}  # in test_label_files.py


@pytest.fixture(scope="module")
def inputs(real_data):
    return Path(real_data("../inputs"))


def test_no_folder_is_left_out(inputs):
    folders = {path.name for path in inputs.iterdir() if path.is_dir()}
    assert folders == {*SIGNALS, *LABELS, *WARNINGS, *OTHERS}


@pytest.mark.parametrize("name", SIGNALS)
def test_rate_length_sensors_and_units(name, inputs):
    (data, warned), (rate_hz, seconds, sensors, mean) = read(inputs / name), SIGNALS[name]
    (recording,) = data.recordings
    assert (data.rate_hz, data.classes) == (rate_hz, ())
    assert len(recording) == pytest.approx(rate_hz * seconds, abs=1)
    assert [channel.sensor for channel in data.channels[::3]] == sensors.split()
    assert recording.signal[:, :3].mean(axis=0) == pytest.approx(mean, abs=0.2)
    assert WARNINGS[name] in warned if name in WARNINGS else not warned
    if mean == WALKING and "gyro" in sensors:
        assert recording.signal[:, 3].std() == pytest.approx(0.57, abs=0.06)
    if "mag" in sensors:
        assert np.linalg.norm(recording.signal[:, 6:], axis=1).mean() == pytest.approx(50, abs=6)


@pytest.mark.parametrize("name", LABELS)
def test_labels(name, inputs):
    data, warned = read(inputs / name)
    assert all(spans(data, index) == LABELS[name] for index in range(len(data.recordings)))
    assert WARNINGS[name] in warned if name in WARNINGS else not warned


def test_a_knock_is_in_the_unit_of_the_devices_other_clips(inputs):
    takes = read_takes(inputs / "gyro_unit_per_file", "predict").takes
    assert [take.sources["device", "gyro"][0].decision.unit for take in takes] == ["deg/s"] * 6


def test_a_still_link_is_in_degrees_and_a_geneactiv_names_its_subject(inputs):
    signal = read(inputs / "actilife_imu_still")[0].recordings[0].signal
    assert signal[0, 3] == pytest.approx(np.radians(1.155))
    assert read(inputs / "geneactiv_csv")[0].subjects == ["P01"]


def test_a_sentinel_row_is_dropped(inputs):
    data, warned = read(inputs / "sentinel_row")
    assert WARNINGS["sentinel_row"] in warned
    assert max(np.abs(r.signal).max() for r in data.recordings) < 100


def test_idle_sleep_is_a_finding(inputs):
    found = audit_files(read_takes(inputs / "actilife_idle_zeros", "audit")).findings
    (frozen,) = found["Frozen sensors"]
    assert "P01RAW.csv" in frozen
    assert "10:00:20 to 10:01:20" in frozen


def test_activity_counts_are_refused(inputs):
    with pytest.raises(InputError, match="holds activity counts"):
        read(inputs / "actilife_counts")


def test_counts_with_an_offset(inputs, tmp_path):
    shutil.copy(inputs / "counts_with_offset/p01.csv", tmp_path)
    (setting,) = advice(tmp_path, match="counts with an offset")
    data, warned = read(tmp_path, {}, setting.replace("ZERO", "2048").replace("FACTOR", "0.0265"))
    assert (data.rate_hz, len(data.recordings[0]), warned) == (52, 3120, "")
    assert data.recordings[0].signal[0] == pytest.approx([10.0, -1.2, 1.0], abs=0.1)
    assert "like counts with an offset" in read(tmp_path, {}, "units: {acc: 0.002603}")[1]


@pytest.mark.parametrize("name", DEVICE_FILES)
def test_a_loggers_own_file_alone_and_in_a_zip(name, inputs, tmp_path):
    n_samples, rate_hz, n_channels, mean_g = DEVICE_FILES[name]
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(inputs / "device_files" / name, name)
    for path in (inputs / "device_files" / name, tmp_path / "a.zip"):
        data, warned = read(path)
        (recording,) = data.recordings
        assert (data.rate_hz, len(data.channels), warned) == (rate_hz, n_channels, "")
        assert len(recording) == pytest.approx(n_samples, rel=0.002)
        assert recording.signal[:, :3].mean(axis=0) / G == pytest.approx(mean_g, abs=0.003)
