from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from har.data import paging
from har.data.recording import Piece, attitude_channels, device_channels, part_name
from har.datasets.loading import load_dataset
from har.signals.alignment import FLIPS, Alignment, flip_signs, peek_postures, with_postures
from tests.support import TURN, flipped, long_person

PEOPLE = [long_person(number) for number in range(1, 11)]
USUAL = Alignment.of(PEOPLE[:6])
NEW = PEOPLE[-1]


def flips_of(alignment, recordings):
    found = ((own.subject, alignment.flips(own.postures)) for own in with_postures(recordings))
    return {subject: flips for subject, flips in found if flips}


def only(recording, rows):
    return replace(recording, signal=recording.signal[rows], labels=recording.labels[rows])


@pytest.mark.parametrize("flip", list(FLIPS)[1:-1])
def test_a_flipped_device_still_measures_a_possible_movement(flip):
    """Gravity and the Earth's field turn against the gyroscope, and keep their angle."""
    channels = (*device_channels("arm", "acc", "mag", "gyro"), *attitude_channels("arm"))
    rate, step_s = np.array([0.3, -1.1, 0.7]), 1e-4
    poses = Rotation.from_rotvec([1, 2, 0.5]) * Rotation.from_rotvec([0 * rate, step_s * rate])
    fields = [poses.inv().apply(world) for world in ([0, 0, 9.8], [0, 20, -40])]
    signal = np.hstack([*fields, [rate] * 2, poses.as_matrix().reshape(2, 9)])
    acc, mag, gyro, attitude = np.split(signal * flip_signs(channels, flip), [3, 6, 9], axis=1)
    for field in (acc, mag):
        turning = (field[1] - field[0]) / step_s
        np.testing.assert_allclose(turning, -np.cross(gyro[0], field[0]), atol=0.01)
    assert acc[0] @ mag[0] == pytest.approx(9.8 * -40)
    np.testing.assert_allclose(attitude[0].reshape(3, 3) @ acc[0], [0, 0, 9.8], atol=1e-6)
    assert np.linalg.det(attitude[0].reshape(3, 3)) == pytest.approx(1)


def test_the_other_sign_changes_only_one_devices_acceleration():
    channels = (*device_channels("a", "acc", "gyro", "mag"), *device_channels("b", "acc"))
    assert flip_signs(channels, "other sign", "a").tolist() == [-1] * 3 + [1] * 9


@pytest.mark.parametrize("flip", list(FLIPS)[1:])
def test_each_flip_of_a_new_person_is_undone_once(flip):
    (aligned,) = USUAL.aligned([flipped(NEW, flip)])
    np.testing.assert_array_equal(aligned.signal, NEW.signal)
    assert aligned.signal.dtype == np.float32
    assert USUAL.aligned([aligned, NEW]) == [aligned, NEW]


@pytest.mark.parametrize("reversed_people", ["1234", "2579", "6789"])
def test_four_in_ten_are_brought_to_the_majority(reversed_people):
    study = [flipped(r) if r.subject in reversed_people else r for r in PEOPLE]
    assert flips_of(Alignment.learn(study), study) == {s: {"waist": TURN} for s in reversed_people}


def test_one_of_three_is_found_and_nobody_where_all_agree():
    three = [flipped(PEOPLE[0], "mirror x"), *PEOPLE[1:3]]
    assert flips_of(Alignment.learn(three), three) == {"1": {"waist": "mirror x"}}
    assert Alignment.learn(PEOPLE) is None
    assert Alignment.learn(PEOPLE[:1]) is None


def test_one_persons_days_are_compared_with_each_other():
    days = [replace(r, subject="ann") for r in (flipped(PEOPLE[0]), *PEOPLE[1:3])]
    aligned = Alignment.of(days).aligned(days)
    np.testing.assert_array_equal(aligned[0].signal, PEOPLE[0].signal)
    assert aligned[1:] == days[1:]


@pytest.mark.parametrize("labels", [[0], [4], [0, 3], [2, 4]])
def test_one_activity_or_posture_or_only_stillness_is_left_alone(labels):
    rows = np.tile(np.flatnonzero(np.isin(NEW.labels, labels)), 10)
    assert not flips_of(USUAL, [flipped(only(NEW, rows))])


def test_a_clip_is_left_alone():
    assert not flips_of(USUAL, [flipped(only(NEW, slice(n))) for n in (1, 99, 14_000)])


def test_a_night_on_the_other_side_is_no_reversed_device():
    lying = flipped(only(NEW, np.tile(np.flatnonzero(NEW.labels == 4), 20)), "half turn about y")
    signal = np.vstack([lying.signal, NEW.signal[NEW.labels != 4]])
    assert not flips_of(USUAL, [replace(NEW, signal=signal)])


def test_each_device_is_judged_alone_and_one_without_gravity_never():
    channels = (
        *NEW.channels,
        *device_channels("arm", "acc"),
        *device_channels("leg", "linear_acc"),
    )
    study = [
        replace(r, channels=channels, signal=r.signal[:, [*range(6), 0, 1, 2, 0, 1, 2]])
        for r in PEOPLE[:4]
    ]
    worn = flipped(flipped(study[0], "mirror x", "arm"), TURN, "leg")
    (aligned,) = Alignment.of(study[1:]).aligned([worn])
    np.testing.assert_array_equal(aligned.signal, flipped(study[0], TURN, "leg").signal)


def test_the_parts_between_gaps_are_judged_together_as_a_stream_of_pieces_is():
    starts = range(0, len(NEW), 777)
    parts = [
        replace(only(flipped(NEW), slice(at, at + 777)), name=part_name("take", i, len(starts)))
        for i, at in enumerate(starts)
    ]
    stranger = replace(parts[0], subject="other")
    *aligned, unflipped = USUAL.aligned([*parts, stranger])
    np.testing.assert_array_equal(np.vstack([r.signal for r in aligned]), NEW.signal)
    assert unflipped is stranger
    pieces = [Piece(100.0 * i, r.signal, r.labels) for i, r in enumerate(parts)]
    postures, again = peek_postures(iter(pieces), NEW.channels, NEW.rate_hz)
    np.testing.assert_array_equal(postures["waist"], with_postures(parts)[0].postures["waist"])
    assert list(again) == pieces


def test_only_the_first_hour_is_read():
    days = iter([Piece(0.0, NEW.signal, NEW.labels)] * 1000)
    postures, _ = peek_postures(days, NEW.channels, NEW.rate_hz)
    assert postures["waist"].sum() == pytest.approx(3600, rel=0.1)
    assert 1000 - len(list(days)) == -(-3600 * 50 // len(NEW))


def test_a_large_study_is_flipped_on_disk(monkeypatch):
    monkeypatch.setattr(paging, "LARGE_BYTES", 1000)
    monkeypatch.setattr(paging, "SLICE_SAMPLES", 5000)
    (aligned,) = USUAL.aligned([flipped(NEW)])
    np.testing.assert_array_equal(aligned.signal, NEW.signal)
    assert not aligned.signal.flags.writeable


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "expected"), [("sphere", "1349"), ("sbhar", ""), ("ulift", "")])
def test_real_devices(real_data, name, expected):
    data = load_dataset(name, path=real_data(name))
    learners = [r for r in data.recordings if r.subject not in data.official_test_subjects]
    found = flips_of(Alignment.of(learners), data.recordings)
    assert found == {subject: {"wrist": TURN} for subject in expected}
