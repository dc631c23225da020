"""One refusal lists all that is unknown, and one edit of its draft answers it."""

import pickle

import numpy as np
import pytest

from har import audit
from har.errors import InputError
from har.importer.read import read_takes
from tests.importer.making import ACC, EPOCH_S, GYRO, G, drafted, filled, plain, read, save, spans

PLAIN = plain()
PEOPLE, CLASSES = ("kim", "lee", "max"), ("qa", "qb")


def counts(seed=0):
    noise = np.random.default_rng(seed).integers(-1, 2, (400, 6))
    return (PLAIN[ACC + GYRO] / ([G / 370] * 3 + [0.001] * 3)).round().astype(int) + noise


def test_columns_rate_units_and_people_are_asked_together(tmp_path):
    files = {
        f"{person}-{label}-x{at}.txt": counts(at).to_csv(index=False, header=False)
        for at, (person, label) in enumerate((p, c) for p in PEOPLE for c in CLASSES)
    }
    with pytest.raises(InputError, match="5 things") as refusal:
        read_takes(save(tmp_path, files | {"README.txt": "x, y and z by: us"}), "train")
    for asked in ("`columns: [", "`rate_hz:", "{acc: FACTOR}", "{gyro: FACTOR}", "`path:"):
        assert asked in str(refusal.value)
    assert f"har.audit {tmp_path} --write-mapping" in str(refusal.value)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)

    flags = "--write-mapping", str(tmp_path / "mapping.yaml"), "-o", str(tmp_path / "a.html")
    assert audit.main([str(tmp_path), *flags]) == 2
    draft = (tmp_path / "mapping.yaml").read_text()
    with pytest.raises(
        InputError, match=r"<ROLE> in columns; <RATE> in rate_hz; <FACTOR> in units"
    ):
        read(tmp_path)
    answers = *ACC, *GYRO, 50, G / 370, 0.001, "{subject}-{label}-*"
    data, warned = read(tmp_path, {}, filled(draft, *answers))
    assert (data.subjects, data.classes, data.rate_hz, warned) == (list(PEOPLE), CLASSES, 50, "")
    np.testing.assert_allclose(data.recordings[0].signal, PLAIN[ACC + GYRO], atol=0.05)


def test_what_guessed_columns_settle_is_not_asked(tmp_path):
    text = PLAIN[["time", *GYRO, *ACC]].to_csv(index=False, header=False)
    files = {f"p{n}/walking.csv": text for n in range(3)}
    draft = drafted(tmp_path, files | {"p1/sitting.csv": text[: text.rindex("\n", 0, -1)]})
    data, _ = read(tmp_path, {}, filled(draft, "time", *GYRO, *ACC))
    np.testing.assert_allclose(data.recordings[0].signal, PLAIN[ACC + GYRO], atol=1e-5)


def test_a_draft_keeps_the_given_mapping_and_covers_every_file_at_fault(tmp_path, capsys):
    clockless = ["ab", "cd", "ef", "gh", "ij"]
    files = {f"{name}.csv": plain(subject=name).drop(columns="time") for name in clockless}
    study = save(tmp_path / "a", files | {"kl.csv": PLAIN}, "rename: {sitting: rest}")
    target = tmp_path / "draft.yaml"
    flags = "--write-mapping", str(target), "-o", str(tmp_path / "a.html")
    assert audit.main([str(study), *flags]) == 0
    assert "Fill in the blanks" in capsys.readouterr().out
    data, _ = read(study, {}, target.read_text().replace("<RATE>", "50"))
    assert (data.subjects, data.classes) == ([*clockless, "zoë"], ("café walk", "rest"))


def test_a_label_table_is_not_blamed_while_its_recording_is_unread(tmp_path):
    files = {
        "a.csv": plain(1000).drop(columns=["time", "label"]),
        "a_labels.csv": "start (s),end (s),label\n30,40,a",
    }
    assert spans(read(tmp_path, {}, filled(drafted(tmp_path, files), 25))[0]) == [("a", 30, 40)]


def test_the_same_question_about_many_label_tables_is_asked_once(tmp_path):
    files = {f"{name}.csv": plain(subject=name).drop(columns="label") for name in PEOPLE}
    files |= {f"{name}_labels.csv": "start,end,Was\n2,4,a" for name in PEOPLE}
    data, _ = read(tmp_path, {}, filled(drafted(tmp_path, files), "Was"))
    assert [spans(data, index) for index in range(3)] == [[("a", 2, 4)]] * 3


def test_every_file_that_is_passed_over_is_named_with_its_reason(tmp_path):
    others = {
        "photo.jpg": b"\xff",
        "empty.csv": "",
        "ReadMe.txt": b"\x81\x00\xfe",
        "about.txt": "Collected by ax and ay\nfor the 2 of us in 2024\nwith thanks to all of you",
    }
    with pytest.raises(InputError) as refusal:
        read(tmp_path, others | {"a.csv": PLAIN.drop(columns="time")})
    reasons = dict(
        reversed(line.split(f": {tmp_path}/")) for line in str(refusal.value).splitlines()[1:]
    )
    assert set(reasons) == set(others)
    assert len(set(reasons.values())) == len(others)
    draft = drafted(tmp_path)
    assert all(name in draft for name in others)


@pytest.mark.parametrize("name", ["README.txt", "read_me.csv", "data_Readme_v2.txt", "LICENSE.txt"])
def test_a_readme_is_never_data(name, tmp_path):
    files = {"licence test.csv": PLAIN, name: plain(subject="example")}
    data, warned = read(tmp_path, files)
    assert (data.subjects, warned) == (["zoë"], "")


@pytest.mark.parametrize(
    "mapping",
    ["subject: NAME", "placement: PLACE", "columns: {ITS_NAME: time}", "sign: <ios or android>"],
)
def test_a_blank_is_refused_by_name(mapping, tmp_path):
    with pytest.raises(InputError, match=f"still has blanks: .* in {mapping.split(':')[0]}"):
        read(tmp_path, {"a.csv": PLAIN}, mapping)


def test_a_users_own_capitals_are_no_blanks(tmp_path):
    own = PLAIN.rename(columns={"time": "SECONDS", "subject": "NAME"}).replace("sitting", "<NA>")
    mapping = "columns: {SECONDS: time, NAME: subject}\nrename: {<NA>: ZERO}"
    assert read(tmp_path, {"a.csv": own}, mapping)[0].classes == ("café walk", "zero")


def test_a_files_name_stays_text_in_the_draft(tmp_path):
    name = 'a": {skip: true}}\nsign: ios #\x07.csv'
    draft = drafted(tmp_path, {name: PLAIN.drop(columns="time"), "b.csv": plain(subject="b")})
    data, _ = read(tmp_path, {}, filled(draft, 50))
    assert [recording.signal[0, 1] > 0 for recording in data.recordings] == [True, True]


def test_the_sensor_of_plain_counts_is_asked_with_their_factor(tmp_path):
    own = (
        counts()[ACC].set_axis(list("xyz"), axis=1).assign(time=PLAIN.time, subject="a", label="b")
    )
    data, _ = read(tmp_path, {}, filled(drafted(tmp_path, {"a.csv": own}), "acc", G / 370))
    np.testing.assert_allclose(data.recordings[0].signal, PLAIN[ACC], atol=0.05)


def test_the_zone_is_asked_with_the_columns_and_units(tmp_path):
    own = counts()[ACC].assign(time=EPOCH_S + PLAIN.time)  # from 23:13:20 in Berlin
    files = {
        "p1/a.csv": own.to_csv(index=False, header=False),
        "p1/diary.csv": "start,end,label\n23:13:22,23:13:24,a",
    }
    answers = *ACC, "time", G / 370, "Europe/Berlin"
    assert spans(read(tmp_path, {}, filled(drafted(tmp_path, files), *answers))[0]) == [("a", 2, 4)]


def test_a_wrong_unit_of_time_does_not_hide_the_other_units(tmp_path):
    own = counts()[ACC].assign(**{"time (s)": PLAIN.time * 1000, "subject": "a", "label": "b"})
    data, _ = read(tmp_path, {}, filled(drafted(tmp_path, {"a.csv": own}), "ms", G / 370))
    np.testing.assert_allclose(data.recordings[0].signal, PLAIN[ACC], atol=0.05)
