from collections import Counter
from dataclasses import replace
from statistics import median

import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from har.config.compose import ConfigSource
from har.config.sweep import compose_sweep
from har.config.sweep_settings import Stage
from har.evaluation.splits import Fold
from har.runs.workspace import Workspace
from har.search.composing import compose_spec
from har.search.proposing import OUT_OF_TIME, Proposal, Trial, next_proposal, pareto_front, winner
from har.search.space import Axis, completed, narrowed
from har.search.study import Study

SWEEP, _ = compose_sweep([])
SPACE = {"x": Axis(FloatDistribution(0, 1), 0.5)}


def play(earlier=(), seconds_each=0, **settings):
    """Runs a search in which x is its own score."""
    sweep, trials = SWEEP.model_copy(update=settings), list(earlier)
    while plan := next_proposal(sweep, SPACE, trials, seconds_each * len(trials), {"x": 0.5}):
        x, number = plan.space["x"].distribution, len(trials)
        low, high = x.low, x.high
        point = plan.point or {"x": low + (high - low) * (number * 0.618 % 1)}
        trials.append(
            Trial(number, plan.stage, "COMPLETE", point, point["x"], 0, plan.repeats_trial)
        )
    return trials


def test_the_default_search_goes_from_defaults_to_coarse_fine_and_finalists():
    trials = play()
    assert [t.stage for t in trials] == ["coarse"] * 14 + ["fine"] * 10 + ["repeat"] * 3
    assert trials[0].point == {"x": 0.5}
    fourth_best = sorted(t.value for t in trials[:14])[-4]
    assert min(t.value for t in trials[14:24]) >= fourth_best - 0.1 > 0.5
    best = [trials[0], *sorted(trials[:24], key=lambda t: -t.value)[:2]]
    assert [(t.repeats_trial, t.point) for t in trials[24:]] == [(t.number, t.point) for t in best]


@given(st.integers(1, 40), st.integers(0, 20))
def test_a_search_has_exactly_its_trials_also_when_extended(count, more):
    first = play(trials=count)
    assert len(first) == count
    assert len(play(first, trials=count + more)) == count + more


def test_minutes_are_shared_among_the_stages():
    trials = play(seconds_each=30, minutes=10.0, trials=None)
    assert Counter(t.stage for t in trials) == {"coarse": 10, "fine": 6, "repeat": 3}


def test_nobody_waits_for_a_straggler_until_it_could_change_a_finalist():
    def after(count, *running):
        trials = [replace(t, state="RUNNING") if t.number in running else t for t in play()[:count]]
        return next_proposal(SWEEP, SPACE, trials, 0, {"x": 0.5})

    assert after(14, 13).stage == "fine"
    assert after(14, *range(6, 14)) is None
    assert [after(count, 1).stage for count in (24, 25)] == ["repeat"] * 2
    assert after(26, 1) is None


def test_any_number_of_stages_share_the_budget():
    stages = [Stage(name=name, share=1, narrow_to_best=0.3) for name in "abcd"]
    trials = play(stages=stages, trials=43)
    assert Counter(t.stage for t in trials) == dict.fromkeys("abcd", 10) | {"repeat": 3}


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(1, 5)), min_size=1))
def test_the_front_holds_what_nothing_beats_on_both_counts(pairs):
    trials = [Trial(n, "a", "COMPLETE", {}, v, cost=c) for n, (v, c) in enumerate(pairs)]
    unbeaten = {
        (v, c)
        for v, c in pairs
        if not any(w >= v and d <= c and (w, d) != (v, c) for w, d in pairs)
    }
    assert [(t.value, t.cost) for t in pareto_front(trials)] == sorted(unbeaten, reverse=True)


def test_the_winner_is_judged_on_fresh_seeds_and_ties_go_to_the_lower_loss():
    lucky = Trial(0, "coarse", "COMPLETE", {}, 0.99, 0.1)
    pruned = Trial(1, "fine", "PRUNED", {}, 1.0)
    finalists = [Trial(n, "repeat", "COMPLETE", {}, 0.9, loss) for n, loss in [(2, 0.3), (3, 0.2)]]
    assert winner([lucky, pruned]) == lucky
    assert winner([lucky, pruned, *finalists]).number == 3
    assert winner([pruned]) is None


def test_a_lone_finalist_does_not_beat_a_leader_that_there_was_no_time_to_repeat():
    slow = Trial(0, "tpe", "COMPLETE", {}, 0.95)
    quick = Trial(1, "tpe", "COMPLETE", {}, 0.8)
    quick_again = Trial(2, "repeat", "COMPLETE", {}, 0.81, repeats_trial=1)
    slow_diverged = Trial(3, "repeat", "FAIL", {}, repeats_trial=0)
    assert winner([slow, quick, quick_again]) == slow
    assert winner([replace(slow, value=0.7), quick, quick_again]) == quick_again
    assert winner([slow, quick, quick_again, slow_diverged]) == quick_again


def test_narrowing_worked_by_hand():
    space = {
        "rate": FloatDistribution(1e-10, 1, log=True),
        "width": IntDistribution(10, 60),
        "loss": CategoricalDistribution(["a", "b"]),
    }
    best = [{"rate": 1e-4, "width": 30, "loss": "a"}, {"rate": 1e-3, "width": 99, "loss": "a"}]
    axes = {key: Axis(distribution) for key, distribution in space.items()}
    rate, width, loss = (axis.distribution for axis in narrowed(axes, best).values())
    assert (rate.low, rate.high) == pytest.approx((1e-5, 1e-2))
    assert (width, loss) == (IntDistribution(25, 60), space["loss"])


def test_a_reopened_study_draws_on_and_takes_a_finalist_from_outside_its_range(tmp_path):
    def study(name):
        return Study(Workspace(tmp_path), name, SWEEP, seed=0)

    unbroken, draw = study("a"), Proposal("coarse", SPACE)
    points = [unbroken.start(draw).point["x"] for _ in range(3)]
    assert [study("b").start(draw).point["x"] for _ in range(3)] == points
    assert len(set(points)) == 3
    assert unbroken.start(Proposal("repeat", SPACE, {"x": 7.0})).point == {"x": 7.0}


def test_no_point_is_drawn_twice_while_another_is_untried(tmp_path):
    study = Study(Workspace(tmp_path), "a", SWEEP, seed=0)
    draw = Proposal("coarse", {"x": Axis(IntDistribution(1, 6))})
    assert sorted(study.start(draw).point["x"] for _ in range(6)) == [1, 2, 3, 4, 5, 6]
    assert study.start(draw).number == 6


@pytest.mark.parametrize(("objective", "sign"), [("val/macro_f1", -1), ("val/loss", 1)])
def test_tpe_closes_in_on_the_best_value_where_random_draws_do_not(tmp_path, objective, sign):
    def late_misses(sampler):
        sweep = SWEEP.model_copy(update={"sampler": sampler, "objective": objective})
        study, misses = Study(Workspace(tmp_path), sampler, sweep, seed=0), []
        for number in range(30):
            trial = study.start(Proposal("a", SPACE, None if number else {"x": 7.0}))
            misses.append(abs(trial.point["x"] - 0.8))
            study.end(number, "COMPLETE", sign * misses[-1])
        assert winner(study.trials()).number == misses.index(min(misses))
        return median(misses[15:])

    assert late_misses("tpe") < late_misses("random") / 2


def test_hatrnets_full_search_has_900_single_trials_then_200_of_five_seeds():
    spec, trials = compose_spec(["sweep=hatrnet_full"], ConfigSource()), []
    arguments = spec.sweep, spec.space
    while plan := next_proposal(*arguments, trials, 0):
        loss = 0.1 if plan.seeds == 1 else 1 + len(trials)
        trials.append(
            Trial(len(trials), plan.stage, "COMPLETE", {}, loss, seeds=plan.seeds, minimises=True)
        )
        fine_rate = plan.space["optimizer.lr"].distribution
    assert Counter((t.stage, t.seeds) for t in trials) == {("coarse", 1): 900, ("fine", 5): 200}
    assert (fine_rate.high, winner(trials).number) == (0.01, 900)


def test_a_trial_is_shortened_and_has_nobody_to_test_on():
    spec = compose_spec(
        ["trainer.max_epochs=20", "loss.switch_epoch=12", "repeats=3"], ConfigSource()
    )
    fold = Fold(["1"], ["3"], ["2"])
    trial = Trial(0, "coarse", "RUNNING", completed(spec.space, {}))
    config = spec.trial_config(trial, fold)
    assert (config["trainer"]["max_epochs"], config["loss"]["switch_epoch"]) == (5, 3)
    assert (config["split"]["test"], config["seed"], config["repeats"]) == ([], 0, 1)
    config = spec.trial_config(replace(trial, stage="repeat", seeds=2), fold)
    assert (config["seed"], config["repeats"]) == (1, 2)


def test_a_finalists_seeds_are_none_that_a_stage_has_used():
    spec = compose_spec(["sweep.stages=[{name:a,share:1,seeds:5}]"], ConfigSource())
    finalist = Trial(9, "repeat", "RUNNING", {}, seeds=2)
    assert spec.trial_config(finalist, Fold(["1"], ["3"], ["2"]))["seed"] == 5


def test_a_margin_leaves_the_front_as_it_is():
    default = Trial(0, "a", "COMPLETE", {}, 0.80, cost=1, head_start=0.05)
    better = Trial(1, "a", "COMPLETE", {}, 0.83, cost=2)
    assert winner([default, better]) == default
    assert pareto_front([default, better]) == [better, default]


def test_a_portfolio_follows_the_defaults_and_what_time_cut_short_comes_again():
    portfolio = [{"x": 0.1}, {"x": 7, "fixed": 1}, {"x": 0.5}]
    trials = play(portfolio=portfolio, trials=3)
    assert [trial.point["x"] for trial in trials] == [0.5, 0.1, 1]
    trials[1] = replace(trials[1], state="PRUNED", error=OUT_OF_TIME)
    assert play(trials, portfolio=portfolio, trials=4)[3].point == {"x": 0.1}


@pytest.mark.parametrize(
    ("arguments", "n_train", "n_val", "n_folds"),
    [([], 8, 1, 3), ([], 1, 1, 2), ([], 17, 4, 1), (["split=subjects", "split.val=[1]"], 8, 1, 1)],
)
def test_few_people_are_cross_validated_unless_the_user_names_them(
    arguments, n_train, n_val, n_folds
):
    fold = Fold(["t"] * n_train, ["v"] * n_val, [])
    assert compose_spec(arguments, ConfigSource()).n_folds(fold) == n_folds
