"""One decision for each device: made, checked, written out, cached and kept by a model."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import har
from har import audit, train
from har.datasets.demo import simulate
from har.errors import InputError
from har.importer import dataset
from har.importer.read import read_takes
from tests.importer.making import ACC, GYRO, G, plain, read, save

DEGREE = np.pi / 180


def in_g_and_degrees(frame):
    own = frame.assign(**{c: frame[c] / G for c in ACC}, **{c: frame[c] / DEGREE for c in GYRO})
    return own.rename(columns={c: c[0] + c[-1] for c in ACC + GYRO})


def still(subject):
    return plain(subject=subject).assign(acc_x=0, acc_y=G, acc_z=0, gyro_x=0.01, gyro_y=0, gyro_z=0)


def test_a_file_in_another_unit_than_its_device_is_read_rightly_and_named(tmp_path):
    files = {f"{s}.csv": plain(subject=s) for s in "abc"}
    files["c.csv"][ACC] /= G
    data, warned = read(tmp_path, files)
    assert all(np.allclose(r.signal, plain()[ACC + GYRO], atol=1e-4) for r in data.recordings)
    assert "c.csv: 'acc_x' is read as acceleration with gravity in g, although other" in warned


def test_the_mapping_beats_the_file_and_physics_objects(tmp_path):
    files = {"a.csv": still("a").rename(columns={c: f"{c} (m/s^2)" for c in ACC})}
    data, warned = read(tmp_path, files, "units: {acc: g}")
    assert data.recordings[0].signal[0, 1] == pytest.approx(G * G)
    assert "gravity shows it to be in m/s^2" in warned


@pytest.mark.parametrize("has_gravity", [True, False])
def test_a_gravity_column_tells_what_the_acceleration_beside_it_holds(has_gravity, tmp_path):
    frame, down = plain(), [1.0, 9.5, -2.0]
    own = frame.assign(gravity_x=down[0], gravity_y=down[1], gravity_z=down[2])
    own["acc_x"] += 9  # a swinging arm's steady pull
    own[ACC] -= np.multiply(down, not has_gravity)
    signal = read(tmp_path, {"a.csv": own})[0].recordings[0].signal
    np.testing.assert_allclose(signal[:, :3], frame[ACC] + [9, 0, 0], atol=1e-4)


def test_the_written_mapping_reads_the_same_and_can_be_corrected(tmp_path):
    files = {"a.csv": in_g_and_degrees(plain(subject="a")), "b.csv": in_g_and_degrees(still("b"))}
    study = save(tmp_path / "study", files | {"c.csv": plain(subject="c")}, "rename: {sitting: x}")
    written, page = tmp_path / "written.yaml", ["-o", str(tmp_path / "a.html")]
    assert audit.main([str(study), "--write-mapping", str(written), *page]) == 0
    content = yaml.safe_load(written.read_text())
    assert content["devices"][0]["sensors"]["gx"] == {"sensor": "gyro", "unit": "deg/s"}
    assert har.read(study, mapping=written).fingerprint() == read(study)[0].fingerprint()
    with pytest.raises(InputError, match="moves too little"):
        har.read(shutil.copy(study / "b.csv", tmp_path))
    assert har.read(tmp_path / "b.csv", mapping=written).recordings[0].signal[
        0, 3
    ] == pytest.approx(0.01)

    written.write_text(written.read_text().replace("android", "ios"))
    assert har.read(study, mapping=written).recordings[1].signal[0, 1] == pytest.approx(-G)
    assert audit.main([str(study), "--write-mapping", str(study / "mapping.yaml"), *page]) == 2
    assert (study / "mapping.yaml").read_text() == "rename: {sitting: x}"


@pytest.mark.filterwarnings("ignore")
def test_a_model_reads_its_devices_next_file_as_training_did(home):
    demo = simulate()

    def as_plain(recording):
        frame = pd.DataFrame(recording.signal, columns=ACC + GYRO)
        return frame.assign(time=np.arange(len(frame)) / 50)

    def as_written(recording):
        """Counts with an offset in iOS's sign, under private names and with no clock."""
        counts = 2048 - recording.signal[:, :3] / 0.01
        return pd.DataFrame(np.c_[counts, recording.signal[:, 3:] / DEGREE], columns=list("abcdef"))

    labels = np.array([*demo.classes, ""])
    files = {
        f"{r.subject}.csv": as_written(r).assign(label=labels[r.labels])
        for r in demo.recordings[:4]
    }
    mapping = f"columns: {dict(zip('abcdef', ACC + GYRO, strict=True))}\nrate_hz: 50\nsign: ios\n"
    save("study", files, mapping + "offset: {acc: 2048}\nunits: {acc: 0.01}")
    settings = ["model=logistic", "trainer.max_epochs=2", "run_dir=run"]
    assert train.main(["dataset=csv", "dataset.path=study", *settings]) == 0
    assert "rate_hz: 50" in (home / "run/decisions.yaml").read_text()

    model, new = har.load("run"), demo.recordings[5]
    expected = model.predict(as_plain(new))
    found = model.predict(save("next", {"new.csv": as_written(new)}) / "new.csv")
    pd.testing.assert_frame_equal(found, expected, atol=2e-4)
    assert expected.label.nunique() > 2
    assert any("as in training" in line for line in found.attrs["inferred"])


def test_what_training_decided_yields_to_values_that_contradict_it(tmp_path):
    trained = read_takes(save(tmp_path / "a", {"a.csv": plain()}, "sign: ios"), "train").decisions
    other = plain().assign(**{c: plain()[c] / G for c in ACC})
    reading = read_takes(
        save(tmp_path / "b", {"b.csv": other}), "predict", None, None, trained.devices
    )
    assert reading.takes[0].tracks[0].decision.factor == G
    assert "do not fit what training decided" in reading.notes.warnings[0]


def test_the_same_file_twice_under_one_person_counts_once(tmp_path):
    bare = plain().drop(columns=["subject", "label"])
    files = {
        "anna/walking.csv": bare,
        "anna/walking - Copy.csv": bare,
        "ben/sitting.csv": bare[:300],
    }
    data, warned = read(tmp_path, files)
    assert [r.name for r in data.recordings] == ["anna/walking", "ben/sitting"]
    assert "count once: 1" in warned


def test_merged_spellings_of_a_subject_are_named(tmp_path):
    files = {f"{n}.csv": plain(n, subject=s) for n, s in {200: "01", 300: "1", 400: "1.0"}.items()}
    data, warned = read(tmp_path, files)
    assert data.subjects == ["01"]
    assert "'01' and '1' and '1.0'" in warned


def test_an_import_is_cached_until_a_file_or_the_mapping_changes(tmp_path, cache, monkeypatch):
    imports, write = [], dataset._written
    monkeypatch.setattr(dataset, "_written", lambda *a: imports.append(1) or write(*a))
    study = tmp_path / "study"
    first, warned = read(study, {"a.csv": plain().drop(range(100, 150))})
    again, warned_again = read(study)
    assert (len(imports), again.fingerprint(), warned_again) == (1, first.fingerprint(), warned)

    before, text = (study / "a.csv").stat(), (study / "a.csv").read_text()
    (study / "a.csv").write_text(text.replace("sitting", "rowings"))
    os.utime(study / "a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "rowings" in read(study)[0].classes
    assert "x" in read(study, {}, "rename: {rowings: x}")[0].classes
    (signal,) = cache.glob("imported/*/signal.float32")
    signal.write_bytes(bytes(signal.stat().st_size))
    assert np.array_equal(read(study)[0].recordings[0].signal, first.recordings[0].signal)
    assert len(imports) == 4


def test_read_takes_paths_frames_and_names_with_the_keys_of_a_dataset(tmp_path):
    data, _ = read(
        tmp_path, {"a.csv": plain().drop(columns=["subject", "label"])}, sensors=("acc",)
    )
    assert (data.classes, data.subjects, len(data.channels)) == ((), [""], 3)
    demo = har.read("demo", classes=["walking", "running"], without="gyro")
    assert (demo.classes, len(demo.channels)) == (("walking", "running"), 3)
    back = har.read(demo.to_frame())
    assert np.array_equal(back.to_frame()[ACC], demo.to_frame()[ACC])
    for source, keys, message in [
        ("nowhere", {}, "does not exist.*swimming"),
        (np.zeros((9, 3)), {}, "from_arrays"),
        (tmp_path, {"sensor": "acc"}, "sensor is not a setting"),
        ("demo", {"rate_hz": 5}, "rate_hz does not apply"),
    ]:
        with pytest.raises(InputError, match=message):
            har.read(source, **keys)


def test_a_still_file_follows_its_own_persons_gyroscope(tmp_path):
    files = {f"{s}.csv": plain(subject=s) for s in "abc"} | {"c2.csv": still("c")}
    for name in ("c.csv", "c2.csv"):
        files[name][GYRO] /= DEGREE
    data, warned = read(tmp_path, files)
    assert data.recordings[-1].signal[0, 3] == pytest.approx(0.01)
    assert "c2.csv: 'gyro_x' is read as gyroscope in deg/s" in warned
    assert "turns while gravity stays put" in read(tmp_path / "c2.csv")[1]


def test_written_decisions_name_an_odd_file_exactly(tmp_path):
    files = {f"{s}/walk.csv": plain(subject=s) for s in "ab"}
    files["walk.csv"] = plain(subject="c").assign(**{c: plain()[c] / G for c in ACC})
    first, _ = read(tmp_path, files)
    again, _ = read(tmp_path, {}, first.mapping)
    assert again.fingerprint() == first.fingerprint()


def test_a_copy_beside_a_label_table_counts_once(tmp_path):
    bare = plain().drop(columns="label")
    files = {"rec.csv": bare, "rec (1).csv": bare, "labels.csv": "start,end,label\n0,8,a"}
    assert [r.name for r in read(tmp_path, files)[0].recordings] == ["rec"]
