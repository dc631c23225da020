import numpy as np
import pandas as pd
import pytest

import har
from har.importer.files import delimited
from har.importer.rules.mapping import parse_mapping
from har.importer.tracks import track_reading
from tests.importer.making import ACC, GYRO, Read, plain, read, save, spans


def gym_set(seconds=30, rate_hz=50):
    """Repetitions of 1.6 s, so that what a hole held is known."""
    times = np.arange(seconds * rate_hz) / rate_hz
    waves = np.sin(2 * np.pi * times[:, None] / 1.6 * [1, 2, 1, 1, 3, 2] + np.arange(6))
    values = waves * [3.0, 1.5, 1.0, 0.9, 0.6, 0.3] + [1.0, 9.5, -2.0, 0.0, 0.0, 0.0]
    frame = pd.DataFrame(values.round(5), columns=ACC + GYRO)
    return frame.assign(time=times.round(6), subject="a", label="squat")


def without(frame, *holes_s):
    lost = [frame.time.between(start, stop, "left") for start, stop in holes_s]
    return frame[~np.any(lost, axis=0)]


def lengths(dataset):
    return [len(recording) for recording in dataset.recordings]


HOLES_S = (4, 4.3), (9, 10), (14, 16), (22, 22.5)


def test_short_dropouts_cut_no_bout_and_the_movement_goes_on_in_them(tmp_path):
    data, told = read(tmp_path, {"a.csv": without(gym_set(), *HOLES_S)})
    assert spans(data) == [("squat", 0, 30)]
    np.testing.assert_allclose(data.recordings[0].signal, gym_set()[ACC + GYRO], atol=1e-3)
    assert told.count("\n") == 0
    assert "bridged with the movement around them: 3.8." in told


@pytest.mark.filterwarnings("ignore")
def test_a_frame_and_an_array_with_nan_are_bridged_as_a_file_is(tmp_path):
    kept = without(gym_set(), *HOLES_S)
    (expected,) = read(tmp_path, {"a.csv": kept})[0].recordings
    blank = kept.reindex(gym_set().index).assign(time=gym_set().time, subject="a")
    arrays = [blank[ACC + GYRO]], [blank.label], ["a"]
    for data in (har.read(blank), har.from_arrays(*arrays, rate_hz=50, channels=ACC + GYRO)):
        (recording,) = data.recordings
        np.testing.assert_allclose(recording.signal, expected.signal, atol=1e-4)
        np.testing.assert_array_equal(recording.labels, expected.labels)


def test_an_array_is_cut_at_long_and_outer_runs_of_nan():
    signal = gym_set()[ACC].to_numpy(copy=True)
    signal[:5] = signal[500:700, 1] = signal[900] = np.nan
    with pytest.warns(UserWarning, match="bridged|cut: 205. First: signals.0., at row 0"):
        data = har.from_arrays([signal], ["squat"], rate_hz=50, channels=ACC)
    assert [(r.name, len(r)) for r in data.recordings] == [("0_part1", 495), ("0_part2", 800)]
    np.testing.assert_allclose(data.recordings[1].signal, gym_set()[ACC][700:], atol=0.02)
    assert np.isnan(signal[900]).all()


def test_a_bridge_at_rest_takes_no_movement_from_the_set_beside_it(tmp_path):
    frame = gym_set()
    frame.loc[frame.time >= 12, ACC + GYRO] = frame.loc[600, ACC + GYRO].to_numpy()
    data, _ = read(tmp_path, {"a.csv": without(frame, (13, 15))})
    np.testing.assert_allclose(data.recordings[0].signal, frame[ACC + GYRO], atol=1e-3)


def test_a_sensor_keeps_its_own_samples_while_another_drops_out(tmp_path):
    frame = plain(1500).assign(label="a")
    files = {
        "acc.csv": frame.drop(columns=GYRO),
        "gyro.csv": without(frame, (9, 10)).drop(columns=ACC),
    }
    (piece,) = Read(save(tmp_path, files)).pieces
    np.testing.assert_allclose(piece.signal[:, :3], frame[ACC], atol=2e-5)
    assert piece.signal[450:500, 3].std() > 0.5


def test_nothing_is_invented_for_a_long_gap_or_for_signal_that_is_mostly_holes(tmp_path):
    data, told = read(tmp_path / "long", {"a.csv": without(gym_set(), (10, 12.2), (20, 20.5))})
    assert lengths(data) == [500, 890]
    assert "at which a recording is cut: 1." in told
    sparse = without(gym_set(), *((at + 1, at + 2.5) for at in np.arange(0, 30, 2.5)))
    data, told = read(tmp_path / "sparse", {"a.csv": sparse})
    assert lengths(data) == [50] * 12
    assert "bridged" not in told


def test_the_samples_between_many_dropouts_stay_at_their_times(tmp_path):
    frame = gym_set()
    kept = without(frame, *((at, at + 0.9) for at in range(2, 29, 3)))
    (recording,) = read(tmp_path, {"a.csv": kept})[0].recordings
    np.testing.assert_allclose(recording.signal[kept.index], kept[ACC + GYRO], atol=1e-4)


@pytest.mark.parametrize("in_a_table", [False, True])
def test_clips_with_a_pause_and_a_new_label_stay_apart(in_a_table, tmp_path):
    frame = without(gym_set(), (10, 11), (20, 21))
    files = {"a.csv": frame.assign(label=np.where(frame.time < 11, "squat", "lunge"))}
    if in_a_table:
        table = "start,end,label\n0,10,squat\n11,20,lunge\n21,30,lunge"
        files = {"a.csv": frame.drop(columns="label"), "a_labels.csv": table}
    data, _ = read(tmp_path, files)
    assert [spans(data, 0), spans(data, 1)] == [[("squat", 0, 10)], [("lunge", 0, 19)]]


def test_a_diary_that_changes_inside_a_dropout_cuts_nothing(tmp_path):
    files = {"a.csv": without(gym_set(), (10, 11)).drop(columns="label")}
    data, _ = read(tmp_path, files | {"a_labels.csv": "start,end,label\n0,10.4,a\n10.4,30,b"})
    assert spans(data) == [("a", 0, 10.4), ("b", 10.4, 30)]


@pytest.mark.parametrize("rate_hz", [20, 50, 73])
def test_a_file_in_parts_is_bridged_as_a_whole_one_is(rate_hz, tmp_path, monkeypatch):
    frame = plain(6000).assign(label="a")
    save(tmp_path, {"a.csv": without(frame, *((at, at + 1.5) for at in range(3, 115, 7)))})
    whole = Read(tmp_path, rate_hz)
    monkeypatch.setattr(track_reading, "PART_ROWS", 500)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 30_000)
    parts = Read(tmp_path, rate_hz)
    assert len(whole.pieces) == 1 < len(parts.pieces)
    np.testing.assert_allclose(parts.signal, whole.signal, atol=1e-3)


def test_the_limit_is_set_in_the_mapping_or_the_dataset_and_kept_with_the_device(tmp_path):
    files = {"a.csv": without(gym_set(), (8, 9), (18, 21))}
    assert lengths(read(tmp_path, files)[0]) == [900, 450]
    assert lengths(read(tmp_path, bridge_s=0)[0]) == [400, 450, 450]
    wide, _ = read(tmp_path, mapping="bridge_s: 3")
    assert lengths(wide) == [1500]
    assert parse_mapping(wide.mapping, "").devices[0].bridge_s == 3
    assert lengths(read(tmp_path, bridge_s=0.5)[0]) == [400, 450, 450]
    with pytest.raises(har.HarError, match="bridge_s=60: it should be less than or equal to 10"):
        har.read(tmp_path, bridge_s=60)
