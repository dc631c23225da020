import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from har.config.compose import ConfigSource, compose_config, load_config, save_config
from har.config.locations import groups
from har.config.settings import Settings
from har.config.sweep import compose_sweep
from har.errors import InputError
from har.search.composing import compose_spec
from har.validation import checked

OPTIONS = [f"{group}={option}" for group, options in groups().items() for option in options]


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_composes(option):
    group, name = option.split("=")
    assert getattr(checked(Settings, compose_config([option])), group).name == name


@pytest.mark.parametrize(
    "recipe", ["model=hatrnet_literal", *(f"paper={p}" for p in groups()["paper"])]
)
def test_an_option_on_the_command_line_is_taken_whole(recipe):
    chosen = ["dataset=demo", "framing=window", "split=kfold", "split.folds=3", "optimizer=sgd"]
    chosen += ["preprocess=standard", "loss=focal"]
    alone, with_recipe = compose_config(chosen), compose_config([recipe, *chosen])
    for group in ("dataset", "framing", "split", "optimizer", "preprocess", "loss"):
        assert with_recipe[group] == alone[group]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("paper=bonetto", "dlr shuffled window 1.28 adam 0.001 400 32"),
        ("paper=bonetto model=bonetto_lstm", "dlr shuffled window 1.28 adam 0.001 100 200"),
        ("paper=bonetto model=bonetto_conv2d", "dlr shuffled window 1.28 adam 0.001 150 1024"),
        ("paper=bonetto model=hatrnet", "dlr shuffled window 1.28 adam 0.001 150 200"),
        ("paper=bevilacqua", "dsads kfold window 1.99 adam 0.005 150 1024"),
        ("paper=dhaka_wisdm", "wisdm subjects window 2.56 rmsprop 0.001 100 32"),
        (
            "paper=dhaka model=dhaka_lstm_cnn_dropout",
            "sbhar subjects window 2.56 rmsprop 0.0005 100 32",
        ),
        ("paper=gul", "sbhar subjects window 5.0 adam 0.001 80 16"),
        (
            "paper=gul model=gul_s2s trainer.max_epochs=2",
            "sbhar subjects stream 5.0 adam 0.001 2 32",
        ),
        ("paper=hatrnet", "sbhar shuffled segment 41.02 adam 0.0026 100 16"),
    ],
)
def test_a_paper_beats_the_models_recipe(arguments, expected):
    s = checked(Settings, compose_config(arguments.split()))
    recipe = [s.dataset.name, s.split.name, s.framing.name, s.framing.length_s, s.optimizer.name]
    recipe += [s.optimizer.lr, s.trainer.max_epochs, s.trainer.batch_size]
    assert " ".join(map(str, recipe)) == expected


def test_a_test_dataset_has_the_keys_of_a_dataset():
    config = compose_config(["test_dataset=dsads", "test_dataset.path=/é, [1]", "paper=gul"])
    assert (
        config["test_dataset"]
        == compose_config(["dataset=dsads", "dataset.path=/é, [1]"])["dataset"]
    )
    assert config["dataset"]["name"] == "sbhar"
    assert compose_config(["test_dataset=null"]) == compose_config([])


def test_the_command_line_beats_the_models_recipe():
    assert compose_config([])["framing"]["name"] == "stream"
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
    assert load_config(saved) == compose_config([], ConfigSource(saved)) == config


def test_a_path_quoted_for_hydra_loses_its_quotes():
    assert compose_config(["run_dir='a,b'"])["run_dir"] == "a,b"
    assert compose_config(["run_dir=2024_01"])["run_dir"] == "2024_01"


def test_own_options_come_from_a_config_dir(tmp_path):
    folder = tmp_path / "mes réglages, [1]"
    (folder / "optimizer").mkdir(parents=True)
    (folder / "optimizer/slow.yaml").write_text("defaults: [adam]\nname: slow\nlr: 1.0e-5\n")
    (folder / "optimizer/broken.yaml").write_text("lr: [")
    assert (
        compose_config(["optimizer=slow"], ConfigSource(extra_options=folder))["optimizer"]["lr"]
        == 1e-5
    )
    with pytest.raises(InputError, match="Cannot use"):
        compose_config(["optimizer=broken"], ConfigSource(extra_options=folder))


@pytest.mark.parametrize("name", ["hatrnet", "lstm"])
def test_a_models_own_sweep_holds_its_defaults(name):
    assert compose_spec([f"sweep={name}"], ConfigSource()).config == compose_config(
        [f"model={name}"]
    )


def test_the_default_sweep_covers_eight_settings_and_follows_the_model():
    sweep, overrides = compose_sweep([])
    assert (len(sweep.space), overrides) == (8, ["model=hatrnet"])
    assert "model.first_units" in compose_sweep(["model=lstm"])[0].space
    sweep, _ = compose_sweep(["model.dropout=0.1", "sweep.finalists.count=2"])
    assert "model.dropout" not in sweep.space
    assert (sweep.finalists.count, sweep.finalists.seeds) == (2, 1)


def test_a_searchs_name_follows_its_settings_but_not_its_budget():
    def name(*arguments):
        return compose_spec(arguments, ConfigSource()).name

    assert name() == name("sweep.trials=99", "sweep.workers=1") != name("seed=1")
    assert name("seed=1", "optimizer.lr=1e-3") == name("optimizer.lr=0.001", "seed=1")
    assert name("sweep.name=essai, [1]") == "essai, [1]"
