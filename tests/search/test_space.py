from collections import Counter

import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from har.config.compose import ConfigSource
from har.errors import InputError
from har.evaluation.splits import Fold
from har.runs.resume import changed_settings
from har.runs.workspace import Workspace
from har.search.composing import compose_spec
from har.search.importance import effects
from har.search.proposing import Proposal, Trial
from har.search.space import Axis, grid_cell, grid_size, narrowed, starting_points
from har.search.study import Study

BRANCHES = """
space:
  model:
    branches:
      hatrnet:
        model.blocks: {low: 1, high: 3}
        trainer.batch_size: {choices: [8, 32]}
      lstm:
        trainer.batch_size: {choices: [64]}
        loss:
          branches:
            ce: {}
            focal: {loss.gamma: {choices: [1.0, 2.0]}}
  trainer.max_epochs: {choices: [4, 8]}
"""


@pytest.fixture
def branched(tmp_path):
    (tmp_path / "s.yaml").write_text(BRANCHES)
    return lambda *more: compose_spec([f"sweep={tmp_path / 's.yaml'}", *more], ConfigSource())


@pytest.mark.parametrize(
    ("argument", "expected", "sampler"),
    [
        ("loss=ce,focal", CategoricalDistribution(["ce", "focal"]), "grid"),
        ("loss=choice(ce,'focal')", CategoricalDistribution(["ce", "focal"]), "grid"),
        ("loss=glob(*focal)", CategoricalDistribution(["class_balanced_focal", "focal"]), "grid"),
        ("trainer.patience=null,2", CategoricalDistribution([None, 2]), "grid"),
        ("model.blocks=range(1,4)", IntDistribution(1, 3), "grid"),
        ("model.dense=range(8,33,8)", CategoricalDistribution([8, 16, 24, 32]), "grid"),
        ("model.dense=interval(8,32)", IntDistribution(8, 32), "random"),
        ("model.dense=tag(log,int(interval(8,32)))", IntDistribution(8, 32, log=True), "random"),
        ("model.dropout=interval(0,0.5)", FloatDistribution(0, 0.5), "random"),
        ("optimizer.lr=tag(log,interval(1e-4,1))", FloatDistribution(1e-4, 1, log=True), "random"),
    ],
)
def test_hydras_syntax_is_the_whole_space(argument, expected, sampler):
    spec = compose_spec([argument], ConfigSource())
    found = {key: axis.distribution for key, axis in spec.space.items()}
    assert (found, spec.sweep.sampler) == ({argument.partition("=")[0]: expected}, sampler)


def test_it_adds_to_a_sweep_that_is_named_and_may_list_lists():
    space = compose_spec(
        ["sweep=lstm", "loss=ce,focal", "optimizer.lr=0.1,0.2"], ConfigSource()
    ).space
    assert (len(space), space["optimizer.lr"].distribution.choices) == (5, (0.1, 0.2))
    sensors = compose_spec(
        ["sweep.mode=compare", "dataset.sensors=[acc],[acc,gyro]"], ConfigSource()
    )
    assert sensors.full_config(grid_cell(sensors.space, 1))["dataset"]["sensors"] == ["acc", "gyro"]


def test_the_first_trial_is_as_near_the_defaults_as_the_space_allows():
    arguments = ["model=gul_s2l,gul_attention", "model.units=8,256", "model.dense=range(4,9)"]
    (point,) = starting_points(compose_spec([*arguments, "model.layers=1"], ConfigSource()).space)
    assert point == {"model": "gul_s2l", "model.units": 256, "model.dense": 8}


def test_minutes_alone_lift_the_default_number_of_trials():
    assert compose_spec(["sweep.minutes=5"], ConfigSource()).sweep.trials is None
    assert compose_spec(["sweep.minutes=5", "sweep.trials=9"], ConfigSource()).sweep.trials == 9


@pytest.mark.parametrize(
    ("argument", "objective"),
    [
        ("model=hatrnet,lstm", "val/timeline_accuracy"),
        ("framing=window,segment", "val/timeline_accuracy"),
        ("framing.length_s=interval(2,4)", "val/timeline_accuracy"),
        ("sweep.space={a:{variants:{b:[],c:['preprocess.rate_hz=25']}}}", "val/timeline_accuracy"),
        ("preprocess=standard,invariant", "val/accuracy"),
        ("model.dense=8,16", "val/accuracy"),
    ],
)
def test_trials_whose_examples_differ_are_scored_on_the_timeline(argument, objective):
    spec = compose_spec([argument, "sweep.objective=val/accuracy"], ConfigSource())
    assert spec.sweep.objective == objective


def test_an_option_may_not_change_the_seed_either(tmp_path):
    (tmp_path / "loss").mkdir()
    (tmp_path / "loss/lucky.yaml").write_text("# @package _global_\nseed: 7\n")
    with pytest.raises(InputError, match=r"cannot vary seed.*the option that sets it"):
        compose_spec(["loss=ce,lucky"], ConfigSource(extra_options=tmp_path))


def test_a_grid_holds_each_branchs_own_cells_once(branched):
    space = branched("sweep.sampler=grid").space
    cells = [grid_cell(space, index) for index in range(grid_size(space))]
    assert len({str(cell) for cell in cells}) == len(cells) == (3 * 2 + 1 + 2) * 2
    assert cells[-1] == {
        "model": "lstm",
        "trainer.batch_size": 64,
        "loss": "focal",
        "loss.gamma": 2.0,
        "trainer.max_epochs": 8,
    }


@pytest.mark.parametrize("sampler", ["random", "tpe"])
def test_a_draw_holds_only_its_own_branchs_keys(branched, tmp_path, sampler):
    spec = branched(f"sweep.sampler={sampler}")
    study = Study(Workspace(tmp_path), "s", spec.sweep, seed=0)
    for number in range(14):
        point = study.start(Proposal("coarse", spec.space)).point
        study.end(number, "COMPLETE", number / 14)
        is_lstm = point["model"] == "lstm"
        assert (point["trainer.batch_size"] == 64) == ("model.blocks" not in point) == is_lstm
        assert ("loss.gamma" in point) == (point.get("loss") == "focal")
    assert len(Counter(trial.point.get("loss") for trial in study.trials())) == 3
    assert {"model", "hatrnet: model.blocks", "lstm: focal: loss.gamma"} <= set(
        effects(spec.space, study.trials())
    )


def test_each_branch_starts_from_its_defaults_and_narrows_by_its_own_trials(branched):
    space = branched().space
    starts = starting_points(space)
    assert [(p["model"], p.get("model.blocks"), p.get("loss.gamma")) for p in starts] == [
        ("hatrnet", 2, None),
        ("lstm", None, None),
        ("lstm", None, 2.0),
    ]

    def blocks(best):
        return narrowed(space, best)["model"].branches["hatrnet"]["model.blocks"].distribution

    assert blocks(starts[1:]) == IntDistribution(1, 3)
    assert blocks([starts[0] | {"model.blocks": 1}, starts[1]]) == IntDistribution(1, 2)


def test_the_command_line_picks_branches(branched):
    assert branched("model=hatrnet").keys == [
        "model.blocks",
        "trainer.batch_size",
        "trainer.max_epochs",
    ]
    branches = branched("model=hatrnet,gul_s2l", "trainer.batch_size=4,5").space["model"].branches
    assert {name: list(space) for name, space in branches.items()} == {
        "hatrnet": ["model.blocks"],
        "gul_s2l": [],
    }


def test_any_subject_name_survives_the_command_line():
    names = ["007", "1_0", "null", "é, [x]", "it's", "${seed}", "a\\", "1e3", "12"]
    on_fold = compose_spec(["split=kfold", "split.folds=2"], ConfigSource()).on(
        Fold(names, ["a"], []), "s"
    )
    assert list(map(str, on_fold.settings.split.train)) == names


def test_importance_finds_the_setting_that_matters():
    space = {key: Axis(FloatDistribution(0, 1)) for key in ("idle", "matters")}
    points = [{"idle": n * 0.618 % 1, "matters": n / 60} for n in range(60)]
    trials = [Trial(n, "a", "COMPLETE", p, p["matters"]) for n, p in enumerate(points)]
    matters, idle = effects(space, trials).values()
    assert (matters.gap, matters.could_be_luck) == (pytest.approx(2 / 3), False)
    assert idle.gap < 0.1
    assert idle.could_be_luck
    assert [own.gap for own in effects(space, trials[:3]).values()] == [None, None]


def test_importance_is_judged_inside_a_branch_and_only_where_a_setting_varied():
    def choice(*values, **branches):
        return Axis(CategoricalDistribution(values), branches=branches)

    inner = {"depth": choice(1, 2), "fixed": choice(1, 2)}
    space = {"model": choice("good", "bad", good=inner, bad={})}
    good = [{"model": "good", "depth": 1 + n % 2, "fixed": 1} for n in range(8)]
    trials = [Trial(n, "a", "COMPLETE", p, 0.8 + p["depth"] / 100) for n, p in enumerate(good)]
    trials += [
        Trial(8, "a", "COMPLETE", {"model": "bad"}, 0.515),
        Trial(9, "a", "PRUNED", {"model": "bad"}, 0.99),  # on its first, easy fold
        Trial(10, "a", "PRUNED", good[0], 0.1, error="time ran out"),
    ]
    found = {name: (own.gap, own.n_trials) for name, own in effects(space, trials).items()}
    assert found == {"model": (pytest.approx(0.3), 10), "good: depth": (pytest.approx(0.01), 8)}


def test_a_branch_with_no_keys_is_still_part_of_the_space():
    def stored(branches):
        return compose_spec(
            [f"sweep.space={{loss:{{branches:{branches}}}}}"], ConfigSource()
        ).stored_config

    assert changed_settings(stored("{ce:{}}"), stored("{ce:{},focal:{}}"))
