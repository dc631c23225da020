import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from har import audit
from har.data.recording import Dataset
from har.datasets.demo import simulate
from har.datasets.loading import load_dataset
from har.importer.read import read_takes
from har.reporting.audit import panels
from har.reporting.audit.auditing import audit_dataset, audit_files
from tests.importer.making import ACC, GYRO, G, save
from tests.support import CHANNELS, flipped, long_person, recording

DEMO = simulate()
BEFORE_MIDNIGHT_S = 1_710_892_770  # 2024-03-19 23:59:30


def person(index):
    recording = DEMO.recordings[index]
    return pd.DataFrame(recording.signal.round(4), columns=ACC + GYRO).assign(
        time=np.arange(len(recording)) / 50,
        subject=f"p{index}",
        label=np.array([*DEMO.classes, ""])[recording.labels],
    )


def test_each_planted_fault_is_found_in_its_own_recording_alone(tmp_path):
    people = [person(index) for index in range(10)]
    people[0] = people[0].drop(range(500, 700))
    people[1]["acc_x"] = people[1].acc_x.clip(upper=15)
    people[2]["gyro_y"] = 0.0
    people[3][["acc_x", "acc_y"]] *= -1
    people[4] = person(5)[333:].assign(subject="p4")
    people[6][ACC] *= 1.2
    people[7] = people[7].replace("running", "rowing")
    people[9].loc[1000:1399, GYRO] = people[9].loc[1000, GYRO].to_numpy()
    people[8] = people[8].rename(columns={c: f"{c} (g)" for c in ACC})
    files = {f"take{index}.csv": frame for index, frame in enumerate(people)}
    found = audit_files(read_takes(save(tmp_path, files), "audit"))
    named = {
        kind.split()[0] if kind[:3] != "The" else "same": [
            i for i in range(10) if any(f"take{i}" in x or f"p{i} " in x for x in lines)
        ]
        for kind, lines in found.findings.items()
    }
    assert named == {
        "Gaps,": [0],
        "Clipping": [1],
        "Dead": [2],
        "Worn": [3],
        "same": [4, 5],
        "Implausible": [6, 8],
        "Classes": [7],
        "Frozen": [9],
    }
    said = "\n".join(line for lines in found.findings.values() for line in lines)
    assert "take0.csv (subject p0): no signal for 4 s, at 10 to 14 s." in said
    assert "take9.csv (subject p9): device gyro repeats one sample for 8 s, at 20 to 28 s." in said
    assert found.takes[0][3:] == ["50.0", "1"]
    table = found.minutes()
    walked = (people[9].label == "walking").sum() / 3000
    assert table.rows[-2][table.header.index("walking")] == f"{walked:.1f}"


def test_the_page_keeps_a_users_text_as_text(tmp_path, capsys):
    frame = person(0).replace({"walking": "<script>alert(1)</script>", "p0": "<b>\x1b[2J$x^$"})
    frame[ACC] /= G
    assert audit.main([str(save(tmp_path, {"a.csv": frame})), "-o", str(tmp_path / "a.html")]) == 0
    page, said = (tmp_path / "a.html").read_text(), capsys.readouterr().out
    assert "&lt;script&gt;alert(1)" in page
    assert "<script" not in page
    assert "<b>" not in page
    assert "\x1b" not in said
    assert "in g (by the size of gravity)" in said
    assert "needs three" in said


def test_letters_that_the_terminal_lacks_are_escaped(tmp_path, monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sys.stdout", screen)
    folder = save(tmp_path, {"a.csv": person(0).replace({"walking": "歩く", "p0": "zoë"})})
    assert audit.main([str(folder), "-o", str(tmp_path / "a.html")]) == 0
    screen.seek(0)
    said = screen.read()
    assert "zoë" in said
    assert r"\u6b69\u304f" in said


def test_an_error_that_quotes_a_file_cannot_steer_the_terminal(tmp_path, capsys):
    assert (
        audit.main([str(save(tmp_path, {"a.csv": "one,\x1b[2Jtwo,six\n" + "1,2,3\n" * 99}))]) == 2
    )
    assert "(one, ?[2Jtwo, six)" in capsys.readouterr().err


def test_a_published_dataset_by_name_and_a_name_that_is_neither(tmp_path, capsys):
    assert audit.main(["demo", "-o", str(tmp_path / "a.html")]) == 0
    assert "Nothing was found wrong" in capsys.readouterr().out
    assert audit.main(["nowhere"]) == audit.main(["demo", "-o", "data.csv"]) == 2


def test_findings_and_pictures_give_dates_and_leave_gaps_open(tmp_path):
    frame = person(0)[:4000]
    frame = frame.assign(time=frame.time + BEFORE_MIDNIGHT_S + 120 * (frame.index >= 1000))
    frame.loc[2000:2009, "acc_y"] = 39.2
    found = audit_files(read_takes(save(tmp_path, {"left wrist.csv": frame}), "audit"))
    assert found.findings["Gaps, and what was left out"][-1] == (
        "left wrist.csv (subject p0): no signal for 2 min, "
        "at 2024-03-19 23:59:50 to 2024-03-20 00:01:50."
    )
    assert found.findings["Clipping"] == [
        "left wrist.csv (subject p0): reaches the sensor's range at 2024-03-20 00:02:10: "
        "device_acc_y at 39.2 m/s^2 (10 samples)."
    ]
    (panel,) = panels.draw(found.surveys, found.classes, {})
    assert (
        panel.when == "2024-03-19 23:59:30 to 2024-03-20 00:02:50: 80 s of signal, in rows of 2 min"
    )
    assert [row.gaps for row in panel.rows] == [[(25, 75)], [(0, 25)]]
    assert panel.rows[0].ticks[1:3] == [(16.67, "23:59:40"), (33.33, "20 Mar 00:00:00")]


def test_the_file_with_most_time_missing_leads_with_its_longest_gap(tmp_path):
    lost = {0: [(10, 14)], 1: [(5, 9), (20, 24), (30, 34), (40, 65)], 2: [(50, 60)]}
    files = {
        f"p{index}.csv": person(index).drop([i for a, b in gaps for i in range(50 * a, 50 * b)])
        for index, gaps in lost.items()
    }
    found = audit_files(read_takes(save(tmp_path, files), "audit"))
    assert found.findings["Gaps, and what was left out"] == [
        "p1.csv: no signal for 37 s in 4 gaps, the longest at 40 to 65 s (25 s), 5 to 9 s (4 s), "
        "20 to 24 s (4 s) and 1 more. Found in 3 files: p1.csv, p2.csv, p0.csv."
    ]
    found.write(tmp_path / "a.html")
    drawn = re.findall(r"<strong>(.*?)</strong>", (tmp_path / "a.html").read_text())
    assert drawn == ["p1.csv", "p2.csv", "p0.csv"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_recordings_are_counted_as_training_counts_them(tmp_path):
    field = np.random.default_rng(0).normal([20, 0, 40], 1, (len(person(1)), 3))
    field[1000:1500] = np.nan  # no cut, as training leaves out a magnetometer that others lack
    files = {
        "cut.csv": person(0).drop([*range(500, 700), *range(900, 920), *range(2000, 2500)]),
        "with_mag.csv": person(1).assign(
            **dict(zip(["mag_x", "mag_y", "mag_z"], field.T, strict=True))
        ),
        "slower.csv": person(2)[::2].drop(range(1000, 1400, 2)),
        "a_blink.csv": person(2)[:8],
    }
    found = audit_files(read_takes(folder := save(tmp_path, files), "audit"))
    assert len(load_dataset("csv", path=str(folder)).recordings) == 6
    assert found.overview.startswith("6 recordings (3 before cutting at gaps) of 3 people")
    assert "Stops training" not in found.findings


@pytest.mark.parametrize(("label", "advice"), [("walking", "Remove one"), ("", "not labelled")])
def test_a_copy_is_given_with_both_files_and_times(tmp_path, label, advice):
    copy = person(0)[1000:2500].assign(subject="p1", label=label, time=lambda f: f.time + 500)
    found = audit_files(read_takes(save(tmp_path, {"p0.csv": person(0), "p1.csv": copy}), "audit"))
    (line,) = found.findings["The same recording under two subjects"]
    times = re.match(r"p0.csv at (\S+) to (\S+) s and p1.csv at (\S+) to (\S+) s share", line)
    assert list(map(float, times.groups())) == pytest.approx([20, 50, 520, 550], abs=0.5)
    assert advice in line


def test_a_fault_of_many_files_is_one_line_and_the_page_has_the_rest(tmp_path):
    files = {f"take {i}.csv": person(i).drop(columns="time") for i in range(1, 8)}
    found = audit_files(read_takes(save(tmp_path, files | {"good.csv": person(0)}), "audit"))
    (line,) = found.findings["Stops training"]
    assert re.search(r"take 1.csv has no time.* Found in 7 files: .*take 3.csv and 4 more.$", line)
    found.write(tmp_path / "a.html")
    assert "take 7.csv has no time" in (tmp_path / "a.html").read_text().split("The other 6")[1]


def test_of_many_recordings_each_person_and_those_with_findings_are_drawn(tmp_path):
    signals = np.random.default_rng(0).normal([G, 0, 0, 0, 0, 0], 0.1, (200, 150, 6))
    signals[[77, 78], :, 4] = 0
    recordings = tuple(
        replace(recording([0] * 150, signal, str(i // 40)), name=f"{i // 40}/clip{i}")
        for i, signal in enumerate(signals)
    )
    audit_dataset(Dataset("many", ("rest",), recordings)).write(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    drawn = re.findall(r"<strong>(.*?)</strong>", page)
    assert drawn[:2] == ["1/clip77", "1/clip78"]
    assert {name[0] for name in drawn} == set("01234")
    assert len(drawn) == 41
    assert "not drawn: 159, of which 0 have findings" in page


@pytest.mark.parametrize(("factor", "is_wrong"), [(1, False), (0.1, True), (0.7, True), (5, True)])
@pytest.mark.parametrize("swing", [0, 6])
def test_gravity_is_judged_by_each_samples_length_as_a_wrist_turns(factor, is_wrong, swing):
    turn = 2 * np.pi * np.arange(1000) / 100  # whose mean over 2 s is nothing
    length = factor * (G + swing * np.sin(3 * turn) + np.random.default_rng(0).normal(0, 0.1, 1000))
    signal = length[:, None] * np.c_[np.cos(turn), np.sin(turn), 0 * turn]
    one = recording([0] * 1000, signal, channels=CHANNELS[:3])
    lines = audit_dataset(Dataset("d", ("a",), (one,))).findings.get("Implausible units", [])
    assert ["at 0 to 20 s" in line for line in lines] == [True] * is_wrong


def test_real_jogging_has_plausible_units(real_data):
    found = audit_dataset(load_dataset("motionsense", path=real_data("motionsense")))
    assert "Implausible units" not in found.findings


def test_reversed_devices_are_named_and_marked_whole_without_labels(tmp_path):
    people = [long_person(n) if n > 4 else flipped(long_person(n)) for n in range(1, 11)]
    frames = (replace(DEMO, recordings=(r,)).to_frame()[["time", *ACC]].round(3) for r in people)
    files = {f"p{n}.csv": frame for n, frame in enumerate(frames, start=1)}
    found = audit_files(read_takes(save(tmp_path, files), "audit"))
    (finding,) = found.found["Worn the other way round, or of the other sign"]
    assert finding.text == (
        "p1.csv, p2.csv, p3.csv, p4.csv: device is worn the other way round from most "
        "(half turn about z). Train with preprocess.align=true, which flips it."
    )
    assert [spans.tolist() for spans in finding.places.values()] == [[[0, 360]]] * 4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_spheres_four_reversed_wrists_are_named_once_whatever_their_gaps(real_data):
    found = audit_dataset(load_dataset("sphere", path=real_data("sphere")))
    (line,) = found.findings["Worn the other way round, or of the other sign"]
    assert re.findall(r"train/0+(\d+) ", line) == ["1", "3", "4", "9"]
