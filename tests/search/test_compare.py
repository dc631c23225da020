import numpy as np
import optuna
import pandas as pd
import pytest

from har import sweep
from har.config.compose import ConfigSource
from har.config.locations import sweeps
from har.config.settings import Settings
from har.runs.workspace import sqlite_url
from har.search.composing import compose_spec
from har.search.space import grid_cell, grid_size
from har.validation import checked
from tests.support import mlflow_runs, result

QUICK = ["dataset=demo", "trainer.max_epochs=2", "sweep.workers=1", "sweep.name=s"]
STUDY = """
mode: compare
base: [model=bevilacqua, model.dense=16]
space:
  group:
    variants:
      "=still": ["dataset.classes=[sitting,standing]"]
      moving: ["dataset.classes=[walking,running,laying]"]
  sensors:
    variants:
      acc: ["dataset.sensors=[acc]"]
      both: []
"""


def test_a_comparison_tests_every_cell_on_its_own_data_and_names_no_winner(home, capsys):
    (home / "study.yaml").write_text(STUDY)
    folder, arguments = home / "searches/s", ["sweep=study.yaml", *QUICK]
    assert sweep.main([*arguments, "sweep.trials=3"]) == 0
    assert pd.read_csv(folder / "f1_by_class.csv")["both"].isna().sum() == 3
    assert sweep.main(arguments) == sweep.main(arguments) == 0

    table, cells = (
        pd.read_csv(folder / "trials.csv"),
        [result(f) for f in sorted(folder.glob("trials/*"))],
    )
    assert table.sensors.tolist() == ["acc", "both"] * 2
    assert [len(cell["classes"]) for cell in cells] == [2, 2, 3, 3]
    assert len({cell["data_fingerprint"] for cell in cells}) == 4
    np.testing.assert_allclose(
        table["test/macro_f1"], [c["metrics"]["test/macro_f1"] for c in cells]
    )
    heat = pd.read_csv(folder / "f1_by_class.csv", index_col="class")
    assert (heat.index[0], list(heat), heat.shape) == ("'=still: sitting", ["acc", "both"], (5, 2))
    expected = cells[3]["per_class"]["test"]["laying"]["f1"]
    assert heat.loc["moving: laying", "both"] == pytest.approx(expected)
    assert (folder / "f1_by_class.png").exists()
    assert "winner" not in result(folder)
    assert not list(folder.glob("best*"))
    assert len(mlflow_runs(home)) == 5
    assert "4 of 4 cells" in capsys.readouterr().out


def test_a_grid_search_by_loss_tests_its_winner_alone(home, capsys):
    space = "sweep.space={framing:{choices:[window]},optimizer.lr:{choices:[1e-6,0.01,1e-5]}}"
    grid = ["sweep.sampler=grid", "sweep.objective=val/loss", "sweep.fidelity=1.0", space]
    small = ["augment=none", "model.first_units=16", "trainer.max_examples_per_epoch=512"]
    assert sweep.main([*QUICK, "model=lstm", "framing.length_s=0.5", *small, *grid]) == 0
    table, stored = pd.read_csv(home / "searches/s/trials.csv"), result(home / "searches/s")
    assert table["optimizer.lr"].tolist() == [1e-6, 0.01, 1e-5]
    assert stored["winner"]["trial"] == table.value.idxmin() == 1
    assert "test/accuracy" not in result(home / "searches/s/trials/001")["metrics"]
    (study,) = optuna.get_all_study_summaries(sqlite_url(home / "optuna.db"))
    assert study.best_trial.number == 1
    assert "test: windows" in capsys.readouterr().out  # the winner's framing, not the default's


@pytest.mark.parametrize(
    ("name", "n_cells"),
    [
        ("bevilacqua_sensors", 4 * 13),
        ("bonetto_autoencoders", 10 * 3),
        ("bonetto_grid", 5 * 12),
        ("dhaka_grid", 3 * 2),
        ("gul_losses", 2 * 4),
    ],
)
def test_the_papers_grids_hold_each_cell_once(name, n_cells):
    space = compose_spec([f"sweep={name}"], ConfigSource()).space
    cells = {tuple(grid_cell(space, index).values()) for index in range(grid_size(space))}
    assert len(cells) == grid_size(space) == n_cells


@pytest.mark.parametrize("name", sweeps())
def test_every_value_of_a_shipped_sweep_composes_and_changes_the_run(name):
    spec = compose_spec([f"sweep={name}"], ConfigSource())
    points = list({str(point): point for point in spec.probes()}.values())
    settings = [checked(Settings, spec.full_config(point)) for point in points]
    assert len(set(map(str, settings))) == len(points) > 1


def test_the_command_line_picks_a_variant_or_fixes_what_variants_set():
    one_group = compose_spec(["sweep=bevilacqua_sensors", "group=free"], ConfigSource())
    assert (list(one_group.space), one_group.settings.dataset.classes[1]) == (
        ["devices"],
        "running",
    )
    assert list(
        compose_spec(["sweep=bonetto_autoencoders", "model=svm"], ConfigSource()).space
    ) == ["autoencoder"]
