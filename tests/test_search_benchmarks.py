import math
from collections import Counter

import pytest

from benchmarks import stock_trial
from benchmarks.search_speed import Race
from har import train
from tests.support import SMALL, result


@pytest.mark.filterwarnings("ignore")  # Lightning's tips
def test_the_stock_stack_trains_the_same_trial_to_the_same_score(home, monkeypatch, capsys):
    # Lightning's logger would point every later test in this process at this database.
    monkeypatch.setattr("mlflow.set_tracking_uri", lambda uri: None)
    overrides = [*SMALL, "trainer.max_epochs=3", "optimizer.lr=0.01", "seed=1"]
    stock_trial.main(home, overrides)
    stock = float(capsys.readouterr().out.split()[-1])
    assert train.main([*overrides, "run_dir=a"]) == 0
    assert result(home / "a")["metrics"]["val/macro_f1"] == stock


def test_a_score_that_is_never_reached_takes_for_ever():
    race = Race([(10, 0.5), (20, 0.7), (30, 0.6), (40, 0.9)], Counter(), (20, 0.7))
    assert [race.time_to(target) for target in (0.6, 0.9, 0.91)] == [20, 40, math.inf]
    assert race.time_to(0.6, with_defaults=False) == 30
