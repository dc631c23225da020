import pytest
import yaml

from benchmarks.suite import table
from benchmarks.suite.candidates import CANDIDATES
from benchmarks.suite.methods import PORTFOLIOS
from benchmarks.suite.tasks import TASKS
from har.config.compose import ConfigSource
from har.search.composing import compose_spec
from har.search.space import starting_points


@pytest.mark.filterwarnings("ignore::UserWarning")  # about the datasets' gaps
@pytest.mark.parametrize("task", [TASKS[0], TASKS[-1]], ids=lambda task: task.name)
def test_a_task_has_few_learners_and_keeps_its_people_apart(task, real_data, monkeypatch):
    monkeypatch.setenv("HAR_DATA_DIR", f"{real_data(task.source)}/..")
    everyone = [*task.learners, *task.spare, *task.test]
    assert len(set(everyone)) == len(everyone)
    assert 4 <= len(task.learners) <= 9
    assert task.test


def test_auto_ships_the_portfolio_that_was_learnt():
    spec = compose_spec(["sweep=auto"], ConfigSource())
    learnt = [CANDIDATES[name] for name in yaml.safe_load(PORTFOLIOS.read_bytes())["all"]]
    assert spec.sweep.portfolio == learnt
    _, *tried = starting_points(spec.space, learnt)
    assert all(own.items() <= point.items() for own, point in zip(learnt, tried, strict=True))


def test_a_method_has_no_mean_until_it_has_every_task():
    scores = [("auto", "a", 60), ("auto", "a", 62), ("auto", "b", 80), ("forest", "a", 50)]
    rows = [{"method": method, "task": task, "score": score} for method, task, score in scores]
    assert table.table(rows, ["a", "b"]).splitlines()[2:] == [
        "| a | 61.0 ± 1.4 | 50.0 |",
        "| b | 80.0 | not run |",
        "| **Mean** | **70.5** |  |",
    ]
