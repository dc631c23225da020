"""The rules for racing, for displacing the defaults and for weighting an ensemble."""

from dataclasses import replace

import numpy as np
import pytest

from har.config.compose import ConfigSource
from har.evaluation.calibration import TimelineSample
from har.search import racing
from har.search.candidate import Candidate
from har.search.composing import compose_spec
from har.search.judge import Judge
from har.search.proposing import Trial
from har.search.racing import confusions_by_person, lead_over
from har.search.stacking import choose_mix

SCORE = "macro_f1"
PEOPLE, TRUE = np.array(list("abcdef")).repeat(200), np.arange(1200) % 2


def guesser(seed, skill, people=6):
    """Its errors are independent of other seeds'. `skill` may differ by person."""
    margin = np.resize(skill, 6).repeat(200) + np.random.default_rng(seed).normal(size=1200)
    second = 1 / (1 + np.exp(-margin * (2 * TRUE - 1)))
    sample = TRUE, np.c_[1 - second, second].astype(np.float32), PEOPLE
    return TimelineSample(*(part[: 200 * people] for part in sample))


def candidate_of(sample):
    return Candidate({}, sample, [confusions_by_person(sample)])


def lead(challenger, default):
    return lead_over([confusions_by_person(challenger)], [confusions_by_person(default)], SCORE)


def test_one_persons_large_gain_does_not_displace_the_defaults_but_everyones_small_one_does():
    default = guesser(0, 0.5)
    lucky, steady = lead(guesser(0, [5, *[0.48] * 5]), default), lead(guesser(0, 0.58), default)
    assert lucky.challenger > steady.challenger > steady.default
    assert (lucky.n_better, steady.n_better) == (1, 6)
    assert not lucky.is_convincing(racing.LUCK_FOR_SINGLE)
    assert steady.is_convincing(racing.LUCK_FOR_SINGLE)
    assert not lead(default, default).is_convincing(1)


def test_two_people_never_displace_the_defaults():
    assert not lead(guesser(0, 5, people=2), guesser(0, 0.1)).is_convincing(1)
    assert lead(guesser(0, 5, people=3), guesser(0, 0.1)).is_convincing(0.1)


@pytest.mark.parametrize(
    ("skill", "alone", "in_a_mix"), [(0.95, True, True), (0.7, False, True), (0.2, False, False)]
)
def test_a_trailing_candidate_is_dropped_sooner_if_it_must_win_alone(skill, alone, in_a_mix):
    own, leader = candidate_of(guesser(0, skill, people=2)), candidate_of(guesser(0, 1))
    assert racing.can_still_matter(own, leader, SCORE, may_join=False) == alone
    assert racing.can_still_matter(own, leader, SCORE, may_join=True) == in_a_mix


def test_a_specialist_goes_on_however_far_behind_it_is():
    leader, noise = guesser(0, 1), guesser(1, 0, people=2)
    guess = 0.49 + 0.02 * noise.probabilities
    guess[:100] = np.eye(2)[TRUE[:100]]  # it knows a quarter of the samples for certain
    own = candidate_of(noise._replace(probabilities=guess))
    assert lead(own.timeline, leader).challenger < lead(own.timeline, leader).default - 0.15
    assert racing.can_still_matter(own, candidate_of(leader), SCORE, may_join=True)


def test_a_mix_takes_those_that_help_and_no_more_than_it_may():
    samples = [guesser(0, 1), guesser(1, -1), guesser(2, 1), guesser(3, 1)]
    mix = choose_mix(samples, SCORE, 8, seed=0)
    assert (mix.weights > 0).tolist() == [True, False, True, True]
    assert mix.weights.sum() == pytest.approx(1)
    found = lead_over([mix.out_of_bag], [confusions_by_person(samples[0])], SCORE)
    assert (found.n_better, found.challenger > found.default + 0.05) == (6, True)
    assert np.count_nonzero(choose_mix(samples, SCORE, 2, seed=0).weights) == 2


def test_a_mix_of_noise_looks_good_on_the_people_who_chose_it_and_not_out_of_bag():
    chosen_on, left_out = [], []
    for study in range(4):
        samples = [guesser(100 * study + seed, 0) for seed in range(12)]
        mix = choose_mix(samples, "accuracy", 4, seed=0)
        chosen_on.append(mix.chosen_on.trace() / 1200)
        left_out.append(racing.pooled_score(mix.out_of_bag, list("abcdef"), "accuracy"))
    assert np.mean(left_out) == pytest.approx(0.5, abs=0.015)
    assert np.mean(chosen_on) > np.mean(left_out) + 0.015


@pytest.mark.parametrize(("ensemble", "n_members"), [(1, 0), (2, 2)])
def test_the_judge_chooses_among_candidates_that_have_no_folder(ensemble, n_members):
    arguments = ["model.dense=8,16,32", "sweep.trials=3", f"sweep.ensemble={ensemble}"]
    spec = replace(compose_spec(arguments, ConfigSource()), default_point={"model.dense": 8})
    candidates = [candidate_of(guesser(seed, skill)) for seed, skill in enumerate([0.1, 1, 1.2])]
    trials = [
        Trial(number, "coarse", "COMPLETE", {"model.dense": 8 << number}, value=number / 3)
        for number in range(3)
    ]
    choice = Judge(spec, 1, lambda trial: candidates[trial.number]).choose(trials)
    assert (choice.best.number, len(choice.members), choice.lead.n_better) == (2, n_members, 6)
