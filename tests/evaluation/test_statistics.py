from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import coverage
from har.evaluation import statistics
from har.evaluation.statistics import compare, difference, interval, scored


def accuracy(hits, n_folds=1):
    """`hits` of 100, by seed and subject."""
    counts = np.array([[[[h, 100 - h], [0, 0]] for h in seed] for seed in hits])
    return scored(counts, "accuracy", n_folds)


def test_away_from_the_ends_it_is_students_interval_over_subjects():
    hits = np.array([48, 52, 47, 55, 50, 49, 46, 53])
    expected = stats.t.interval(0.95, 7 * 2 / 3, 0.5, stats.sem(hits / 100))
    assert interval(accuracy([hits])) == pytest.approx(tuple(expected), abs=1e-4)


def test_over_folds_intervals_and_differences_allow_for_the_shared_training_people():
    hits = np.array([48, 52, 47, 55, 50, 49, 46, 53])
    alone, in_folds = (np.ptp(interval(accuracy([hits], n_folds))) for n_folds in (1, 5))
    assert in_folds / alone == pytest.approx((1 + 5 / 4) ** 0.5, abs=0.01)
    gaps = [
        statistics.difference_of_fits(accuracy([hits], n), accuracy([hits[::-1]], n))
        for n in (1, 5)
    ]
    assert gaps[1].high / gaps[0].high == pytest.approx(1.5)


def test_seeds_are_averaged_first_and_do_not_count_as_people():
    hits = np.array([80, 95, 70, 90, 85])
    assert interval(accuracy([hits - 3, hits, hits + 3])) == pytest.approx(
        interval(accuracy([hits]))
    )


def test_a_flawless_score_is_not_certain_and_four_subjects_give_nothing():
    low, high = interval(accuracy([[100] * 6]))
    assert 0.9 < low < 0.999
    assert high == 1
    assert interval(accuracy([[90, 80, 70, 60]])) is None
    assert compare([accuracy([[0] * 4]), accuracy([[100] * 4])]) == {}


def test_a_class_of_two_people_widens_the_interval_though_they_agree():
    def width(n_fallers):
        counts = np.array(
            [[[[900, 0], [20 * (n < n_fallers), 30 * (n < n_fallers)]] for n in range(12)]]
        )
        return np.ptp(interval(scored(counts, "balanced_accuracy")))

    assert width(12) < 0.03 < 0.15 < width(2)


def test_pairs_have_holms_correction_and_skip_a_run_without_counts():
    people = np.random.default_rng(0).integers(50, 70, 9)
    runs = [accuracy([people + gain]) for gain in (25, 3, 0)]
    plain = {(i, j): difference(runs[i], runs[j]).p_value for i, j in [(0, 1), (0, 2), (1, 2)]}
    found = compare([*runs, None])
    holm = np.maximum.accumulate(np.sort(list(plain.values())) * [3, 2, 1])
    assert [found[pair].p_value for pair in sorted(plain, key=plain.get)] == pytest.approx(holm)
    assert {pair for pair in found if found[pair].is_detected} == {(0, 1), (0, 2)}
    assert compare([runs[0], runs[0]])[0, 1].p_value == 1


def test_a_steady_gain_needs_several_seeds_that_agree():
    people = np.array([70, 75, 80, 72, 78, 74, 76, 79])

    def is_detected(*seeds):
        one, other = (accuracy([people + gain + luck for luck in seeds]) for gain in (5, 0))
        return difference(one, other).is_detected

    assert (is_detected(0), is_detected(-1, 0, 1), is_detected(-6, 0, 6)) == (False, True, False)


def test_the_difference_that_is_tested_is_that_of_the_ranked_scores():
    detector, _, never = coverage.fall_detectors(np.random.default_rng(0), 2, 1)
    one, other = (scored(own, "macro_f1") for own in (detector, never))
    found = difference(one, other)
    assert found.mean == pytest.approx(one.score - other.score)
    assert found.mean > 0.3
    assert found.is_detected


@pytest.mark.parametrize("n_fallers", [1, 2])
def test_a_search_takes_a_detector_of_a_class_that_few_people_have(n_fallers):
    _, is_taken, equal_are_told_apart = coverage.rare_class(n_fallers, 1, 60)
    assert is_taken > 0.95
    assert equal_are_told_apart <= 0.07


@pytest.mark.parametrize("n_seeds", [1, 3])
@pytest.mark.parametrize("population", coverage.POPULATIONS)
def test_simulated_intervals_cover_and_equal_models_are_seldom_called_different(
    population, n_seeds
):
    study = replace(coverage.POPULATIONS[population], n_seeds=n_seeds, n_subjects=30)
    assert statistics.LEVEL == 0.95
    assert 0.9 <= coverage.coverage(study, 250)[0] <= 0.985
    assert coverage.called_different(study, [0, 0], 150)[0] <= 0.07
    assert coverage.best_called_sure(study, 60) <= 0.07
    assert coverage.called_different(study, [1, 0], 30)[0] > 0.9


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.uniform(0.55, 0.95, n),
        lambda rng, n: rng.beta(6, 1.2, n),
        lambda rng, n: np.where(rng.random(n) < 0.3, 0.6, 0.9),  # some wear it otherwise
    ],
    ids=["even", "skewed", "two kinds of people"],
)
def test_intervals_cover_populations_that_they_were_not_designed_on(draw):
    rng = np.random.default_rng(1)
    truth, n_covered, widths = draw(rng, 200_000).mean(), 0, []
    for _ in range(400):
        hits = rng.binomial(100, draw(rng, 12))
        low, high = interval(accuracy([hits]))
        n_covered += low <= truth <= high
        widths.append((high - low) / (2 * stats.sem(hits / 100)))
    assert n_covered / 400 >= 0.91
    assert np.median(widths) < 2.6  # in standard errors, so it does not cover by being vast
