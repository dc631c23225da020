import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from har.config.compose import compose_config
from har.datasets import demo
from har.runs.plan import make_plan
from har.signals.balance import repeated_rows, synthesise

COUNTS = st.lists(st.integers(0, 40), min_size=2, max_size=4).filter(any)
SHARES = st.sampled_from([0.35, 0.5, 1.0])


def clusters(counts, apart):
    labels = np.arange(len(counts)).repeat(counts)
    crops = (
        np.random.default_rng(0).normal(size=(len(labels), 2, 3)) + apart * labels[:, None, None]
    )
    return crops.astype(np.float32), labels


def filled(counts, share):
    return [count and max(count, round(share * max(counts))) for count in counts]


@given(COUNTS, SHARES)
def test_repetition_fills_each_class_to_the_share_and_evenly(counts, share):
    _, labels = clusters(counts, 0)
    rows = repeated_rows(labels, share, np.random.default_rng(0))
    assert np.bincount(np.r_[labels, labels[rows]], minlength=len(counts)).tolist() == filled(
        counts, share
    )
    uses = np.bincount(rows, minlength=len(labels))
    assert all(np.ptp(uses[labels == label]) <= 1 for label in set(labels))


@settings(max_examples=25)
@given(COUNTS, SHARES, st.sampled_from(["adasyn", "smote"]), st.sampled_from([0, 100]))
def test_synthetic_examples_reach_the_share_exactly_and_lie_within_their_class(
    counts, share, method, apart
):
    crops, labels = clusters(counts, apart)
    made = synthesise(crops, labels, share, method, seed=0)
    total = np.bincount(np.r_[labels, made.labels], minlength=len(counts))
    assert total.tolist() == filled(counts, share)
    for crop, label in zip(made.crops, made.labels, strict=True):
        own = crops[labels == label]
        assert ((own.min(axis=0) - 1e-3 <= crop) & (crop <= own.max(axis=0) + 1e-3)).all()


@pytest.mark.parametrize(
    ("counts", "apart", "used"),
    [
        ([100, 30], 0, "adasyn"),
        ([100, 30], 100, "smote"),  # no neighbour of another class
        ([100, 95], 0, "smote"),  # every example's share rounds to 0
        ([100, 3], 0, "adasyn"),  # fewer examples than neighbours
        ([100, 1], 0, "repetition"),
    ],
)
def test_where_adasyn_cannot_work_another_method_is_used_and_named(counts, apart, used):
    assert synthesise(*clusters(counts, apart), 1.0, "adasyn", seed=0).methods == {1: used}


def test_a_channels_unit_does_not_decide_the_neighbours():
    crops, labels = clusters([40, 12], 1)
    units = np.array([[1], [1024]], np.float32)
    plain, scaled = (synthesise(c, labels, 1.0, "adasyn", 0).crops for c in (crops, crops * units))
    np.testing.assert_allclose(scaled, plain * units, rtol=1e-5)


@pytest.mark.parametrize(("share", "n_warnings"), [(0.01, 1), (1.0, 0)])
def test_balancing_that_adds_nothing_is_warned_of(share, n_warnings):
    config = compose_config(["model=logistic", "augment=smote", f"augment.balance.share={share}"])
    warnings = make_plan(config, demo.simulate()).warnings
    assert sum("balancing adds nothing" in warning for warning in warnings) == n_warnings
