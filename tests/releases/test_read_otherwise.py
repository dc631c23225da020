"""Releases up to 0.2.0 read some files otherwise. The work that they stored goes on as it began."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import har
from har import sweep, train
from har.config.settings import DatasetSettings
from har.importer.rules.mapping import parse_mapping
from har.runs.record import Record
from har.runs.resume import mapping_as_begun
from tests.importer.making import ACC, GYRO, save
from tests.releases.storing import FOLDER, MAPPING, person
from tests.support import result

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


PEOPLE = "abcd"
BOUTS = [(0, 10, "walking"), (10, 20, "rest"), (20, 30, "walking"), (30, 40, "rest")]


def unpack(version, folder, monkeypatch):
    with tarfile.open(FOLDER / f"{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    monkeypatch.setenv("HAR_HOME", str(folder))
    monkeypatch.chdir(folder)
    return json.loads(Path("release.json").read_text())["typed"]


def as_if_begun_on(dataset):
    begun = result("runs/stopped")["data_fingerprint"]
    for path in Path().rglob("result.json"):
        path.write_text(path.read_text().replace(begun, dataset.fingerprint()))


@pytest.fixture(params=["0.1.0", "0.2.0"])
def typed(request, tmp_path, monkeypatch):
    """A release's workspace, as if one of its files had had a dropout of a second all along, and
    a table beside its label column.
    """
    commands = unpack(request.param, tmp_path, monkeypatch)
    frame = pd.read_csv("people/a.csv")
    frame.loc[100:124, ACC] = 0
    frame.to_csv("people/a.csv", index=False)
    cut = har.read("people", bridge_s=0)
    assert (len(cut.recordings), len(har.read("people").recordings)) == (5, 4)
    as_if_begun_on(cut)
    if request.param == "0.2.0":
        table_beside_a_column()
    return commands


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    unpack("0.2.0", tmp_path, monkeypatch)
    return Record(Path("runs/stopped").resolve())


def relabel(person, **columns):
    frame = pd.read_csv(f"people/{person}.csv").drop(columns="label").assign(**columns)
    frame.to_csv(f"people/{person}.csv", index=False)


def table(header, row):
    return "\n".join([header, *(row(*bout) for bout in BOUTS)])


# Release 0.2.0 reads each of these to the data that it returns, or else to that of its archive.


def table_beside_a_column():
    relabel("b", label="walking")
    save("people", {"b_labels.csv": table("start (s),end (s),label", "{},{},{}".format)})


def boris_modifiers():
    relabel("b")
    header = "Observation id,Start (s),Stop (s),Behavior,Modifier #1,Behavior type"
    save("people", {"b_labels.csv": table(header, "o,{0},{1},{2},at {0},STATE".format)})


def elan_origin():
    relabel("b")
    media = '"#file:///b.mp4 -- offset: 3000, duration: 00:00:50.000 / 50.000 / 50000"'
    save("people", {"b_labels.txt": table(media, "activity\t\t{}.000\t{}.000\t{}".format)})


def arrays_beside_the_recordings():
    np.savez("people/e.npz", acc=pd.read_csv("people/a.csv")[ACC].to_numpy() + 0.01)


def diary_beside_unix_stamps():
    relabel("b", time=1_710_926_400 + np.arange(1000) / 25)
    row = "2024-03-20 09:20:{:02},2024-03-20 09:20:{:02},{}".format
    save("people", {"b_labels.csv": table("start,end,label", row)})
    save(".", {"utc.yaml": f"{MAPPING}timezone: UTC"})
    return har.read("people", mapping="utc.yaml")


def classes_in_paths_beside_a_column_action():
    for name in PEOPLE:
        frame = pd.read_csv(f"people/{name}.csv")
        Path(f"people/{name}.csv").unlink()
        for label, rows in frame.groupby("label"):
            save("people", {f"{name}/{label}.csv": rows[ACC + GYRO].assign(action=label[0])})
    for path in ("people/mapping.yaml", "runs/stopped/decisions.yaml"):
        Path(path).write_text(re.sub("path: .*\n", "", Path(path).read_text()))
    save(".", {"then.yaml": MAPPING.replace("{subject}", "{subject}/{label}")})
    return har.read("people", mapping="then.yaml")


def two_devices_as_one():
    for name in PEOPLE:
        frame = pd.read_csv(f"people/{name}.csv")
        Path(f"people/{name}.csv").unlink()
        for place, rows in ("wrist", frame[:300]), ("ankle", frame[300:]):
            save("people", {f"{name}/{place}.csv": rows})
    for path in ("people/mapping.yaml", "runs/stopped/decisions.yaml"):
        Path(path).write_text(Path(path).read_text().replace("{subject}", "{subject}/*"))
    save(".", {"then.yaml": f"{Path('people/mapping.yaml').read_text()}placement: device"})
    return har.read("people", mapping="then.yaml")


KINDS = [table_beside_a_column, boris_modifiers, elan_origin, arrays_beside_the_recordings]
KINDS += [diary_beside_unix_stamps, classes_in_paths_beside_a_column_action, two_devices_as_one]


@pytest.mark.parametrize("change", KINDS)
def test_a_mapping_is_found_that_reads_the_files_as_before(change, stopped):
    if then := change():
        as_if_begun_on(then)
    own = DatasetSettings(name="csv", path="people")
    for _ in range(2):
        with pytest.warns(UserWarning, match="har 0.2.0 began .* It goes on as it began"):
            found = mapping_as_begun(stopped, own, lambda file: har.read("people", mapping=file))
        assert har.read("people", mapping=found).fingerprint() == stopped.result.data_fingerprint
        Path("people/mapping.yaml").write_text("timezone: Europe/Berlin")  # for new work


def test_work_on_files_that_no_mapping_reads_as_before_says_so_and_still_predicts(stopped, capsys):
    Path("elsewhere").mkdir()
    person(5).to_csv("elsewhere/e.csv", index=False)
    Path("people/linked").symlink_to(Path("elsewhere").resolve())  # which 0.2.0 passed over
    assert train.main(["run_dir=runs/stopped", "dataset.path=people"]) == 2
    said = " ".join(capsys.readouterr().err.split())
    assert "It had 4 people, and now also e" in said
    assert "begin anew with another run_dir" in said
    assert not (stopped.folder / "as-begun.yaml").exists()
    assert len(har.load("runs/finished").predict("people/a.csv"))


def test_a_model_knows_its_device_by_a_header_with_a_column_that_is_now_a_label(stopped):
    model, frame = har.load("runs/finished"), pd.read_csv("people/a.csv")[ACC + GYRO]
    path = Path("runs/finished/bundle/decisions.yaml")
    path.write_text(path.read_text().replace("gyro_z]", "gyro_z, action]"))
    save(".", {"plain.csv": frame, "action.csv": frame.assign(action=1)})
    now = har.load("runs/finished").predict("action.csv")  # whose rate only the model knows
    assert now.label.tolist() == model.predict("plain.csv").label.tolist()


def test_a_stored_mapping_may_call_its_one_person_as_the_advice_did():
    assert parse_mapping("format: 2\nsubject: NAME", "decisions.yaml").subject == "NAME"


def test_the_commands_resume_rerun_and_extend_it(typed, capsys):
    (search,) = Path("searches").glob("streamnet-*")
    assert train.main(typed["stopped"]) == 0
    assert len(Record(Path("runs/stopped")).fit(0, 0).history()) == 3
    assert sweep.main([*typed["search"], "sweep.trials=3"]) == 0
    assert pd.read_csv(search / "trials.csv").state.tolist() == ["COMPLETE"] * 3
    # A rerun is new work, and is asked about the table unless its settings have the answer.
    saved = "runs/stopped" if Path("people/b_labels.csv").exists() else "runs/finished"
    rerun = ["--config-path", saved, "dataset.path=people", "final=false", "run_dir=new"]
    assert train.main(rerun) == 0
    assert result("new")["data_fingerprint"] == result("runs/finished")["data_fingerprint"]
    assert "bridged" not in capsys.readouterr().err


def test_python_resumes_and_extends_it(typed):
    (search,) = Path("searches").glob("streamnet-*")
    har.fit("people", "run_dir=runs/stopped")
    assert len(Record(Path("runs/stopped")).fit(0, 0).history()) == 3
    Path("people/mapping.yaml").write_text(f"{MAPPING}labels_from: column")  # for new work
    found = har.tune(har.read("people"), f"sweep.name={search.name}", "sweep.trials=3")
    assert len(found.trials) == 3
