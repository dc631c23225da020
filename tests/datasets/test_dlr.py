import io

import numpy as np
import pytest
from scipy.io import savemat

from har.data.recording import UNLABELLED
from har.datasets.loading import load_dataset
from har.errors import DataUnavailableError, InputError
from tests.support import unpack, zipped

KEY = "ARS_Maria_Test_StSit_Sensor_Left"
TIMES = 812.5 + np.arange(200) / 100
TURN = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])  # takes the device's x to the body's z
# The second span starts inside the first, and rows 121 to 130 are in none.
SPANS = [("STNDING", 1, 50), ("WALKUPS", 41, 120), ("JUMPFWD", 131, 180), ("TRNSDCC", 181, 200)]


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def take(spans=SPANS, times=TIMES, attitude_times=None, turn=TURN, acc=9.8):
    def table(clock, values):
        return np.column_stack([clock, np.tile(values, (len(clock), 1))])

    imu = table(times, [acc, 0, 0, 0.1, 0.2, 0.3, 0.5, 0, -0.75])
    attitude = table(times if attitude_times is None else attitude_times, turn.ravel(order="F"))
    bounds = np.array([[row for _, *pair in spans for row in pair]], np.uint8)
    return cell(imu, attitude, cell(*(name for name, *_ in spans)), bounds)


def mat(variables):
    file = io.BytesIO()
    savemat(file, variables, do_compression=True)
    return file.getvalue()


def read(folder, variables, **options):
    path = unpack({"ARS_DLR_DataSet.mat": mat(variables)}, folder)
    return load_dataset("dlr", path=str(path), **options)


def test_units_and_attitude_stored_by_column(tmp_path):
    (recording,) = read(tmp_path, {KEY: take()}).recordings
    expected = [9.8, 0, 0, 0.1, 0.2, 0.3, 25, 0, -37.5, *TURN.ravel()]
    np.testing.assert_allclose(recording.signal, [expected] * 200, rtol=1e-6)
    first = recording.signal[0]
    np.testing.assert_allclose(first[9:].reshape(3, 3) @ first[:3], [0, 0, 9.8], rtol=1e-6)


@pytest.mark.parametrize(
    ("count", "names"),
    [
        (17, ["walking_upstairs", "transition", "jumping_forward", "transition_decelerating"]),
        (8, ["walking", "transition", "jumping", "transition"]),
        (7, ["walking", None, "jumping", None]),
    ],
)
def test_overlaps_go_to_the_earlier_span_and_gaps_are_transitions(tmp_path, printed, count, names):
    dataset = read(tmp_path, {KEY: take()}, classes=count)
    found = [None if i == UNLABELLED else dataset.classes[i] for i in dataset.recordings[0].labels]
    assert len(dataset.classes) == count
    assert found == np.repeat(["standing", *names], [50, 70, 10, 50, 20]).tolist()
    assert "an earlier span already covers: 10." in printed.readouterr().err


def test_every_source_label_has_its_group(tmp_path):
    groups = {
        "walking": "WALKING WALKUPS WALKDWS",
        "jumping": "JUMPING JUMPVRT JUMPFWD JUMPBCK",
        "transition": "TRANSUP TRANSDW TRNSACC TRNSDCC TRANSIT",
        "running": "RUNNING",
        "standing": "STNDING",
        "sitting": "SITTING",
        "laying": "XLYINGX",
        "falling": "FALLING",
    }
    group_of = {name: group for group, names in groups.items() for name in names.split()}
    spans = [(name, row, row) for row, name in enumerate(group_of, start=1)]
    dataset = read(tmp_path, {KEY: take(spans)}, classes=8)
    assert [dataset.classes[i] for i in dataset.recordings[0].labels[:17]] == [*group_of.values()]


@pytest.mark.parametrize("jump_s", [5, -5])
def test_a_jump_of_the_clock_cuts_and_labels_stay_with_their_rows(tmp_path, jump_s):
    dataset = read(tmp_path, {KEY: take(times=TIMES + jump_s * (np.arange(200) >= 130))})
    assert [len(recording) for recording in dataset.recordings] == [130, 70]
    assert dataset.classes[dataset.recordings[1].labels[0]] == "jumping_forward"


def test_attitude_that_starts_later_is_matched_by_time(tmp_path):
    dataset = read(tmp_path, {KEY: take(attitude_times=TIMES[45:])})
    labels = dataset.recordings[0].labels
    assert (len(labels), (labels == dataset.classes.index("standing")).sum()) == (155, 5)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({KEY: take([("CYCLING", 1, 200)])}, "the label 'CYCLING'"),
        ({KEY: take([("WALKING", 1, 201)])}, "the span 1-201"),
        ({KEY: take([("WALKING", 0, 200)])}, "the span 0-200"),
        ({KEY: take([("WALKING", 1)])}, "two whole numbers"),
        ({KEY: take(acc=np.nan)}, "measurements, row 1: a value is not finite"),
        ({KEY: take(turn=2 * TURN)}, "row 1: this is not a rotation"),
        ({KEY: take(turn=np.eye(2))}, "expected 10 columns"),
        ({KEY: take(times=TIMES * 1000)}, "must be in seconds"),
        ({KEY: take()[:, :3]}, "expected a cell"),
        ({"notes": take()}, "expected a name like"),
        ({}, "no recordings"),
    ],
)
def test_damage_is_refused_by_name(tmp_path, variables, message):
    with pytest.raises(InputError, match=rf"DataSet\.mat.*{message}"):
        read(tmp_path, variables)


def test_cut_file_is_refused(tmp_path):
    path = unpack({"ARS_DLR_DataSet.mat": mat({KEY: take()})[:-50]}, tmp_path)
    with pytest.raises(InputError, match="is damaged"):
        load_dataset("dlr", path=str(path))


def test_no_address_but_a_mirror_of_all_three_files_works(cache, mirror):
    with pytest.raises(DataUnavailableError, match=r"not in .*dlr, .*www\.dlr\.de.*dataset\.url"):
        load_dataset("dlr")
    files = {
        "DataSet": {KEY: take()},
        "DataSet_V2": {KEY: take(), "ARS_Hanno_Test_JmpFall_Sensor_Right": take()},
        "Benchmark_Data_Set": {"ARS_Elena_Benchmark_Sensor_Left": take()},
    }
    body = zipped({f"ARS DLR Data Set/ARS_DLR_{name}.mat": mat(v) for name, v in files.items()})

    dataset = load_dataset("dlr", url=mirror(body))
    assert dataset.subjects == ["Elena", "Hanno", "Maria"]
    assert len({recording.name for recording in dataset.recordings}) == 4
