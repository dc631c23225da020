"""What 0.1.0 stored goes on as it began, under a later har with other defaults and more keys."""

import json
import shlex
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from pydantic import create_model

from har import sweep, train
from har.config import locations, stored
from har.config.compose import ConfigSource, compose_config, load_config
from har.config.settings import Settings, TrainerSettings
from har.runs.record import Record
from har.runs.resume import configure_run
from har.runs.workspace import Workspace
from har.search.composing import compose_spec, find_spec
from tests.releases.storing import FOLDER
from tests.support import TINY, result

SEARCH = Path("searches/streamnet-csv-5a55")


@pytest.fixture
def typed(tmp_path, monkeypatch):
    """Unpacks the release's workspace, and gives the commands that wrote it."""
    with tarfile.open(FOLDER / "0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("HAR_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("release.json").read_text())["typed"]


@pytest.fixture
def change(tmp_path_factory, monkeypatch):
    """Edits a file in a copy of conf/ or sweeps/, which then stands in for the installed one."""

    def edit(name, old, new):
        root = tmp_path_factory.mktemp("installed")
        for folder in ("CONF", "SWEEPS"):
            copy = shutil.copytree(getattr(locations, folder), root / folder.lower())
            monkeypatch.setattr(locations, folder, copy)
        text = (root / name).read_text()
        assert old in text
        (root / name).write_text(text.replace(old, new))

    return edit


@pytest.fixture
def added_key(change, monkeypatch):
    """`trainer.clip`, which is 0 where it was not stored, and 5 for new runs."""
    trainer = create_model("Trainer", __base__=TrainerSettings, clip=(int, 0))
    later = create_model("Later", __base__=Settings, trainer=(trainer, ...))
    for module in (stored.__name__, "har.search.spec"):
        monkeypatch.setattr(f"{module}.Settings", later)
    change("conf/train.yaml", "trainer:\n", "trainer:\n  clip: 5\n")


def test_a_stopped_run_finishes_under_its_stored_settings(typed, change, capsys):
    before = load_config(Path("runs/stopped/config.yaml"))
    change("conf/model/streamnet.yaml", "dropout: ", "dropout: 0.4 #")

    assert train.main([*typed["stopped"], "model.dropout=0.4"]) == 2
    assert "model.dropout was 0.1, now 0.4" in capsys.readouterr().err
    assert train.main([*typed["stopped"], "loss=focal"]) == 2
    assert "loss.name was weighted, now focal" in capsys.readouterr().err
    assert train.main(typed["stopped"]) == 0
    assert load_config(Path("runs/stopped/config.yaml"))["model"] == before["model"]
    assert len(Record(Path("runs/stopped")).fit(0, 0).history()) == 3


def test_an_added_key_has_its_old_value_in_all_that_was_stored(typed, added_key):
    saved = ConfigSource(saved=Path("runs/finished/config.yaml"))
    spec = find_spec([*typed["search"]], ConfigSource(), Workspace(Path.cwd()))

    assert compose_config([])["trainer"]["clip"] == 5
    assert configure_run(typed["stopped"])["trainer"]["clip"] == 0
    assert configure_run([*typed["stopped"], "trainer.clip=0"])["trainer"]["clip"] == 0
    assert configure_run([], saved)["trainer"]["clip"] == 0
    assert configure_run(["trainer.clip=2"], saved)["trainer"]["clip"] == 2
    assert "folds" not in configure_run([], saved)["split"]
    assert (spec.name, spec.config["trainer"]["clip"]) == (SEARCH.name, 0)


def test_an_unnamed_search_is_found_and_extended_under_its_stored_settings(typed, change, capsys):
    before = load_config(SEARCH / "config.yaml")
    change("conf/model/streamnet.yaml", "dropout: ", "dropout: 0.4 #")
    change("conf/sweep.yaml", "fidelity: ", "fidelity: 1.0 #")

    assert sweep.main([*typed["search"], "sweep.trials=3"]) == 0
    assert list(Path("searches").iterdir()) == [SEARCH]
    assert pd.read_csv(SEARCH / "trials.csv").state.tolist() == ["COMPLETE"] * 3
    trial, best = (load_config(SEARCH / name / "config.yaml") for name in ("trials/002", "best"))
    assert trial["model"] == best["model"] == before["model"]
    assert trial["trainer"]["max_epochs"] == 1

    command = capsys.readouterr().out.partition("Retrain the winner with:\n")[2]
    assert train.main([*shlex.split(command)[3:], "--cfg"]) == 0
    assert "dropout: 0.1\n" in capsys.readouterr().out


def test_a_new_search_keeps_the_options_that_it_has_yet_to_try(home, change):
    arguments = [*TINY, "loss=ce,focal", "sweep.sampler=grid", "sweep.workers=1"]
    name = compose_spec(arguments, ConfigSource()).name
    change("conf/loss/focal.yaml", "gamma: 2.0", "gamma: 3.0")
    assert sweep.main([*arguments, "sweep.trials=1"]) == 0

    change("conf/loss/focal.yaml", "gamma: 3.0", "gamma: 4.0")
    change("conf/model/hatrnet.yaml", "  filters:", "  width:")
    assert sweep.main([f"sweep.name={name}", "sweep.trials=2"]) == 0
    assert load_config(home / "searches" / name / "trials/001/config.yaml")["loss"]["gamma"] == 3.0
    assert result(home / "searches" / name)["status"] == "finished"


def test_a_shipped_sweeps_space_is_the_stored_one(typed, change):
    Record(SEARCH).update(search_command="python -m har.sweep -m sweep=streamnet")
    change("sweeps/streamnet.yaml", "high: 96", "high: 200")
    spec = find_spec([f"sweep.name={SEARCH.name}"], ConfigSource(), Workspace(Path.cwd()))
    assert spec.sweep.space["model.width"].high == 96


def test_a_new_searchs_name_does_not_follow_the_defaults(change):
    name = compose_spec(["seed=1"], ConfigSource()).name
    change("conf/train.yaml", "mixed_precision: false", "mixed_precision: true")
    change("sweeps/hatrnet.yaml", "space:", "margin: 0.1\nspace:")
    assert compose_spec(["seed=1"], ConfigSource()).name == name
