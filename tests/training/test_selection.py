import pytest
from hypothesis import given
from hypothesis import strategies as st

from har.training.recipe import MERITS, kept_epoch

RULES = [*MERITS, "near_best_accuracy"]


def epoch(accuracy, loss, precision=0.5, recall=0.5):
    scores = {"accuracy": accuracy, "macro_precision": precision, "balanced_accuracy": recall}
    return {"val/loss": loss, "val/epoch_macro_f1": recall} | {
        f"val/epoch_{name}": value for name, value in scores.items()
    }


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("accuracy", 1),
        ("near_best_accuracy", 2),
        ("sum", 3),
        ("accuracy_over_loss", 4),
        ("sum_over_loss", 5),
        ("loss", 6),
        ("balanced_accuracy", 7),
    ],
)
def test_each_rule_worked_by_hand(rule, expected):
    history = [
        epoch(0.95, 0.9),
        epoch(0.945, 0.8),
        epoch(0.9, 0.9, 0.95, 0.9),
        epoch(0.9, 0.3),
        epoch(0.8, 0.3, 0.8, 0.8),
        epoch(0.3, 0.29),
        epoch(0.3, 2.0, 0.1, 0.99),
    ]
    assert kept_epoch(history, rule) == expected


def test_a_low_loss_is_given_up_once_accuracy_has_left_it_behind():
    assert kept_epoch([epoch(0.8, 0.1), epoch(0.9, 0.5)], "near_best_accuracy") == 2


@given(st.sampled_from(RULES), st.lists(st.builds(epoch, *[st.floats(0, 1)] * 4), min_size=2))
def test_a_new_epoch_is_kept_or_changes_nothing(rule, history):
    assert kept_epoch(history, rule) in (kept_epoch(history[:-1], rule), len(history))
