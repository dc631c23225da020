from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

import har
from benchmarks import arena, ledger
from benchmarks.real_life import gym
from benchmarks.suite import __main__ as suite
from benchmarks.suite import scoring, table
from benchmarks.suite.candidates import CANDIDATES
from benchmarks.suite.methods import METHODS, PORTFOLIOS, Ran
from benchmarks.suite.tasks import TASKS, Task
from har.config.compose import ConfigSource, compose_config
from har.config.settings import Settings
from har.data.recording import device_channels, label_runs
from har.datasets.ulift import EXERCISES
from har.evaluation.metrics import confusion_matrix, headline
from har.inference.labelling import raw_probabilities
from har.runs.plan import make_learner
from har.search.composing import compose_spec
from har.search.space import starting_points
from har.validation import checked


@pytest.mark.filterwarnings("ignore::UserWarning")  # about the datasets' gaps
@pytest.mark.parametrize("task", [TASKS[0], *TASKS[-3:]], ids=lambda task: task.name)
def test_a_task_has_few_learners_and_keeps_its_people_apart(task, real_data, monkeypatch):
    monkeypatch.setenv("HAR_DATA_DIR", f"{real_data(task.source)}/..")
    for turn in task.turns:
        everyone = [*turn.learners, *turn.spare, *turn.test]
        assert len(set(everyone)) == len(everyone)
        assert 4 <= len(turn.learners) <= 9
    tested = [person for turn in task.turns for person in turn.test]
    assert tested == (task.dataset.subjects if task.name == "daphnet" else task.test) != []


def test_auto_ships_the_portfolio_that_was_learnt():
    spec = compose_spec(["sweep=auto"], ConfigSource())
    learnt = [CANDIDATES[name] for name in yaml.safe_load(PORTFOLIOS.read_bytes())["all"]]
    assert spec.sweep.portfolio == learnt
    _, *tried = starting_points(spec.space, learnt)
    assert all(own.items() <= point.items() for own, point in zip(learnt, tried, strict=True))


def test_means_are_over_the_tasks_that_every_method_has():
    scores = [("stack", "a", 60, 4), ("stack", "a", 62, 6), ("stack", "b", 80, 99)]
    keys = "method", "task", "macro_f1", "seconds"
    rows = [dict(zip(keys, own, strict=True)) for own in [*scores, ("forest", "a", 50, 2)]]
    assert table.by_method(rows, ["a", "b"], ["stack", "forest"]).splitlines()[2:] == [
        "| a | 61.0 ± 1.4 | 50.0 |",
        "| b | 80.0 | not run |",
        "| **Mean of 1** | **61.0** | **50.0** |",
        "| Mean seconds | 5 | 2 |",
    ]


def test_the_table_of_decoding_has_undecoded_before_decoded():
    views = {"undecoded_": 1, "": 2, "undecoded_joined_": 3, "joined_": 4}
    cells = {v + s: str(10 * i + n) for v, n in views.items() for i, s in enumerate(table.SCORES)}
    rows = [{"method": "stack", "task": "a", **cells}, {"method": "stack", "task": "b"}]
    assert table.of_decoding(rows, ["a", "b"], "stack").splitlines()[2] == (
        "| a | 1.0 / 11.0 / 21.0 | 2.0 / 12.0 / 22.0 | 3.0 / 13.0 / 23.0 | 4.0 / 14.0 / 24.0 |"
    )


def test_a_stopped_row_goes_on_and_a_deleted_one_starts_anew(tmp_path, monkeypatch):
    task, tested = Task("demo", "demo", tests_everyone=True), []

    def method(turn, seed, home):
        tested.append(turn.person)
        if len(tested) == 3:
            raise KeyboardInterrupt
        is_first = turn.person == tested[0]
        return Ran(100 * is_first, confusion=[[0, 0], [9, 9]] if is_first else [[1, 0], [0, 0]])

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(table, "RESULTS", tmp_path / "results.csv")
    monkeypatch.setitem(METHODS, "peer", method)
    with pytest.raises(KeyboardInterrupt):
        suite.score(task, "peer", 0)
    for only_stored in (False, False, True):
        suite.score(task, "peer", 0, only_stored=only_stored)
    people = task.dataset.subjects
    assert tested == people[:3] + people[2:]
    (row,) = ledger.read_rows(table.RESULTS)
    assert (row["macro_f1"], row["seconds"]) == ("66.67", "10")  # of [[9, 0], [9, 9]]
    table.RESULTS.unlink()
    suite.score(task, "peer", 0)
    assert tested[11:] == people


def test_joining_keeps_each_persons_samples_in_a_fixed_order():
    signals = [np.full((4, 3), 5.6 + n / 100) for n in range(12)]
    labels, people = list("abcdef" * 2), ["anna"] * 6 + ["ben"] * 6
    data = har.from_arrays(
        signals, labels, people, rate_hz=50, channels=["acc_x", "acc_y", "acc_z"]
    )
    anna, ben = scoring.joined(data.recordings)
    order = label_runs(ben.labels)[:, 2].tolist()
    assert order != sorted(order) == list(range(6))
    np.testing.assert_allclose(ben.signal[:, 0], 5.66 + ben.labels / 100, rtol=1e-6)
    assert np.array_equal(scoring.joined(data.recordings)[0].labels, anna.labels)


def test_undecoded_is_the_likeliest_class_whatever_the_order_of_classes():
    data = har.read("demo")
    learnt, tested = data.only(data.subjects[:2]), data.only(data.subjects[2])
    learner = make_learner(checked(Settings, compose_config(["model=ridge"])), data)
    model, last = learner.fit(learnt.recordings).model, len(data.classes) - 1
    true = np.hstack([r.labels for r in tested.recordings])
    said = np.vstack([raw_probabilities(model, r.signal) for r in tested.recordings]).argmax(axis=1)
    expected = headline(confusion_matrix(true[true >= 0], said[true >= 0], last + 1), "macro_f1")
    channels = device_channels("wrist", "acc", "gyro")
    recordings = tuple(
        replace(r, channels=channels, labels=np.where(r.labels < 0, -1, last - r.labels))
        for r in tested.recordings
    )
    other = replace(tested, classes=data.classes[::-1], recordings=recordings)
    scores = scoring.pooled_scores([model], [other])
    assert scores.keys() == {view + score for view in table.VIEWS for score in table.SCORES}
    assert scores["undecoded_macro_f1"] == pytest.approx(100 * expected)


def test_the_arenas_folds_and_absent_classes():
    assert arena.folds_of(range(30))[1] == range(1, 30, 10)
    assert arena.folds_of(["1", "2"]) == [["1"], ["2"]]
    scores = arena.scores_of(np.diag([5, 5, 0]), n_classes=4)
    assert (scores["macro_f1"], scores["present_macro_f1"]) == (50, 100)


def test_actrectut_has_as_many_windows_as_in_the_arenas_results(real_data):
    windows = arena.windows_of(har.read("actrectut", path=real_data("actrectut")))
    assert [len(windows.only(person).recordings) for person in "12"] == [381, 417]


def test_a_set_is_right_by_its_name_and_over_half_of_the_union():
    columns = ["start_s", "end_s", "label"]
    sets = [(0, 10, "squat"), (20, 30, "lunge"), (40, 50, "burpee"), (60, 70, "deadlift")]
    said = [(2, 12, "squat"), (20, 30, "squat"), (40, 45, "burpee"), (46, 50, "burpee")]
    said.append((55, 80, "deadlift"))
    assert gym.count_right(*(pd.DataFrame(own, columns=columns) for own in (sets, said))) == 1


@pytest.mark.filterwarnings("ignore::UserWarning")  # about the holes
def test_the_gym_folder_is_read_with_no_mapping(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("HAR_DATA_DIR", f"{real_data('ulift')}/..")
    data = har.read(gym.write_folder(tmp_path / "gym"), unlabelled="rest")
    assert (len(data.subjects), set(data.classes)) == (20, {*EXERCISES, "rest"})
    labels = np.hstack([r.labels for r in data.only("P147").recordings])
    squats_s = (labels == data.classes.index("squat")).sum() / data.rate_hz
    assert squats_s == pytest.approx(16.08, abs=0.1)
