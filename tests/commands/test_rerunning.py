"""A stored config.yaml, run again after the user's files have changed."""

from pathlib import Path

import pytest

from har import train
from har.config.compose import ConfigSource, compose_config, save_config
from har.errors import InputError
from har.runs.record import Record
from har.runs.resume import configure_run
from tests.releases.storing import MAPPING, person
from tests.support import result

FIRST = ["dataset=csv", "dataset.path=people", "dataset.mapping=mine.yaml", "model=logistic"]


def test_a_rerun_warns_of_other_data_and_offers_the_stored_mapping(
    home, monkeypatch, capsys, caplog
):
    Path("people").mkdir()
    for seed, name in enumerate("abcd"):
        person(seed).to_csv(f"people/{name}.csv", index=False)
    Path("mine.yaml").write_text(MAPPING)
    assert train.main([*FIRST, "trainer.max_epochs=1", "run_dir=first"]) == 0
    monkeypatch.setattr("har.runs.run.run_experiment", lambda *_, **__: None)
    for name in ("show_results", "show_places"):
        monkeypatch.setattr(f"har.cli.summary.{name}", lambda record: None)

    def rerun(*arguments, exit_code=0):
        capsys.readouterr(), caplog.clear()
        assert train.main(["--config-path", "first", *arguments]) == exit_code
        return capsys.readouterr().err + caplog.text

    advice = f"dataset.mapping={Path('first/decisions.yaml')}"
    assert "data differs" not in rerun()
    Path("mine.yaml").write_text(MAPPING.replace("sitting", "lying"))
    said = rerun()
    assert f"fingerprint was {result('first')['data_fingerprint']}" in said
    assert advice in said
    Path("mine.yaml").unlink()
    assert advice in rerun(exit_code=2)
    assert "data differs" not in rerun(advice)
    Path("people/d.csv").unlink()
    assert "data differs" in rerun(advice)


def test_a_resume_refuses_other_classes_and_an_edit_of_the_users_own_option(tmp_path):
    option, run = tmp_path / "own/optimizer/slow.yaml", Record(tmp_path / "run")
    option.parent.mkdir(parents=True)
    option.write_text("defaults: [adam]\nname: slow\nlr: 0.5\n")
    arguments = ["optimizer=slow", "dataset.classes={a:[x],b:[y],c:[z]}", f"run_dir={run.folder}"]

    def source():
        return ConfigSource(extra_options=tmp_path / "own")

    config = compose_config(arguments, source())
    run.create(kind="run", name="run", tags={})
    save_config(run.folder / "config.yaml", config)
    assert configure_run(arguments, source()) == configure_run(arguments[-1:]) == config

    with pytest.raises(InputError, match=r"dataset.classes.c was \['z'\], now None"):
        configure_run([*arguments, "dataset.classes={a:[x],b:[y]}"], source())
    option.write_text("defaults: [adam]\nname: slow\nlr: 0.25\n")
    with pytest.raises(InputError, match=r"optimizer.lr was 0.5, now 0.25"):
        configure_run(arguments, source())


def test_the_command_names_a_test_subject_whose_recordings_are_too_short(home, capsys):
    Path("people").mkdir()
    for seed, name in enumerate("abcd"):
        person(seed)[: 60 if name == "a" else None].to_csv(f"people/{name}.csv", index=False)
    Path("mine.yaml").write_text(MAPPING)
    split = ["split=subjects", "split.test=[a,b]"]
    assert train.main([*FIRST, "trainer.max_epochs=1", *split]) == 0
    assert "no score of their own: a." in capsys.readouterr().err
