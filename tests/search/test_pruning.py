import json
from wsgiref.util import setup_testing_defaults

import optuna_dashboard
import pytest
from optuna.distributions import FloatDistribution

from har.config.compose import compose_config
from har.config.sweep import compose_sweep
from har.runs.workspace import Workspace, sqlite_url
from har.search.proposing import Proposal, winner
from har.search.space import Axis
from har.search.study import Study, pruning_group

SPACE = {"x": Axis(FloatDistribution(0, 1))}
N_STEPS = 9


def play(folder, name, count, *arguments, group=lambda x: "one", handicap=lambda x: 0):
    """Trials whose curves rise to x. Returns the study, and the steps that each trial took."""
    study, steps = Study(Workspace(folder), name, compose_sweep(arguments)[0], seed=0), []
    for _ in range(count):
        trial = study.start(Proposal("coarse", SPACE))
        x = trial.point["x"]
        for step in range(1, N_STEPS):
            value = x * step / N_STEPS - handicap(x)
            if study.report(trial.number, step, value, group=group(x), n_steps=N_STEPS):
                assert study.end(trial.number, "PRUNED").value == value
                break
        else:
            study.end(trial.number, "COMPLETE", x)
            step = N_STEPS
        steps.append(step)
    return study, steps


@pytest.mark.parametrize(
    ("pruner", "sampler", "rungs"),
    [
        ("median", "random", {2}),
        ("halving", "random", {1, 3}),
        ("halving", "tpe", {1, 3}),
        ("hyperband", "tpe", {1, 3}),
    ],
)
def test_pruning_spares_the_best_and_a_restart_changes_nothing(tmp_path, pruner, sampler, rungs):
    arguments = f"sweep.pruning.name={pruner}", f"sweep.sampler={sampler}"
    whole, steps = play(tmp_path, "whole", 16, *arguments)
    assert N_STEPS in steps
    assert {min(steps)} <= set(steps) - {N_STEPS} <= rungs
    assert winner(whole.trials()).value == max(trial.point["x"] for trial in whole.trials())

    play(tmp_path, "cut", 7, *arguments)
    resumed, later_steps = play(tmp_path, "cut", 9, *arguments)
    assert (later_steps, resumed.trials()) == (steps[7:], whole.trials())


def test_a_framing_with_harder_examples_is_not_pruned_for_that(tmp_path):
    def best_found(name, **options):
        study, _ = play(
            tmp_path, name, 14, "sweep.pruning.name=halving", handicap=lambda x: x > 0.7, **options
        )
        return winner(study.trials()).value

    assert best_found("together") < 0.7 < best_found("apart", group=lambda x: str(x > 0.7))


def test_the_study_opens_in_optuna_dashboard(tmp_path):
    study, _ = play(tmp_path, "s", 8)
    request = {"PATH_INFO": "/api/studies/1"}
    setup_testing_defaults(request)
    app = optuna_dashboard.wsgi(sqlite_url(tmp_path / "optuna.db"))
    shown = json.loads(b"".join(app(request, lambda *_: None)))
    assert [(t["state"].upper(), t["values"]) for t in shown["trials"]] == [
        (t.state, [t.value]) for t in study.trials()
    ]
    assert shown["best_trials"][0]["number"] == winner(study.trials()).number


@pytest.mark.parametrize(
    "change", ["framing.length_s=1", "preprocess.rate_hz=25", "trainer.max_epochs=3"]
)
def test_trials_on_other_examples_or_schedules_are_not_compared(change):
    usual = pruning_group(compose_config([]))
    assert pruning_group(compose_config([change])) != usual
    assert pruning_group(compose_config(["optimizer.lr=0.1"])) == usual
