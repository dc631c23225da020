from itertools import product

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from har.config.compose import Source, compose_config, load_config, save_config
from har.config.locations import groups, sweeps
from har.config.settings import Settings
from har.config.sweep import compose_sweep
from har.errors import InputError
from har.search.definition import define
from har.validation import checked

OPTIONS = [f"{group}={option}" for group, options in groups().items() for option in options]


@pytest.mark.parametrize(("model", "option"), list(product(groups()["model"], OPTIONS)))
def test_every_option_composes_with_every_model(model, option):
    group, name = option.split("=")
    settings = checked(Settings, compose_config([f"model={model}", option]))
    assert getattr(settings, group).name == name


def test_the_command_line_beats_the_models_recipe():
    assert compose_config([])["framing"]["name"] == "segment"
    config = compose_config(["optimizer=adam", "trainer.max_epochs=3"])
    assert (config["optimizer"]["lr"], config["trainer"]["max_epochs"]) == (0.001, 3)


@given(st.text("aé中 ,[](){}$=~&#'\"\\:*?%_1", min_size=1, max_size=8))
@example("${oc.env:HOME}")
@example("a\\${b}")
@example("2024_01")
@example("1e3")
@example("\\\\server\\share")
def test_a_path_is_taken_as_typed_and_survives_saving(tmp_path_factory, name):
    path = f"/data/{name}"
    config = compose_config([f"dataset.path={path}", f"run_dir={name}x"])
    assert (config["dataset"]["path"], config["run_dir"]) == (path, f"{name}x")
    saved = tmp_path_factory.mktemp("é, [run]") / "config.yaml"
    save_config(saved, config)
    assert load_config(saved) == compose_config([], Source(saved)) == config


def test_a_path_quoted_for_hydra_loses_its_quotes():
    assert compose_config(["run_dir='a,b'"])["run_dir"] == "a,b"
    assert compose_config(["run_dir=2024_01"])["run_dir"] == "2024_01"


def test_own_options_come_from_a_config_dir(tmp_path):
    folder = tmp_path / "mes réglages, [1]"
    (folder / "optimizer").mkdir(parents=True)
    (folder / "optimizer/slow.yaml").write_text("defaults: [adam]\nname: slow\nlr: 1.0e-5\n")
    (folder / "optimizer/broken.yaml").write_text("lr: [")
    assert (
        compose_config(["optimizer=slow"], Source(extra_options=folder))["optimizer"]["lr"] == 1e-5
    )
    with pytest.raises(InputError, match="Cannot use"):
        compose_config(["optimizer=broken"], Source(extra_options=folder))


@pytest.mark.parametrize("name", sweeps())
def test_every_shipped_sweep_holds_its_models_defaults(name):
    definition = define([f"sweep={name}"], Source())
    for key, dimension in definition.sweep.space.items():
        assert dimension.low <= definition.defaults[key] <= dimension.high


def test_the_default_sweep_covers_eight_settings_and_follows_the_model():
    sweep, overrides = compose_sweep([])
    assert (len(sweep.space), overrides) == (8, ["model=hatrnet"])
    assert "model.first_units" in compose_sweep(["model=lstm"])[0].space
    sweep, _ = compose_sweep(["model.dropout=0.1", "sweep.finalists.count=2"])
    assert "model.dropout" not in sweep.space
    assert (sweep.finalists.count, sweep.finalists.seeds) == (2, 2)


def test_a_searchs_name_follows_its_settings_but_not_its_budget():
    def name(*arguments):
        return define(arguments, Source()).name

    assert name() == name("sweep.trials=99", "sweep.workers=1", "dataset=sbhar") != name("seed=1")
    assert name("sweep.name=essai, [1]") == "essai, [1]"
