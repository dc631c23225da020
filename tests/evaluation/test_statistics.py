import numpy as np
import pytest
from scipy import stats

from benchmarks import coverage
from har.evaluation import statistics
from har.evaluation.statistics import Scored, compare, intervals


def accuracies(hits, count=100):
    return np.array([[[[h, count - h], [0, 0]] for h in seed] for seed in hits])


def accuracy(confusion):
    return {"accuracy": confusion.trace() / confusion.sum()}


def test_away_from_the_ends_it_is_students_interval_over_subjects():
    hits = np.array([48, 52, 47, 55, 50, 49, 46, 53])
    expected = stats.t.interval(0.95, 7 * 2 / 3, 0.5, stats.sem(hits / 100))
    found = intervals(accuracies([hits]), accuracy)["accuracy"]
    assert found == pytest.approx(tuple(expected), abs=1e-4)


def test_seeds_are_averaged_first_and_do_not_count_as_people():
    hits = np.array([80, 95, 70, 90, 85])
    once, thrice = (
        intervals(accuracies(h), accuracy) for h in ([hits], [hits - 3, hits, hits + 3])
    )
    assert thrice["accuracy"] == pytest.approx(once["accuracy"])


def test_a_flawless_score_is_not_certain_and_four_subjects_give_nothing():
    low, high = intervals(accuracies([[100] * 6]), accuracy)["accuracy"]
    assert 0.9 < low < 0.999
    assert high == 1
    assert intervals(accuracies([[90, 80, 70, 60]]), accuracy) == {}
    assert compare([Scored(np.zeros(4)), Scored(np.ones(4))]) == {}


def test_pairs_are_paired_t_tests_with_holms_correction():
    rng = np.random.default_rng(0)
    people = rng.uniform(0.5, 0.9, 9)
    runs = [people + gain + rng.normal(0, 0.01, 9) for gain in (0.02, 0.004, 0)]
    plain = {(i, j): stats.ttest_rel(runs[i], runs[j]).pvalue for i, j in [(0, 1), (0, 2), (1, 2)]}
    found = compare(list(map(Scored, runs)))
    holm = np.maximum.accumulate(np.sort(list(plain.values())) * [3, 2, 1])
    assert [found[pair].p_value for pair in sorted(plain, key=plain.get)] == pytest.approx(holm)
    assert (found[0, 2].is_detected, found[1, 2].is_detected) == (True, False)
    assert not compare([Scored(runs[0], 0.03, 3), Scored(runs[2], 0.03, 3)])[0, 1].is_detected
    assert compare([Scored(people), Scored(people)])[0, 1].p_value == 1


@pytest.mark.parametrize("population", coverage.POPULATIONS)
def test_simulated_intervals_cover_and_equal_models_are_seldom_called_different(population):
    assert statistics.LEVEL == 0.95
    assert all(0.9 <= share <= 0.985 for share in coverage.coverage(population, 8, 250).values())
    assert coverage.false_alarms(population, 8, 3, 300) <= 0.07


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
        low, high = intervals(accuracies([hits]), accuracy)["accuracy"]
        n_covered += low <= truth <= high
        widths.append((high - low) / (2 * stats.sem(hits / 100)))
    assert n_covered / 400 >= 0.91
    assert np.median(widths) < 2.6  # in standard errors, so it does not cover by being vast
