"""Releases up to 0.2.0 cut recordings at short dropouts. The work that they stored goes on so."""

import json
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import har
from har import sweep, train
from har.runs.record import Record
from tests.importer.making import ACC
from tests.releases.storing import FOLDER
from tests.support import result

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=["0.1.0", "0.2.0"])
def typed(request, tmp_path, monkeypatch):
    """A release's workspace, as if one of its files had had a dropout of a second all along."""
    with tarfile.open(FOLDER / f"{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("HAR_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    whole, frame = har.read("people").fingerprint(), pd.read_csv("people/a.csv")
    frame.loc[100:124, ACC] = 0
    frame.to_csv("people/a.csv", index=False)
    cut = har.read("people", bridge_s=0)
    assert (len(cut.recordings), len(har.read("people").recordings)) == (5, 4)
    for path in Path().rglob("result.json"):
        path.write_text(path.read_text().replace(whole, cut.fingerprint()))
    return json.loads(Path("release.json").read_text())["typed"]


def test_the_commands_resume_rerun_and_extend_it(typed, capsys):
    (search,) = Path("searches").glob("streamnet-*")
    assert train.main(typed["stopped"]) == 0
    assert len(Record(Path("runs/stopped")).fit(0, 0).history()) == 3
    rerun = ["--config-path", "runs/finished", "dataset.path=people", "final=false", "run_dir=new"]
    assert train.main(rerun) == 0
    assert result("new")["data_fingerprint"] == result("runs/finished")["data_fingerprint"]
    assert sweep.main([*typed["search"], "sweep.trials=3"]) == 0
    assert len(pd.read_csv(search / "trials.csv")) == 3
    assert "bridged" not in capsys.readouterr().err


def test_python_resumes_and_extends_it(typed):
    (search,) = Path("searches").glob("streamnet-*")
    har.fit("people", "run_dir=runs/stopped")
    assert len(Record(Path("runs/stopped")).fit(0, 0).history()) == 3
    found = har.tune(har.read("people"), f"sweep.name={search.name}", "sweep.trials=3")
    assert len(found.trials) == 3
