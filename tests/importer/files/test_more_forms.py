"""Edge Impulse's export, and arrays in MATLAB's and NumPy's files."""

import io
import json
from pathlib import Path

import h5py
import matio
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from har.errors import InputError
from har.importer.rules import limits
from tests.importer.making import ACC, GYRO, G, Read, advice, assert_plain, plain, read, save, spans
from tests.support import zipped

FRAME = plain()
A, W, T = (FRAME[columns].to_numpy() for columns in (ACC, GYRO, "time"))
LABELS = FRAME.label.to_numpy(str)


@pytest.fixture(scope="module")
def failing(real_data):
    return Path(real_data("../failing"))


def mean(data):
    return np.vstack([r.signal[:, :3] for r in data.recordings]).mean(axis=0)


def test_a_real_edge_impulse_export(failing):
    data, warned = read(failing / "edge_impulse_json")
    assert (data.rate_hz, data.classes, warned) == (62.5, ("idle", "walk"), "")
    assert [len(r) for r in data.recordings] == [250] * 4
    assert mean(data) == pytest.approx([9.91, -1.74, 0.26], abs=0.01)


def test_real_matlab_structs(failing):
    data, warned = read(failing / "matlab_files")
    assert (data.rate_hz, data.subjects, warned) == (100, ["001", "002", "003"], "")
    assert [r.signal.shape for r in data.recordings] == [(400, 6)] * 3
    assert mean(data) == pytest.approx([9.77, -2.69, -0.46], abs=0.01)
    assert data.recordings[0].signal[0, 4] == pytest.approx(np.radians(94.115))


def clip(n_rows=400, **changes):
    units = {"acc": "m/s2", "gyr": "N/A"}
    sensors = [{"name": name + axis, "units": units[name]} for name in units for axis in "XYZ"]
    payload = {"interval_ms": 20, "sensors": sensors, "values": np.c_[A, W][:n_rows].tolist()}
    return json.dumps({"protected": {}, "payload": payload | changes})


def listing(**labels):
    files = [
        {"path": path, "label": label, "metadata": {"Subject": "anna"}}
        for path, label in labels.items()
    ]
    return json.dumps({"version": 1, "files": files})


def test_clips_take_their_labels_from_the_list_or_else_from_their_name(tmp_path):
    parts = [
        {"label": "sit", "startIndex": 0, "endIndex": 149},
        {"label": "run", "startIndex": 150, "endIndex": 399},
    ]
    labels = {
        "a.json": {"type": "multi-label", "labels": parts},
        "b.csv": {"type": "label", "label": "wave"},
        "c.x.ingestion-1.json": {"type": "unlabeled"},
    }
    files = {
        "a.json": clip(),
        "b.csv": FRAME[["time", *ACC, *GYRO]][:300],
        "c.x.ingestion-1.json": clip(200),
        "idle.x.ingestion-1.json": clip(100),
        "info.labels": listing(**labels),
    }
    (tmp_path / "a.zip").write_bytes(
        zipped({f"training/{k}": v if isinstance(v, str) else v.to_csv() for k, v in files.items()})
    )
    data, _ = read(tmp_path, mapping="subject: anna")
    np.testing.assert_allclose(data.recordings[0].signal, np.c_[A, W], atol=2e-5)
    expected = [[("sit", 0, 3), ("run", 3, 8)], [("wave", 0, 6)], [], [("idle", 0, 2)]]
    assert [spans(data, index) for index in range(4)] == expected
    assert np.count_nonzero(data.recordings[0].labels == data.classes.index("sit")) == 150


def test_a_clips_subject_and_a_changed_list_of_labels(tmp_path):
    for label in ("sit", "running"):
        files = {"a.json": clip(), "info.labels": listing(**{"a.json": {"label": label}})}
        data, _ = read(tmp_path, files)
        assert (data.subjects, data.classes) == (["anna"], (label,))


def npz(**arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def mat(**variables):
    savemat(buffer := io.BytesIO(), variables, do_compression=True)
    return buffer.getvalue()


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


LAYOUTS = {
    "matrices": {"acc": A, "gyro": W, "time": T, "labels": LABELS},
    "rows, units and a rate": {"Acc_g": A.T / G, "Gyr_dps": np.degrees(W.T), "Fs": 50, "y": LABELS},
    "vectors": {name: FRAME[name].to_numpy() for name in ACC + GYRO} | {"t": T, "activity": LABELS},
    "named columns": {"data": np.c_[T, A, W], "columns": ["time", *ACC, *GYRO], "label": LABELS},
    "own clocks": {
        "gyroTime": np.r_[-0.02, T],
        "gyro": np.r_[W[:1], W],
        "accTime": T,
        "acc": A,
        "acc_labels": LABELS,
    },
    "clock in front": {"accelerometer": np.c_[T, A], "gyroscope": np.c_[T, W], "label": LABELS},
}


@pytest.mark.parametrize(("name", "write"), [("a.mat", mat), ("a.npz", npz)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_arrays_read_as_the_plain_file_does(layout, name, write, tmp_path):
    assert_plain(found := Read(save(tmp_path, {name: write(**LAYOUTS[layout])})))
    assert not found.warnings


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_nested_structs_tables_and_timetables_of_either_version(version, tmp_path):
    def struct(**fields):
        return np.array([[tuple(fields.values())]], [(name, object) for name in fields])

    def xyz(values):
        return struct(**{axis: values[:, [index]] for index, axis in enumerate("xyz")})

    label = cells(*(np.array([text]) for text in LABELS))[:, None]
    timed = FRAME.set_index(pd.to_timedelta(FRAME.time, "s").rename("Time")).drop(columns="time")
    variables = {
        "nested": struct(acc=xyz(A), gyro=xyz(W), t=T[:, None], label=label),
        "table": FRAME,
        "timetable": timed,
    }
    for name, value in variables.items():
        matio.save_to_mat(tmp_path / "a.mat", {name: value}, version=version)
        assert_plain(Read(tmp_path / "a.mat"))
    (tmp_path / "a.zip").write_bytes(zipped({"a.mat": (tmp_path / "a.mat").read_bytes()}))
    assert_plain(Read(tmp_path / "a.zip"))


def test_a_record_array_in_a_npy_file(tmp_path):
    records = FRAME.to_records(index=False, column_dtypes={"subject": "U9", "label": "U9"})
    np.save(tmp_path / "a.npy", records)
    assert_plain(Read(tmp_path))


TAKES = [("anna", "walk", 400), ("anna", "sit", 350), ("ben", "walk", 300), ("ben", "sit", 250)]


def studies():
    trials = [(who, what, A[:n], W[:n]) for who, what, n in TAKES]
    fields = [(name, object) for name in ("subject", "activity", "acc", "gyro")]
    yield {"all.mat": mat(trials=np.array(trials, fields), sampling_rate=50)}
    columns = map(cells, *trials)
    yield {"all.mat": mat(**dict(zip(dict(fields), columns, strict=True)), fs=50)}
    nested = {who: {} for who, _, _ in TAKES}
    for who, what, acc, gyro in trials:
        nested[who][what] = {"Acc": acc, "Gyr": gyro, "Fs": {"Acc": 50, "Gyr": 50}}
    yield {f"{who}.mat": mat(data=own) for who, own in nested.items()}
    yield {
        f"{who}.npz": npz(
            fs=50, **{f"{k}_{s}": v[s] for k, v in own.items() for s in ("Acc", "Gyr")}
        )
        for who, own in nested.items()
    }


@pytest.mark.parametrize("files", studies())
def test_people_and_classes_in_fields_cells_and_names(files, tmp_path):
    data, warned = read(tmp_path, files)
    found = [(r.subject, data.classes[r.labels[0]], len(r)) for r in data.recordings]
    assert (sorted(found), len(data.channels), warned) == (sorted(TAKES), 6, "")


def test_devices_are_placements_and_other_matrices_are_left_out(tmp_path):
    content = mat(Wrist={"acc": A, "euler": W * 50}, Ankle={"acc": A[::-1]}, fs=50)
    data, warned = read(tmp_path, {"a.mat": content})
    assert [channel.placement for channel in data.channels[::3]] == ["ankle", "wrist"]
    assert "a.mat, Wrist.euler" in warned


def test_a_matrix_with_no_names_is_asked_about(tmp_path):
    files = {"a.npz": npz(X=np.c_[A, W], y=LABELS, fs=50)}
    assert advice(tmp_path, files, match="column_1, column_2")[0].startswith("columns:")
    named = ", ".join(f"column_{number}: {name}" for number, name in enumerate(ACC + GYRO, 1))
    for setting in (f"{{{named}}}", f"[{', '.join([*ACC, *GYRO, 'label'])}]"):
        assert_plain(Read(save(tmp_path, {}, f"columns: {setting}")))


def test_arrays_beside_text_change_nothing_unless_that_holds_labels(tmp_path):
    arrays = npz(acc=A * 1.01, fs=50)
    files = {"csv/a.csv": FRAME, "npz/a.npz": arrays, "weights.npz": npz(layer=W)}
    assert_plain(Read(save(tmp_path / "text", files)))
    files = {"a.csv": "start,end,label\n1.5,6.5,walk\n", "a.npz": arrays}
    assert spans(read(tmp_path / "labels", files)[0]) == [("walk", 1.5, 6.5)]


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_loaded(tmp_path):
    content = npz(acc=A, fs=50, labels=cells(Tripwire(tmp_path / "loaded")))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path, {"a.npz": content})
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.mat": mat(acc=A)[:-50]}, "cut short"),
        ({"a.mat": "1 2 3\n" * 99}, "MATLAB did not write"),
        ({"a.mat": mat(note="none")}, "no table of numbers"),
        ({"a.npz": npz(acc=A)[:-50]}, "cut short"),
        ({"a.npz": npz(X=A.reshape(8, 50, 3))}, "har.from_arrays"),
        ({"a.npz": npz(acc=A, samples=400, sample_time=20)}, "rate_hz: RATE"),
        ({"a.json": clip()[:-50]}, "clip of Edge Impulse: Expecting"),
        ({"a.json": clip(values=[[1, 2, 3]] * 8)}, "each of 6 sensors"),
        ({"a.json": clip(), "info.labels": '{"files": [{}]}'}, "lacks 'path'"),
        ({"a.cbor": b"\xa3"}, "as JSON"),
    ],
)
def test_a_refusal_gives_the_cause(files, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, files)


def test_arrays_past_the_limit_or_in_other_files_are_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WHOLE_BYTES", 10**6)
    zeros = np.zeros((10**5, 3))
    np.savez_compressed(tmp_path / "a.npz", acc=zeros)
    for version in ("v7", "v7.3"):
        matio.save_to_mat(tmp_path / f"{version}.mat", {"acc": zeros}, version=version)
    for file in sorted(tmp_path.iterdir()):
        with pytest.raises(InputError, match="the limit is"):
            read(file)
    matio.save_to_mat(tmp_path / "linked.mat", {"acc": A})
    with h5py.File(tmp_path / "linked.mat", "a") as file:
        file["gyro"] = h5py.ExternalLink("v7.3.mat", "acc")
    with pytest.raises(InputError, match="points to other files"):
        read(tmp_path / "linked.mat")
