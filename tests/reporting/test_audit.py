import io

import numpy as np
import pandas as pd

from har import audit
from har.datasets.demo import simulate
from har.datasets.importer.reading import read_path
from har.reporting.auditing import audit_files
from tests.importer.making import ACC, GYRO, G, save

DEMO = simulate()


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
    people[8] = people[8].rename(columns={c: f"{c} (g)" for c in ACC})
    files = {f"take{index}.csv": frame for index, frame in enumerate(people)}
    found = audit_files(read_path(save(tmp_path, files), "audit"))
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
    }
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
    assert audit.main([str(save(tmp_path, {"a.csv": "one,\x1b[2Jtwo\n1,2\n"}))]) == 2
    assert "(one, ?[2Jtwo)" in capsys.readouterr().err


def test_a_published_dataset_by_name_and_a_name_that_is_neither(tmp_path, capsys):
    assert audit.main(["demo", "-o", str(tmp_path / "a.html")]) == 0
    assert "Nothing was found wrong" in capsys.readouterr().out
    assert audit.main(["nowhere"]) == audit.main(["demo", "-o", "data.csv"]) == 2
