import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from har.evaluation import metrics, outcome
from har.reporting import plots, signal_plots
from tests.support import recording

NAMES = ("precision", "recall", "f1", "specificity")


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=1, max_size=40))
def test_scores_equal_scikit_learn_over_the_classes_present(pairs):
    true, predicted = np.array(pairs).T
    present, support = np.unique(true, return_counts=True)
    by_class = reference.precision_recall_fscore_support(
        true, predicted, labels=present, zero_division=0
    )
    specificity = [
        reference.recall_score(true != c, predicted != c, zero_division=0) for c in present
    ]
    expected = {
        "accuracy": reference.accuracy_score(true, predicted),
        "balanced_accuracy": by_class[1].mean(),
    }
    for name, values in zip(NAMES, [*by_class[:3], specificity], strict=True):
        expected[f"macro_{name}"] = np.mean(values)
        expected[f"weighted_{name}"] = np.average(values, weights=support)
    confusion = metrics.confusion_matrix(true, predicted, 6)
    found = {score: metrics.headline(confusion, score) for score in metrics.ALL_SCORES}
    assert found == pytest.approx(expected)


def test_a_headline_score_averages_the_true_classes_whatever_was_predicted():
    confusion = np.array([[3, 0, 1, 1], [2, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
    assert metrics.headline(confusion, "balanced_accuracy") == pytest.approx((3 / 5 + 0) / 2)


def test_folds_are_pooled_and_repeats_averaged():
    def fit(repeat, subject, right, wrong):
        confusions = {subject: np.array([[right, wrong], [0, 0]])}
        return outcome.Counts(
            on_examples=confusions, on_timeline=confusions, events={}, repeat=repeat
        )

    fits = [fit(0, "1", 9, 0), fit(0, "2", 0, 1), fit(1, "1", 6, 3), fit(1, "2", 1, 0)]
    mean, spread = outcome.overall(fits)
    assert mean["accuracy"] == mean["timeline_accuracy"] == pytest.approx((0.9 + 0.7) / 2)
    assert spread["accuracy"] == pytest.approx(0.02**0.5)
    assert outcome.by_subject(fits)["2"]["accuracy"] == 0.5
    per_class = outcome.by_class(fits, ["seen", "absent"])
    assert list(per_class) == ["seen"]
    assert (per_class["seen"]["recall"], per_class["seen"]["examples"]) == (pytest.approx(0.8), 10)


def test_pictures_take_any_class_name_as_text(tmp_path):
    classes, take = [r"$\nonsense$", "_hidden"], recording([-1, 0, 0, 1])
    plots.plot_confusion(tmp_path / "a.png", np.array([[1, 0], [0, 0]]), classes, "$^$")
    signal_plots.plot_timeline(tmp_path / "b.png", take, np.array([0, 0, 1, 1]), classes, "$^$")
    table = {classes[0]: {"$^$": 1.0}, classes[1]: {"_b": 0.5}}
    plots.plot_heat_map(tmp_path / "c.png", table, title="$^$", x_label="$^$")
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG"] * 3
