"""People and classes come from the paths, or the import asks. It never gets them wrong."""

import re
import shutil
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from har.data.spelling import spelling_key
from har.errors import InputError
from har.importer.read import read_takes
from tests.importer.making import ACC, GYRO, G, drafted, filled, plain, read, save
from tests.importer.test_real_studies import published

LAYOUTS = [
    "{person}/{doing}",
    "{doing}/{person}",
    "{person}_{doing}",
    "{doing}-{person}-{trial}",
    "{person}_{doing}_{trial}",
    "{person}/{doing} ({trial})",
    "{person}/{doing}/trial{trial}",
    "{person}/{date}/{doing}",
    "{date}_{person}_{doing}",
    "{doing}_{trial}/{person}/Accelerometer",
    "{doing}/{serial}_{doing}_{person}_{date}",
    "{person}/{kind}/{doing}/{doing}_acc_R0{trial}",
    "study_{person}_{doing}_take{trial}",
]
PEOPLE = [
    ["anna", "ben", "Gül", "Eva_Maria"],
    ["Ngozi", "Tuấn", "Oksana", "Hope"],
    ["P01", "P02", "P03", "P10"],
    ["subject 1", "subject 2", "subject 5", "subject 12"],
    ["KT01", "KT02", "KT07", "KT08"],
    ["1117", "2217", "3317", "3318"],
    ["AB", "CK", "DM", "JK"],
]
CLASSES = [
    None,  # the study's own
    ["gehen", "treppe_hoch", "treppe_runter", "ruhen", "warten", "liegen"],
    ["chůze", "běh", "sed", "leh", "skoky", "stání"],
    ["D01", "D02", "D07", "F01", "F02", "F03"],
]
STUDIES = {"sbhar": 6, "motionsense": 6, "dsads": 19}  # with their numbers of lasting activities
DRAWS, SECONDS = 6, 3


@pytest.fixture(scope="module")
def studies(real_data):
    """For each study its rate, and two short takes by person and class."""
    found = []
    for name, n_classes in STUDIES.items():
        data, takes = published(name, real_data(name)), {}
        n_rows = round(SECONDS * data.rate_hz)
        for r in data.only(data.subjects[:8]).recordings:
            for label in np.unique(r.labels[(r.labels >= 0) & (r.labels < n_classes)]):
                if len(own := r.signal[r.labels == label][: 2 * n_rows, :3]) == 2 * n_rows:
                    takes.setdefault((r.subject, data.classes[label]), np.split(own, 2))
        found.append((data.rate_hz, takes))
    return found


def laid_out(layout, rate_hz, takes, rng):
    """The files of a part of a study, and the person and class of each."""
    people, doings = (sorted({key[at] for key in takes}) for at in (0, 1))
    people = rng.choice(people, rng.integers(3, 5), replace=False)
    doings = rng.choice(doings, rng.integers(5, 7), replace=False)
    names, words = PEOPLE[rng.integers(len(PEOPLE))], CLASSES[rng.integers(len(CLASSES))]
    lacking = rng.choice([0, 0.2])
    files, truth = {}, {}
    for (i, person), (j, doing) in product(enumerate(people), enumerate(doings)):
        if (person, doing) not in takes or rng.random() < lacking:
            continue
        for trial, signal in enumerate(takes[person, doing][: 1 + ("{trial}" in layout)]):
            own = {"person": names[i], "doing": words[j] if words else doing}
            date, kind = f"2024-03-{11 + i}_10-{10 + j}-00", ["Alltag", "Sport"][j % 2]
            name = layout.format(
                **own, trial=trial + 1, date=date, serial=101 + len(files), kind=kind
            )
            rows = np.c_[np.arange(len(signal)) / rate_hz, signal]
            lines = (",".join(f"{value:.3f}" for value in row) for row in rows.tolist())
            files[f"{name}.csv"] = "\n".join(["time,acc_x,acc_y,acc_z", *lines])
            truth[f"{name}.csv"] = tuple(map(spelling_key, own.values()))
    return files, truth


def named(folder, purpose="train"):
    return {
        str(take.tracks[0].name): (spelling_key(take.subject), spelling_key(take.label))
        for take in read_takes(folder, purpose).takes
    }


def test_real_studies_in_many_layouts(studies, tmp_path):
    outcomes = Counter()
    for (index, layout), draw in product(enumerate(LAYOUTS), range(DRAWS)):
        rng = np.random.default_rng([index, draw])
        files, truth = laid_out(layout, *studies[draw % len(studies)], rng)
        folder = save(tmp_path / f"{index}_{draw}", files)
        try:
            assert named(folder) == truth
            outcomes["read"] += 1
        except InputError as question:
            outcomes["asked"] += 1
            for name, found in named(folder, "read").items():
                assert all(
                    own in ("", right) for own, right in zip(found, truth[name], strict=True)
                )
            offered = re.findall(r'`(path: "[^`]*\{[^`]*)`', str(question))
            assert truth in [named(save(folder, {}, setting), "read") for setting in offered]
    assert outcomes["read"] >= 0.9 * outcomes.total(), outcomes


def expanded(names):
    """'[a,b]/[c,d]' as its four paths, each with the places of its choices."""
    pieces = re.split(r"\[(.*?)\]", names)
    for chosen in product(*(enumerate(piece.split(",")) for piece in pieces[1::2])):
        pieces[1::2] = [text for _, text in chosen]
        yield "".join(pieces), [place for place, _ in chosen]


def study(names, moving=None, **columns):
    """A file for each path. The movement is the same, or fades with the choice at `moving`."""
    files = {}
    for name, places in expanded(names):
        frame = plain(100, start_s=len(files) / 7).drop(columns=["subject", "label", *GYRO])
        if moving is not None and places[moving] % 2:
            frame[ACC] = frame[ACC].mean() + (frame[ACC] - frame[ACC].mean()) / 50
        files[f"{name}.csv"] = frame.assign(time=frame.time - frame.time[0], **columns)
    return files


def roles(folder, files, mapping=None):
    found = named(save(folder, files, mapping), "read").values()
    return tuple(",".join(sorted({own[at] for own in found})) for at in (0, 1))


@pytest.mark.parametrize(
    ("names", "people", "classes"),
    [
        ("[anna,ben]_[walk,sit]_[fast,slow]", "anna,ben", "sit fast,sit slow,walk fast,walk slow"),
        ("[anna,ben]/[walk,walk_2,sit (1)]", "anna,ben", "sit,walk"),
        ("[anna,ben]/[walk,sit]_run[1,2]", "anna,ben", "sit,walk"),
        ("[anna,ben]/[walk_3kmh,walk_5kmh,sit]", "anna,ben", "sit,walk 3kmh,walk 5kmh"),
        ("[anna,ben]/[arm_raise,leg_raise,walking]", "anna,ben", "arm raise,leg raise,walking"),
        ("[anna,ben]/[bus,train,walk]", "anna,ben", "bus,train,walk"),
        (
            "[A,B]/[arm_curl,leg_curl,leg_press,hip_lift]",
            "a,b",
            "arm curl,hip lift,leg curl,leg press",
        ),
        ("[Anna,Ben][Walk,Sit][1,2]", "anna,ben", "sit,walk"),
        ("[lab,home]/[anna,ben]_[walk,sit]", "anna,ben", "sit,walk"),
        ("[train/anna,test/ben]/[walk,sit]", "anna,ben", "sit,walk"),
        ("[P1,P2]/[exercise_1,exercise_2,rest]", "p1,p2", "exercise 1,exercise 2,rest"),
        ("[P1,P2]/[ADL/WAL,ADL/STD,FALLS/FOL]", "p1,p2", "fol,std,wal"),
        ("[P1,P2]/[walking/normal,walking/fast,sitting/chair]", "p1,p2", "sitting,walking"),
        ("[a01,a02]/[p1,p2]/[s01,s02]", "p1,p2", "a01,a02"),
        ("S0[1,2]A0[1,2]T0[1,2]", "s01,s02", "a01,a02"),
        ("[comb_hair,walk]-2024-03-11-09-11-21-[f1,f2,m1]", "f1,f2,m1", "comb hair,walk"),
        ("anna_[walk,sit]", "anna", "sit,walk"),
        ("[walk,sit]_[1,2,3]", "", "sit,walk"),
        ("[walk,sit]/[1,2,3]", "", "sit,walk"),
        ("[training,testing]/[idle,walk].[92ce5e56a24b,f0ebd98794e8]", "", "idle,walk"),
        ("[berlin/anna,berlin/ben,paris/cara]/[walk,sit]", "", "sit,walk"),
        ("[P1,P2]/[monday,tuesday]", "p1,p2", ""),
        ("[walk,sit]/[101,102]", "101,102", "sit,walk"),
        ("[walk,sit]/[3,12,25]", "12,25,3", "sit,walk"),
        ("[walk,sit]/subjects/[1,2]", "1,2", "sit,walk"),
        ("[walk,sit]/[1,2]/trial[1,2]", "1,2", "sit,walk"),
        ("[werfen,stehen]", "", ""),
        ("[werfen/werfen1,stehen/stehen1]", "", ""),
        ("[anna_walking_upstairs,ben_sit_to_lie]", "", ""),
    ],
)
def test_what_names_alone_make_plain(names, people, classes, tmp_path):
    assert roles(tmp_path, study(names)) == (people, classes)


@pytest.mark.parametrize(
    "names", ["[anna,ben,cara]/[gehen,ruhen]", "[gehen,ruhen]_[anna,ben,cara]"]
)
def test_the_classes_are_what_goes_with_the_movement(names, tmp_path):
    files = study(names, moving=int(names.startswith("[anna")))
    assert roles(tmp_path, files) == ("anna,ben,cara", "gehen,ruhen")


def test_a_takes_number_after_a_classs_code_makes_no_class(tmp_path):
    files = study("[A01/A01,A02/A02][1,2,3]", moving=0)
    assert roles(tmp_path, files) in [("", ""), ("", "a01,a02")]


def test_takes_that_move_differently_are_not_classes(tmp_path):
    files = study("[fangen,winken]_[1,2,3]_R0[1,2]", moving=2)
    assert roles(tmp_path, files)[1] in ("", "fangen,winken")


def test_coded_people_who_move_differently_are_not_classes(tmp_path):
    assert roles(tmp_path, study("[1,2,3]/x_P0[1,2,3,4]", moving=1))[1] in ("", "1,2,3")


def test_two_possible_readings_are_shown_and_drafted(tmp_path):
    folder = save(tmp_path / "data", study("[gehen,treppe_hoch]_[anna,ben]"))
    with pytest.raises(InputError) as question:
        named(folder)
    assert "the people anna, ben, and the classes gehen, treppe_hoch" in str(question.value)
    assert "the people gehen, treppe_hoch, and the classes anna, ben" in str(question.value)
    draft = drafted(folder)
    assert "{label+}_{subject}" in draft
    answer = filled(draft, "{label+}_{subject}")
    assert roles(folder, {}, answer) == ("anna,ben", "gehen,treppe hoch")


@pytest.mark.parametrize(
    ("names", "option", "expected"),
    [
        ("[walk,sit]/[1,2]", "subject: NAME", ("me", "sit,walk")),
        ("[walk,sit]/[1,2]", 'path: "{label}/{subject}"', ("1,2", "sit,walk")),
        (
            "[walk,sit]/[anna,anna_2,ben]",
            'path: "{label}/{subject}{take}"',
            ("anna,ben", "sit,walk"),
        ),
        ("[P1,P2]/[1,2]", 'path: "{subject}/{label}"', ("p1,p2", "1,2")),
    ],
)
def test_each_offered_answer_settles_it(names, option, expected, tmp_path):
    with pytest.raises(InputError, match=re.escape(f"`{option}`")):
        named(save(tmp_path, study(names)))
    assert roles(tmp_path, {}, option.replace("NAME", "me")) == expected
    assert named(tmp_path)


@pytest.mark.parametrize(
    "names",
    [
        "[walk,sit]/[1,2,3]",
        "[walk,sit]/[02,03,05]",
        "[walk,sit]/[1,2,3]/imu",
        "[walk,sit]/[1,2,3]/2024-03-11",
        "[walk,sit]_[1,2,3]",
        "[1,2,3]_[walk,sit]",
    ],
)
def test_numbers_that_may_count_takes_are_asked_about_however_the_device_sat(names, tmp_path):
    files = study(names)
    numbers = {name: int(re.search(r"\d+", name)[0]) for name in files}
    for name, frame in files.items():
        turn = Rotation.from_euler("z", 25 * numbers[name], degrees=True)
        frame[ACC] = turn.apply(frame[ACC].to_numpy(copy=True))
    assert roles(tmp_path, files) == ("", "sit,walk")
    with pytest.raises(InputError, match="`subject: NAME`") as question:
        named(tmp_path)
    assert roles(tmp_path, {}, "subject: me") == ("me", "sit,walk")
    (pattern,) = re.findall(r'`(path: "[^`]*\{[^`]*)`', str(question.value))
    found = named(save(tmp_path, {}, pattern))
    assert {name: int(person) for name, (person, _) in found.items()} == numbers


def test_numbered_folders_of_classes_are_people_with_a_warning(tmp_path):
    data, warned = read(tmp_path, study("[1,2,3]/[walk,sit]"))
    assert data.subjects == ["1", "2", "3"]
    assert "If they count one person's takes, put `subject: NAME`" in warned


def test_people_who_differ_more_than_their_classes_are_not_taken_for_them(tmp_path):
    files = study("[essen,tippen,lesen]/[anna,ben,cara,dora]")
    for index, frame in enumerate(files.values()):
        vigour = np.exp(-0.6 * (index // 4) - 0.7 * (index % 4))
        frame[ACC] = frame[ACC].mean() + 3 * vigour * (frame[ACC] - frame[ACC].mean())
    assert roles(tmp_path, files) == ("", "")


def test_names_that_repeat_a_label_column_are_not_people(tmp_path):
    files = study("esp_[links,rechts,kreis]_20240320_10[05,15]00")
    files = {name: frame.assign(label=name.split("_")[1]) for name, frame in files.items()}
    assert read(tmp_path, files)[0].subjects == [""]


@pytest.mark.parametrize("is_zipped", [False, True])
def test_the_data_folders_own_name_is_never_a_label(is_zipped, tmp_path):
    files = study("[up/up1,up/up2,walking/Accelerometer]")
    folder = save(tmp_path / "study", files, 'path: "{label}/*"\nsubject: me')
    if is_zipped:
        folder = Path(shutil.make_archive(folder, "zip", tmp_path, "study"))
    assert {label for _, label in named(folder).values()} == {"up", "walking"}


def test_a_file_at_the_top_does_not_fit_a_pattern_of_class_folders(tmp_path):
    pattern = 'path: "{label}/*"\nsubject: me\n'
    with pytest.raises(InputError, match=r"stray.csv does not fit") as question:
        named(save(tmp_path, study("[up/a,down/a,stray]"), pattern))
    (skip,) = re.findall("`(files: .*?)`", str(question.value))
    assert roles(tmp_path, {}, pattern + skip) == ("me", "down,up")


def test_a_folder_of_one_person_and_a_lone_file_keep_their_names(tmp_path):
    folder = save(tmp_path / "anna", study("[walk,sit]/Accelerometer"), 'path: "{subject}/{label}"')
    assert roles(folder, {}) == ("anna", "sit,walk")
    folder = save(tmp_path / "rowing", study("ben"), 'path: "{label}/{subject}"')
    assert list(named(folder / "ben.csv").values()) == [("ben", "rowing")]


def test_the_rate_and_units_that_names_state(tmp_path):
    frame = plain()
    linear = (frame[ACC] - frame[ACC].mean()).set_axis([*"xyz"], axis=1)
    still = pd.DataFrame(frame[GYRO].to_numpy() / 3, columns=[*"xyz"])
    files = {"linear_acc_g_25Hz.csv": linear / G, "gyro_dps_25Hz.csv": still}
    data, _ = read(tmp_path, files)
    assert data.rate_hz == 25
    (recording,) = data.recordings
    np.testing.assert_allclose(recording.signal, np.c_[linear, np.radians(still)], atol=1e-5)


@pytest.mark.parametrize("name", ["tremor_5Hz", "walk_lowpass_20Hz"])
def test_another_frequency_in_a_name_is_not_the_rate(name, tmp_path):
    with pytest.raises(InputError, match="rate_hz: RATE"):
        read(tmp_path, {f"{name}.csv": plain().drop(columns="time")})


@pytest.mark.parametrize(
    ("name", "people", "classes", "seconds", "mean"),
    [
        ("top_folder_as_label", "me", "downstairs standing upstairs walking", [8, 4, 8, 4], None),
        ("class_taken_for_person", "", "jump left right straight", [8] * 4, (9.84, -2.12, -0.10)),
        ("unit_on_last_column", "sub1 sub2 sub3", "lyi std stu wal", [6] * 4, (7.37, -0.24, 1.41)),
    ],
)
def test_folders_that_were_misread(name, people, classes, seconds, mean, real_data):
    data, _ = read(Path(real_data("../failing")) / name)
    assert (" ".join(data.subjects), data.rate_hz) == (people, 50)
    assert [channel.sensor for channel in data.channels[::3]] == ["acc", "gyro"]
    labels = np.concatenate([r.labels for r in data.recordings])
    assert (" ".join(data.classes), list(np.bincount(labels) / 50)) == (classes, seconds)
    signal = np.vstack([r.signal[:, :3] for r in data.recordings])
    assert mean is None or signal.mean(axis=0) == pytest.approx(mean, abs=0.01)


def test_animals_by_their_numbers(real_data):
    found = named(Path(real_data("../failing")) / "chip_prefix_columns").values()
    assert set(found) == set(product(["1117", "2217", "3317"], ["resting", "walking"]))
