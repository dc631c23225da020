import numpy as np
import pytest

from har.datasets.loading import load_dataset
from har.errors import InputError
from har.importer import source
from tests.support import unpack, zipped

pytestmark = pytest.mark.usefixtures("cache")


def log(start_s, stop_s, mark=0):
    """x is the time in seconds, and y tells the files apart."""
    times = range(round(start_s * 1000), round(stop_s * 1000) + 1, 20)
    rows = (f"{i},{1435993159412 + ms},{ms / 1000},{mark},9.8\n" for i, ms in enumerate(times, 1))
    return ("id,attr_time,attr_x,attr_y,attr_z\n" + "".join(rows)).encode()


def with_every_quirk():
    def stairs(prefix, csv_prefix, first, mark):
        takes = {}
        for take, start in [(first, 100), ("_2", 200), ("_3", 300)]:
            files = {f"{csv_prefix}_climbingup{take}_waist.csv": log(start, start + 1, mark)}
            takes[f"{prefix}_climbingup{take}_csv.zip"] = zipped(files)
        return takes

    zips = {
        "proband1/data/acc_walking_csv.zip": {
            "readMe": b"entries: 101",
            "acc_walking_2_waist.csv": log(10, 12, 1),
            "acc_walking_2_forearm.csv": log(10.5, 13, 4),
        },
        "proband1/data/gyr_walking_csv.zip": {
            "Gyroscope_walking_waist.csv": log(0, 30, 2),  # covers other takes too
            "Gyroscope_walking_forearm.csv": log(10.52, 13, 5),
        },
        "proband1/data/mag_walking_csv.zip": {"MagneticField_walking_waist.csv": log(10, 11, 3)},
        "proband1/data/acc_walking_sqlite.zip": {"acc_walking_waist.sqlite": b"\0"},
        "proband1/data/gps_walking_csv.zip": {"GPS_walking_waist.csv": b"not read"},
        "proband14/data/acc_climbingup_csv.zip": stairs("acc", "acc", "_1", 1),
        "proband14/data/gyr_climbingup_csv.zip": stairs("gyr", "Gyroscope", "", 2),
        "proband2/data/acc_lying_csv.zip": {"acc_lying_waist.csv": log(0, 1, 1)},
    }
    return {name: zipped(files) for name, files in zips.items()}


def read(folder, files=None, placements=("waist",), sensors=("acc", "gyro")):
    path = str(unpack(files or with_every_quirk(), folder))
    return load_dataset("realworld", path=path, placements=placements, sensors=sensors)


def rows(start_s, length, *marks):
    return [
        np.ravel([[start_s + step / 50, mark, 9.8] for mark in marks]) for step in range(length)
    ]


@pytest.mark.parametrize("top", ["", "realworld2016_dataset/"])
def test_every_quirk(tmp_path, printed, top):
    archive = zipped({top + name: content for name, content in with_every_quirk().items()})
    dataset = read(tmp_path / "data", {"realworld2016_dataset.zip": archive})
    expected = [("1", "walking", 10, 101)]
    expected += [("14", "walking_upstairs", start, 51) for start in (100, 200, 300)]
    for found, (person, activity, start, length) in zip(dataset.recordings, expected, strict=True):
        assert (found.subject, {dataset.classes[i] for i in found.labels}) == (person, {activity})
        np.testing.assert_allclose(found.signal, rows(start, length, 1, 2), atol=1e-4)
    assert len({recording.name for recording in dataset.recordings}) == 4
    (warning,) = printed.readouterr().err.splitlines()
    assert warning.endswith("[proband2 lying (no waist gyro)]: 1.")


def test_each_choice_has_its_own_takes_and_cache(tmp_path, printed):
    path = str(unpack(with_every_quirk(), tmp_path / "data"))

    def first(placements, sensors):
        dataset = load_dataset("realworld", path=path, placements=placements, sensors=sensors)
        return dataset.recordings[0].signal

    both = first(["waist", "forearm"], ["gyro", "acc"])
    np.testing.assert_allclose(both, rows(10.52, 75, 2, 1, 5, 4), atol=1e-4)
    assert "proband14 climbingup (no forearm acc, forearm gyro)]: 4." in printed.readouterr().err
    np.testing.assert_allclose(first(["waist"], None), rows(10, 51, 1, 2, 3), atol=1e-4)
    # Alone, the long gyroscope file still ends with the activity.
    np.testing.assert_allclose(first(["waist"], ["gyro"]), rows(10, 101, 2), atol=1e-4)


def test_files_that_were_not_chosen_are_not_parsed(tmp_path):
    acc = {"acc_lying_waist.csv": log(0, 1), "acc_lying_head.csv": b"damaged"}
    files = {"proband2/data/acc_lying_csv.zip": zipped(acc), "proband2/data/gyr_lying_csv.zip": b""}
    assert len(read(tmp_path / "data", files, sensors=["acc"]).recordings[0]) == 51


def test_a_choice_that_no_take_has_is_refused_and_keeps_the_download(mirror):
    with pytest.raises(InputError, match=r"proband1 walking \(no head acc\).* Choose other"):
        load_dataset(
            "realworld",
            url=mirror(zipped(with_every_quirk())),
            placements=["head"],
            sensors=["acc"],
        )
    assert len(load_dataset("realworld", placements=["waist"], sensors=["acc"]).recordings) == 5


def nested(depth):
    return zipped({"inner.zip": nested(depth - 1)} if depth > 1 else {"readMe": b""})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"acc_lying_waist.csv": log(0, 1)[:-8]}), r"zip: acc_lying_waist\.csv, line 52"),
        (zipped({"acc_sitting_waist.csv": log(0, 1)}), "not named like acc_lying_waist"),
        (zipped({"acc_lying_waist.csv": log(0, 1)})[:-30], "damaged"),
        (zipped({"acc_lying_waist.csv": log(0, 0.1)}), r"lying \(no continuous stretch"),
        (nested(4), "more than 3 zips deep"),
    ],
    ids=["row", "name", "zip", "short", "depth"],
)
def test_damage_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "data", {"proband2/data/acc_lying_csv.zip": content}, sensors=["acc"])


def test_nested_zips_keep_to_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 300)
    with pytest.raises(InputError, match="limit for one file"):
        read(tmp_path / "data")


def test_real_recording(real_data):
    path = real_data("realworld")
    dataset = load_dataset("realworld", path=path, placements=["shin"], sensors=["acc", "gyro"])
    # All but one of its pauses, which last up to 1.5 s, are filled by samples that came late.
    recording, rest = (r for r in dataset.recordings if r.name.startswith("proband1_walking"))
    assert len(recording) + len(rest) == pytest.approx(640 * 50, abs=50)
    np.testing.assert_allclose(recording.signal[0, :3], [-0.785, 9.943, -1.399], atol=0.01)
    np.testing.assert_allclose(recording.signal[0, 3:], [-0.0024, 0.0406, -0.0238], atol=1e-4)
    assert recording.signal[:150, 1].mean() == pytest.approx(9.81, rel=0.03)
