from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from har.data.recording import natural_order
from har.datasets.sbhar import TEST_SUBJECTS
from har.errors import InputError
from har.evaluation import splits
from har.evaluation.splits import Fold


def people(count):
    return [str(number) for number in range(1, count + 1)]


def test_natural_order():
    assert sorted(["p10", "10", "p2", "2"], key=natural_order) == ["2", "10", "p2", "p10"]


def test_holdout_uses_the_official_subjects_or_else_fold_0():
    (fold,) = splits.holdout(people(30), TEST_SUBJECTS)
    assert fold.test == ["2", "4", "9", "10", "12", "13", "18", "20", "24"]
    assert (fold.val, len(fold.train)) == (["7", "16", "23", "29"], 17)
    assert splits.holdout(people(12), ()) == splits.kfold(people(12), 5)[:1]


@given(st.integers(5, 40), st.integers(2, 5))
def test_folds_are_disjoint_and_test_the_ith_person_in_fold_i_mod_k(count, n_folds):
    subjects = people(count)
    for folds in (splits.kfold(subjects, n_folds), splits.loso(subjects)):
        for number, fold in enumerate(folds):
            assert fold.test == [s for i, s in enumerate(subjects) if i % len(folds) == number]
            assert sorted(fold.train + fold.val + fold.test, key=int) == subjects
            assert len(fold.val) == max(1, (count - len(fold.test)) // 5)
    assert len(folds) == count


def test_listed_subjects():
    def listed(train, val, test):
        return splits.listed(people(7), train=train, val=val, test=test)[0]

    assert listed(["2"], ["3"], ["1"]) == Fold(["2"], ["3"], ["1"])
    assert listed(None, None, ["1"]) == Fold(["2", "3", "4", "5", "7"], ["6"], ["1"])
    assert listed(["3", "2"], None, []) == Fold(["2"], ["3"], [])
    for lists, message in [
        ((["1", "2"], ["3"], ["1"]), "listed twice"),
        ((None, None, ["8"]), "Unknown subject"),
        ((["1"], None, ["2"]), "each need a subject"),
    ]:
        with pytest.raises(InputError, match=message):
            listed(*lists)


def test_too_few_people_are_refused():
    with pytest.raises(InputError, match="needs three"):
        splits.loso(people(2))
    with pytest.raises(InputError, match="only 4 subjects"):
        splits.kfold(people(4), 5)


def test_in_a_searchs_folds_each_person_validates_once_and_then_does_not_train():
    assert splits.cross_validation(people(4), 3) == [
        Fold(["2", "3"], ["1", "4"], []),
        Fold(["1", "3", "4"], ["2"], []),
        Fold(["1", "2", "4"], ["3"], []),
    ]


def test_fewer_people_are_nested_within_a_draw_and_differ_between_draws():
    fold = Fold(people(20), ["21"], ["22"])
    few, more, others = (splits.with_fewer(fold, *how) for how in [(0.25, 0), (0.5, 0), (0.25, 1)])
    assert (len(few.train), len(more.train), few.val, few.test) == (5, 10, ["21"], ["22"])
    assert set(few.train) < set(more.train)
    assert few.train != others.train


def test_shuffled_examples_are_dealt_once_each_in_the_given_shares():
    parts = splits.shuffled(100, val_share=0.1, test_share=0.3)
    assert {name: len(rows) for name, rows in parts.items()} == {"train": 60, "val": 10, "test": 30}
    assert sorted(row for rows in parts.values() for row in rows) == list(range(100))


def test_a_class_that_two_people_have_is_both_learnt_and_tested():
    everyone = people(12)
    (usual,) = splits.holdout(everyone, ())
    for fallers in combinations(everyone, 2):
        classes = {person: frozenset({0, person in fallers}) for person in everyone}
        fold = splits.with_every_class(usual, classes)
        assert [len({*fallers} & {*part}) for part in (fold.train, fold.test)] == [1, 1]
        assert sorted(fold.train + fold.val + fold.test) == sorted(everyone)
    assert splits.with_every_class(usual, dict.fromkeys(everyone, frozenset({0, 1}))) == usual
