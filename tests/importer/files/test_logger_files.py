"""Loggers' own files of each generation, with sleep and damage, and rows that loggers leave out."""

import struct
from functools import reduce
from operator import xor
from pathlib import Path

import actfast
import numpy as np
import pandas as pd
import pytest

from har.errors import InputError
from har.importer.files import actigraph, delimited
from tests.importer.making import EPOCH_S, G, Read, motion, read, save
from tests.support import zipped

RATE = 30
COUNTS = np.rint(motion(np.arange(20 * RATE) / RATE)[:, :3] * 26).astype(int)


@pytest.fixture(scope="module")
def shared(real_data):
    return Path(real_data("../failing")).parent


def record(kind, second, payload):
    start = struct.pack("<BBIH", 0x1E, kind, EPOCH_S + second, len(payload)) + payload
    return start + bytes([0xFF ^ reduce(xor, start)])


def twelve_bits(counts):
    digits = "".join(f"{value & 0xFFF:03x}" for value in counts[:, [1, 0, 2]].ravel())
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def activity(seconds, kind=26):
    pack = twelve_bits if kind == 0 else lambda counts: counts.astype("<i2").tobytes()
    return b"".join(record(kind, s, pack(COUNTS[s * RATE :][:RATE])) for s in seconds)


def gt3x(log, serial="TAS1", more="", name="log.bin", **others):
    start, stop = (actigraph.TICKS_1970 + (EPOCH_S + s) * 10**7 for s in (0, 20))
    info = f"Serial Number: {serial}\r\nSample Rate: {RATE}\r\nStart Date: {start}\r\n"
    return zipped({"info.txt": f"{info}Last Sample Time: {stop}\r\n{more}", name: log, **others})


def assert_counts(found, counts, per_g=256):
    assert found.rate_hz == RATE
    np.testing.assert_allclose(found.signal, counts / per_g * G, atol=1e-3)


SCALE_256 = record(21, -5, bytes.fromhex("0000370000004009"))
GENERATIONS = {
    "first": (gt3x(twelve_bits(COUNTS[:-1]), "NEO1", name="activity.bin"), 341, -1),
    "by its serial number": (gt3x(activity(range(20), 0), "CLE1"), 341, None),
    "by its info": (gt3x(activity(range(20), 0), "NEW", "Acceleration Scale: 256,0"), 256, None),
    "by its parameters": (gt3x(SCALE_256 + activity(range(20)), "NEW"), 256, None),
    "padded, then plugged in": (
        gt3x(activity(range(9)) + bytes(3) + activity(range(9, 20)) + record(26, 21, b"Z")),
        256,
        None,
    ),
}


@pytest.mark.parametrize("name", GENERATIONS)
def test_each_generation_of_actigraph(name, tmp_path):
    content, per_g, stop = GENERATIONS[name]
    assert_counts(found := Read(save(tmp_path, {"a.gt3x": content})), COUNTS[:stop], per_g)
    assert (found.take.local_time_s(found.take.start_s), found.warnings) == (EPOCH_S, "")


def test_idle_sleep_is_held_also_to_the_end_and_other_pauses_are_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(actigraph, "BATCH_S", 2)
    sleep = record(3, 2, b"\x08") + record(2, 4, b"\0\x10") + record(3, 6, b"\x09")
    log = activity(range(2)) + sleep + activity([6, 7, 12, 13]) + record(3, 14, b"\x08")
    expected = COUNTS.copy()
    expected[60:180], expected[420:] = COUNTS[59], COUNTS[419]
    found = Read(save(tmp_path, {"a.gt3x": gt3x(log)}))
    assert_counts(found, np.delete(expected, range(240, 360), axis=0))
    assert "Idle sleep" in found.inferred
    assert "recording is cut: 1." in found.warnings


def test_a_sleep_whose_end_is_lost_is_not_held_over_the_damage(tmp_path):
    lost = bytes(len(record(3, 6, b"\x09") + activity(range(6, 12))))
    log = activity(range(2)) + record(3, 2, b"\x08") + lost + activity(range(12, 20))
    found = Read(save(tmp_path, {"a.gt3x": gt3x(log)}))
    assert_counts(found, np.delete(COUNTS, range(60, 360), axis=0))


@pytest.mark.parametrize("at", [0, 1, 3, 6, 7, 50, 188])
def test_a_damaged_record_loses_only_its_second(at, tmp_path):
    content = bytearray(gt3x(activity(range(20))))
    content[content.index(activity([9])) + at] ^= 0x55
    found = Read(save(tmp_path, {"a.gt3x": bytes(content)}, "bridge_s: 0"))
    assert_counts(found, np.delete(COUNTS, range(270, 300), axis=0))
    assert "whose samples are lost: 1." in found.warnings


def test_damage_that_a_records_checksum_misses_is_still_told(tmp_path):
    content = bytearray(gt3x(activity(range(20))))
    for at in (20, 22):
        content[content.index(activity([9])[:8]) + at] ^= 1
    assert "cannot be told: 1." in Read(save(tmp_path, {"a.gt3x": bytes(content)})).warnings


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.gt3x", gt3x(activity(range(20)))[:-90], "cut short"),
        ("a.gt3x", b"text", "no zip"),
        ("a.gt3x", zipped({"info.txt": ""}), "log.bin"),
        ("a.gt3x", gt3x(record(9, 0, bytes(9))), "no raw samples"),
        ("a.gt3x", gt3x(b"noise" * 99), "none of its blocks"),
        ("a.gt3x", gt3x(activity(range(20)), "NEW"), "counts per g"),
        ("a.gt3x", gt3x(b"", **{"calibration.json": '{"isCalibrated": false}'}), "calibration"),
        ("a.cwa", b"MD" + bytes(100), "CWA header"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_an_error_gives_the_cause(name, content, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, {name: content})
    assert "Save it again" not in str(refusal.value)


def test_a_real_gt3x_has_the_samples_that_actfast_finds(shared):
    path = shared / "inputs/device_files/actigraph.gt3x"
    theirs = actfast.read(path)["timeseries"]["acceleration"]
    found = Read(path)
    np.testing.assert_allclose(found.signal, theirs["acceleration"] * G, atol=1e-4)
    assert found.take.start_s == theirs["datetime"][0] / 1e9


def test_real_links_with_and_without_idle_sleep(shared):
    data, warned = read(shared / "failing/gt3x_link")
    assert (data.rate_hz, [len(r) for r in data.recordings], warned) == (30, [9000, 9000], "")
    signal = data.recordings[1].signal
    np.testing.assert_allclose(signal[0], np.array([5, 4, 265]) / 256 * G, atol=1e-5)
    for first_s, last_s in [(24, 92), (117, 155), (179, 300)]:
        assert np.ptp(signal[first_s * 30 - 1 : last_s * 30], axis=0).max() < 1e-4


def test_a_real_cwa_with_a_block_of_zeros(shared):
    found = Read(shared / "failing/cwa_one_bad_block")
    assert sum(chunk.n_rows for chunk in found.take.tracks[0].chunks) == 17_280
    assert (found.rate_hz, len(found.pieces)) == (99, 1)
    assert "whose samples are lost: 1." in found.warnings
    assert "bridged with the movement around them: 1.2." in found.warnings


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 0x80]) + content[at + 1 :]


# File, what happens to it, and the samples that are left.
DAMAGES = {
    "first sector": ("ax3_testfile.cwa", lambda b: flipped(b, 1024), 17_280),
    "a value in a sector": ("ax6_testfile.cwa", lambda b: flipped(b, 9999), 11_280),
    "a cut sector": ("ax3_testfile.cwa", lambda b: b[:-100], 17_280),
    "a value in a page": ("geneactiv.bin", lambda b: flipped(b, 30_000), 5700),
    "a short page": ("geneactiv.bin", lambda b: b[:30_000] + b[30_012:], 5700),
    "a lost line": (
        "geneactiv.bin",
        lambda b: b.replace(b"Page Time:2024-04-30 15:13:35:000\n", b""),
        5700,
    ),
    "a cut page": ("geneactiv.bin", lambda b: b[:-3700], 5700),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_loses_only_its_block(damage, shared, tmp_path):
    name, change, n_rows = DAMAGES[damage]
    whole = shared / "inputs/device_files" / name
    found = Read(save(tmp_path, {name: change(whole.read_bytes())}))
    left, before = (r.take.tracks[0].between(0, np.inf) for r in (found, Read(whole)))
    assert len(left.values) == n_rows
    assert set(map(tuple, left.values)) <= set(map(tuple, before.values))
    assert "whose samples are lost: 1." in found.warnings


def test_a_geneactiv_header_in_latin_1(shared, tmp_path):
    whole, found = (
        shared / "inputs/device_files/geneactiv.bin",
        Read(shared / "failing/geneactiv_latin1"),
    )
    assert np.array_equal(found.signal, Read(whole).signal)
    assert not found.warnings
    content = whole.read_bytes().replace(b"Subject Code:", b"Subject Code:J\xf6rg")
    content = content.replace(b"Subject Notes:", b"Subject Notes:" + b"a note\n" * 12)
    assert read(save(tmp_path, {"a.bin": content}) / "a.bin")[0].subjects == ["Jörg"]


def test_a_real_compressed_activpal_export(shared):
    data, warned = read(shared / "failing/activpal_compressed")
    (recording,) = data.recordings
    assert (data.rate_hz, len(recording), warned) == (20, 2400, "")
    assert recording.signal.mean(axis=0) == pytest.approx([6.94, -0.07, 2.27], abs=0.01)


def still_and_moving(time="Time", noise=0):
    """20 Hz, in counts of 1/64 g around 127. Rows 200 to 599 are still."""
    index = np.arange(900)
    counts = motion(index / 20)[:, :3] * 64 / G + 127
    if noise:
        counts = counts[0] + np.random.default_rng(0).normal(0, noise, counts.shape)
    counts[200:600] = counts[200]
    frame = pd.DataFrame(np.rint(counts).astype(int), columns=list("XYZ"))
    return frame.assign(**{time: index / 20, "Index": index})


def without_repeats(frame):
    return frame[frame[list("XYZ")].diff().ne(0).any(axis=1) | (frame.index == len(frame) - 1)]


IN_COUNTS = f"offset: {{acc: 127}}\nunits: {{acc: {G / 64}}}\n"


@pytest.mark.parametrize("block", [3000, 10**6])
@pytest.mark.parametrize(("time", "noise"), [("Time", 0), ("seconds", 0.4)])
def test_rows_that_repeat_the_last_are_put_back(time, noise, block, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    frame = still_and_moving(time, noise)
    text = without_repeats(frame).to_csv(index=False, sep=";", decimal=",")
    found = Read(save(tmp_path, {"a.csv": text}, IN_COUNTS))
    np.testing.assert_allclose(found.signal, (frame[list("XYZ")] - 127) * G / 64, atol=1e-4)
    assert (found.rate_hz, found.warnings) == (20, "")
    assert len(Read(save(tmp_path, {}, IN_COUNTS + "columns: {Index: ignore}")).pieces) > 1


def test_a_bad_row_does_not_stop_the_others_from_being_held(tmp_path):
    frame = without_repeats(still_and_moving()).astype({"X": object})
    frame.loc[5, "X"] = "n/a"
    assert len(Read(save(tmp_path, {"a.csv": frame}, IN_COUNTS)).signal) == 900


def test_rows_that_were_lost_stay_a_gap_beside_an_index(tmp_path):
    frame = still_and_moving()
    in_si = frame.assign(**{c: (frame[c] - 127) * G / 64 for c in "XYZ"}).drop(range(201, 600))
    paused = without_repeats(frame).assign(Time=lambda f: f.Time + 60 * (f.Index > 700))
    cases = {"other units": (in_si, ""), "repeats": (frame.drop(range(700, 800)), IN_COUNTS)}
    for name, (rows, mapping) in (cases | {"clock": (paused, IN_COUNTS)}).items():
        assert len(Read(save(tmp_path / name, {"a.csv": rows}, mapping)).pieces) == 2, name
