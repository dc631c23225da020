import dataclasses
import shutil

import numpy as np
import pytest

from har.data.recording import UNLABELLED
from har.datasets import loading, sbhar
from har.datasets.loading import load_dataset
from har.errors import InputError
from har.importer import source
from har.signals.framing import Framing, frame
from tests.support import sbhar_files, unpack, zipped

pytestmark = pytest.mark.usefixtures("cache")

ACC, LABELS = "RawData/acc_exp01_user01.txt", "RawData/labels.txt"


def read(folder, files=None, **options):
    return load_dataset("sbhar", path=str(unpack(files or sbhar_files(), folder)), **options)


def test_units_subjects_and_inclusive_bounds(tmp_path):
    dataset = read(tmp_path / "data")
    first = dataset.recordings[0]
    assert [recording.subject for recording in dataset.recordings] == ["1", "2", "2", "3"]
    np.testing.assert_allclose(first.signal[10], [9.80665, 0, 0.980665, 0.5, -0.25, 0], rtol=1e-6)
    assert first.labels.tolist() == [-1] * 2 + [4] * 8 + [6] * 10 + [-1] * 4 + [3] * 16
    assert [dataset.classes[i] for i in (3, 4, 6)] == ["sitting", "standing", "stand_to_sit"]


@pytest.mark.parametrize("form", ["zip", "gztar", "zip in a folder", "nested", "from macOS"])
def test_every_packaging_reads_the_same(tmp_path, form):
    expected = read(tmp_path / "plain").fingerprint()
    path = tmp_path / "données, [v2]"
    if form in ("zip", "gztar"):
        path = shutil.make_archive(str(path), form, tmp_path / "plain")
    elif form == "zip in a folder":
        unpack({"a.zip": b"not this one", "b.ZIP": zipped(sbhar_files())}, path)
    elif form == "nested":
        unpack(sbhar_files(), path / "HAPT Data Set")
    else:
        junk = {f"__MACOSX/{name}": b"\0\5" for name in sbhar_files()}
        path.write_bytes(zipped(sbhar_files() | junk | {"RawData/._labels.txt": b"\0"}))
    assert load_dataset("sbhar", path=str(path)).fingerprint() == expected


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace(" ", "\t").encode("utf-8-sig"),
        lambda text: (text + "\n\n").encode("utf-16"),
    ],
)
def test_resaved_text_reads_the_same(tmp_path, resave):
    files = sbhar_files()
    files |= {name: resave(files[name].decode()) for name in (ACC, LABELS)}
    assert read(tmp_path / "b", files).fingerprint() == read(tmp_path / "a").fingerprint()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (ACC, lambda b: b.replace(b"0.02", b"nan"), r"acc_exp01_user01.txt, line 3"),
        (ACC, lambda b: b.replace(b".", b","), r"line 1: expected 3 numbers"),
        (ACC, lambda b: b[:-6], r"line 40"),
        (ACC, lambda b: b[13:], r"39 rows, but gyro_exp01_user01.txt has 40"),
        (ACC, lambda b: b"", r"no rows"),
        (ACC, None, r"needs acc_exp01_user01.txt"),
        (LABELS, None, r"no labels.txt"),
        (LABELS, lambda b: b.replace(b"25 40", b"25 41"), r"ends after the signal's 40 rows"),
        (LABELS, lambda b: b.replace(b"7 11", b"7 10"), r"overlaps"),
        (LABELS, lambda b: b.replace(b"7 11", b"13 11"), r"row 2: expected whole numbers"),
        (LABELS, lambda b: b.replace(b"5 3 10", b"5 0 10"), r"row 1: expected whole numbers"),
        (LABELS, lambda b: b[: b.index(b"4 3 5")], r"no labels for exp04_user03"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, name, change, message):
    files = sbhar_files()
    content = files.pop(name)
    if change:
        files[name] = change(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "data", files)


def test_cut_archive_wrong_folder_and_two_copies_are_refused(tmp_path):
    unpack({"cut/hapt.zip": zipped(sbhar_files())[:-100], "other/a.txt": b""}, tmp_path)
    for copy in "ab":
        unpack(sbhar_files(), tmp_path / "two" / copy)
    faults = {"cut": "cut short", "other": "not hold SBHAR", "two": "two copies", "no": "not exist"}
    for folder, message in faults.items():
        with pytest.raises(InputError, match=message):
            load_dataset("sbhar", path=str(tmp_path / folder))


def test_oversized_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 300)
    with pytest.raises(InputError, match="limit for one file"):
        read(tmp_path / "data")


def test_parsed_once_until_the_cache_or_the_files_change(tmp_path, cache, monkeypatch):
    parses = []

    def parse(members):
        parses.append(members)
        return sbhar.parse(members)

    monkeypatch.setitem(loading.READERS, "sbhar", dataclasses.replace(sbhar.READER, parse=parse))
    first = read(tmp_path / "data").fingerprint()

    def again():
        return load_dataset("sbhar", path=str(tmp_path / "data")).fingerprint()

    assert (again(), len(parses)) == (first, 1)
    (signal,) = cache.glob("parsed/*/signal.float32")
    for count, damaged in enumerate([signal.read_bytes()[:-9], signal.read_bytes()[:-1] + b"x"], 2):
        signal.write_bytes(damaged)
        assert (again(), again(), len(parses)) == (first, first, count)
    unpack({ACC: b"0.0 1.0 0.0\n" * 40}, tmp_path / "data")
    assert again() != first
    assert len(list(cache.glob("parsed/*"))) == 1


@pytest.mark.parametrize(
    ("choice", "n_classes", "expected"),
    [
        (12, 12, ["standing", "stand_to_sit", "sitting"]),
        (7, 7, ["standing", "transition", "sitting"]),
        (6, 6, ["standing", None, "sitting"]),
        (["sitting", "walking"], 2, [None, None, "sitting"]),
        ({"still": ["sitting", "standing"], "go": ["walking"]}, 2, ["still", None, "still"]),
    ],
)
def test_classes_are_chosen_and_merged(tmp_path, choice, n_classes, expected):
    dataset = read(tmp_path / "data", classes=choice)
    labels = dataset.recordings[0].labels[[0, 5, 15, 30]]
    assert len(dataset.classes) == n_classes
    assert [None if i == UNLABELLED else dataset.classes[i] for i in labels] == [None, *expected]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (5, "12, 7, 6"),
        (["siting", "walking"], "Did you mean 'sitting'"),
        (["walking"], "at least two"),
        ({"a": ["walking"], "b": ["walking"]}, "twice"),
    ],
)
def test_bad_class_choices_are_refused(tmp_path, choice, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "data", classes=choice)


def test_real_archive_has_the_published_counts(real_sbhar):
    dataset = load_dataset("sbhar", path=real_sbhar)
    labels = np.concatenate([recording.labels for recording in dataset.recordings])
    assert (len(dataset.recordings), len(dataset.subjects), len(labels)) == (61, 30, 1_122_772)
    basic = [122_091, 116_707, 107_961, 126_677, 138_105, 136_865]
    transitions = [10_316, 8_029, 12_428, 11_150, 14_418, 10_867]
    assert np.bincount(labels[labels >= 0]).tolist() == basic + transitions
    for classes in (12, 7):
        recordings = load_dataset("sbhar", path=real_sbhar, classes=classes).recordings
        assert len(frame(recordings, Framing("segment", 256, 128))) == 1214

    signal = np.concatenate([recording.signal for recording in dataset.recordings])
    at_rest = signal[labels == dataset.classes.index("standing"), :3]
    assert np.linalg.norm(at_rest, axis=1).mean() == pytest.approx(9.81, rel=0.05)
    assert at_rest[:, 0].mean() > 9
