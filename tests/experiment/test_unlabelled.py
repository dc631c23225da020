"""Time that has no label: told about, or learnt as a class."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import har
from har import evaluate, report, train
from har.data.recording import Dataset
from har.data.selecting import label_the_rest
from har.datasets.pooling import pair
from har.evaluation.outcome import find_unscored
from tests.releases.storing import person
from tests.support import recording, result

FOREST = ["dataset=csv", "dataset.path=people", "dataset.rate_hz=25", "model=forest"]
FOREST += ["model.trees=5", "framing.length_s=1", "trainer.threads=1"]


def write_people(home, mapping=""):
    """Only their walking is labelled."""
    (home / "people").mkdir()
    for index, name in enumerate("abcde"):
        table = person(index).replace({"label": {"rest": ""}}).assign(subject=name)
        table.to_csv(home / f"people/{name}.csv", index=False)
    if mapping:
        (home / "people/mapping.yaml").write_text(mapping)


@pytest.mark.parametrize(
    ("name", "classes", "labels"),
    [("other", ("walk", "Rest", "other"), [0, 2, 1]), ("rest", ("walk", "Rest"), [0, 1, 1])],
)
def test_it_becomes_a_new_class_or_joins_one_but_not_for_someone_with_no_labels(
    name, classes, labels
):
    takes = recording([0, -1, 1]), recording([-1, -1]), recording([-1], subject="2")
    with pytest.warns(UserWarning, match="no label at all.*: 2"):
        filled = label_the_rest(Dataset("d", ("walk", "Rest"), takes), name)
    assert filled.classes == classes
    assert [r.labels.tolist() for r in filled.recordings] == [labels, [labels[1]] * 2, [-1]]


def test_the_unscored_share_counts_time_and_recordings_with_no_label():
    partly, never = recording([0, -1, -1, -1, -1, 1]), replace(recording([-1]), rate_hz=25.0)
    outcome = type("Outcome", (), {"timelines": [(partly, np.array([0, 1, 1, 0, 1, 1]))]})
    found = find_unscored([partly, never], [outcome], ["a", "b"])
    assert (found.share, found.called) == (pytest.approx(6 / 8), {"b": 0.75, "a": 0.25})
    assert find_unscored([recording([0, 1])], [], ["a", "b"]) is None


def test_a_run_says_what_it_did_not_score(home, capsys):
    write_people(home)
    for path in home.glob("people/*.csv"):
        table = pd.read_csv(path)
        table.loc[250:499, "label"] = "sitting"  # of the two rests, the second stays unlabelled
        table.to_csv(path, index=False)
    assert train.main([*FOREST, "run_dir=a"]) == report.main(["a"]) == 0
    said = "25% of the test signal has no label, and is in no score. The model called it: sitting"
    assert said in capsys.readouterr().out
    assert said in (home / "report.html").read_text()


@pytest.mark.parametrize(
    ("setting", "mapping"), [(["dataset.unlabelled=rest"], ""), ([], 'rename: {"": rest}')]
)
def test_one_labelled_activity_and_the_rest_are_learnt_and_scored(setting, mapping, home):
    write_people(home, mapping)
    assert train.main([*FOREST, *setting, "run_dir=a"]) == 0
    assert result("a")["per_class"]["test"]["rest"]["timeline_f1"] > 0.9
    assert result("a")["unscored"] is None

    # The model remembers it, so that new people's unlabelled time is scored alike.
    new = person(9).replace({"label": {"rest": ""}}).assign(subject="z")
    new.to_csv("new.csv", index=False)
    assert evaluate.main(["a", "new.csv", "--rate-hz", "25", "-o", "scored"]) == 0
    assert set(result("scored")["per_class"]["test"]) == {"walking", "rest"}
    assert har.read(new, rate_hz=25, unlabelled="rest").classes == ("walking", "rest")
    run = har.fit(har.read("people", rate_hz=25), *FOREST[3:], *setting)
    assert run.model.classes == ["walking", "rest"]


def test_a_test_datasets_unlabelled_time_is_scored_alike():
    source = label_the_rest(Dataset("a", ("walk", "run"), (recording([0, 1, -1]),)), "rest")
    paired = pair(source, Dataset("b", ("run", "walk"), (recording([-1, 0, 1]),)))
    assert (paired.unlabelled, paired.recordings[1].labels.tolist()) == ("rest", [2, 1, 0])
