from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from har.data.recording import rest_labels
from har.evaluation import events


def labels(text):
    return np.array([" abc".index(letter) - 1 for letter in text], np.int16)


def bouts(values):
    found, start = [], 0
    for label, run in groupby(values):
        n = len(list(run))
        found += [(label, set(range(start, start + n)))] if label >= 0 else []
        start += n
    return found


def test_bouts_are_counted_by_hand():
    true = labels("aaaaaaaaaa  bbbbaaaacc")
    said = labels("aaaabaaaaacbbbbaaaaaaa")
    counts = events.count_events(true, said, 1 / 60, 3)  # a sample is a minute
    table = events.event_table([counts], "abc")
    assert [table[name]["bouts"] for name in "abc"] == [2, 1, 1]
    assert [table[name]["missed"] for name in "abc"] == [0, 0, 1]
    # The b inside the first bout is false. The c lies in unlabelled time.
    assert [table[name]["false_alarms_per_hour"] for name in "abc"] == [0, 3, 0]
    # The first a is cut into halves, neither of which is over half of it.
    assert [table[name]["segment_f1"] for name in "abc"] == pytest.approx([2 / 5, 2 / 3, 0])
    assert [table[name]["minutes_error"] for name in "abc"] == [2, 0, 2]
    assert events.event_scores([counts]) == pytest.approx(
        {
            "segment_f1": (2 / 5 + 2 / 3) / 3,
            "bout_f1": (1 + 2 / 3) / 3,
            "bout_recall": 2 / 3,
            "false_alarms_per_hour": 3,
            "minutes_error_per_hour": 12,
        }
    )


def test_rest_has_no_bouts_and_its_time_counts():
    true, said = labels("ccccaaaaaacccccccccc"), labels("ccccaaaacacccccbcccc")
    scores = events.event_scores([events.count_events(true, said, 1 / 60, 3, rest=[2])])
    # The b is the only false alarm in 20 minutes. The rest inside a cuts it, but is none.
    assert (scores["false_alarms_per_hour"], scores["segment_f1"]) == (3, pytest.approx(2 / 3))
    idle = events.count_events(labels("cccc"), labels("cacc"), 1 / 60, 3, rest=[2])
    scores = events.event_scores([idle])
    assert (scores["false_alarms_per_hour"], scores["segment_f1"]) == (15, 0)


@pytest.mark.parametrize(
    ("classes", "unlabelled", "rest"),
    [
        (["squat", "Rest", "other"], "", (1, 2)),
        (["no_freeze", "freeze"], "", (0,)),
        (["no_hands", "idle", "walking"], "idle", (1,)),
        (["rest", "other"], "other", ()),
    ],
)
def test_rest_is_known_by_its_name(classes, unlabelled, rest):
    assert rest_labels(classes, unlabelled) == rest


@given(st.lists(st.tuples(st.integers(-1, 2), st.integers(0, 2)), min_size=1, max_size=40))
def test_counts_equal_those_of_sets_of_samples(pairs):
    true, said = np.array(pairs, np.int16).T
    ours, theirs = bouts(true), bouts(np.where(true < 0, -1, said))
    counts = events.count_events(true, said, 1000, 3)
    for label in range(3):
        real, found = ([steps for own, steps in each if own == label] for each in (ours, theirs))
        assert counts[:, label].tolist() == [
            len(real),
            sum(any(r & f for f in found) for r in real),
            len(found),
            sum(not any(r & f for r in real) for f in found),
            sum(len(r & f) > len(r | f) / 2 for r in real for f in found),
            sum(map(len, real)),
            sum(map(len, found)),
        ]


def test_one_persons_surplus_does_not_cancel_anothers_lack():
    people = [
        events.count_events(labels("aabb"), labels(said), 1 / 60, 2) for said in ("aaab", "abbb")
    ]
    row = events.event_table(people, "ab")["a"]
    assert (row["minutes"], row["predicted_minutes"], row["minutes_error"]) == (4, 4, 2)
