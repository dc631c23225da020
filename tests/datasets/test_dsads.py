import numpy as np
import pytest

from har.config.compose import compose_config
from har.config.settings import Settings
from har.data.copies import labelled_copies
from har.datasets.loading import load_dataset
from har.errors import InputError
from har.runs.data import load_data
from har.validation import checked
from tests.support import unpack


def segment(number, n_rows=125):
    """The first column holds the segment's number, and every other its own index."""
    return (",".join(map(str, [number, *range(1, 45)])) + "\n").encode() * n_rows


def read(folder, files, **options):
    return load_dataset("dsads", path=str(unpack(files, folder)), **options)


def test_segments_are_joined_in_order_and_a_missing_one_cuts(tmp_path):
    files = {f"data/a12/p3/s{number:02}.txt": segment(number) for number in (10, 9, 2, 1, 3)}
    dataset = read(tmp_path, files)
    first, second = dataset.recordings
    assert (first.name, second.name, first.subject) == ("p3_a12_part1", "p3_a12_part2", "3")
    assert first.signal[::125, 0].tolist() == [1, 2, 3]
    assert second.signal[::125, 0].tolist() == [9, 10]
    assert {dataset.classes[label] for label in first.labels} == {"running"}


def test_columns_and_units(tmp_path):
    files = {"a01/p1/s01.txt": segment(1)}
    dataset = read(tmp_path, files, placements=["left_leg", "right_arm"], sensors=["mag", "gyro"])
    expected = [42 * 50, 43 * 50, 44 * 50, 39, 40, 41, 15 * 50, 16 * 50, 17 * 50, 12, 13, 14]
    assert dataset.recordings[0].signal[0].tolist() == expected


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a01/p1/s01.txt": segment(1, 124)}, r"s01\.txt has 124 rows"),
        ({"a01/p1/s01.txt": segment(1)[:-4]}, r"s01\.txt, line 125: expected 45 numbers"),
        ({f"{copy}/a01/p1/s01.txt": segment(1) for copy in "xy"}, "two copies"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


def test_real_archive(real_data):
    dataset = load_dataset("dsads", path=real_data("dsads"))
    assert (len(dataset.recordings), len(dataset.subjects), len(dataset.classes)) == (152, 8, 19)
    # Our copy has the first 20 of each recording's 60 segments.
    assert {len(recording) for recording in dataset.recordings} in ({2500}, {7500})
    standing = [r for r in dataset.recordings if dataset.classes[r.labels[0]] == "standing"]
    triads = np.concatenate([r.signal for r in standing]).reshape(-1, 5, 3, 3)
    acc, gyro, mag = np.linalg.norm(triads, axis=3).mean(axis=0).T
    np.testing.assert_allclose(acc, 9.81, rtol=0.02)
    assert (triads[:, :, 0, 0].mean(axis=0) * [1, 1, 1, -1, -1] > 7).all()
    assert (gyro < 0.1).all()
    assert ((mag > 25) & (mag < 65)).all()


def test_a_run_has_no_signal_under_two_people_and_a_stored_one_keeps_its_data(real_data):
    config = compose_config(["dataset=dsads", f"dataset.path={real_data('dsads')}"])
    dataset = load_data(checked(Settings, config))
    assert (len(dataset.recordings), labelled_copies(dataset.recordings)) == (150, [])
    del config["dataset"]["drop_copies"]
    assert len(load_data(checked(Settings, config)).recordings) == 152
