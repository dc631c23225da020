"""A search compares its winner with what `har.train` would have trained."""

import pandas as pd
import pytest

from har import sweep, train
from tests.support import result

RIDGE = ["dataset=demo", "model=ridge", "trainer.threads=1"]
SEARCH = [*RIDGE, "sweep.name=s", "sweep.workers=1", "sweep.pruning.name=none"]


def test_defaults_outside_the_space_are_scored_beside_it_and_every_change_is_named(home, capsys):
    space = ["preprocess.rate_hz=3,4", "framing.length_s=1.5,2"]
    assert sweep.main([*SEARCH, *space, "sweep.trials=2"]) == 0
    said, trials = capsys.readouterr().out, pd.read_csv("searches/s/trials.csv")
    assert list(trials.stage) == ["the defaults", "coarse", "fine"]

    (fold,) = result("searches/s")["folds"]
    people = f"split.train=[{','.join(fold['train'] + fold['val'])}]"
    folds = ["split=subjects", people, "split.test=[]", "split.val_folds=3"]
    assert train.main([*RIDGE, *folds, "run_dir=plain"]) == 0
    plain = result("plain")["metrics"]["val/timeline_macro_f1"]
    assert f"against the defaults' {100 * plain:.1f}" in said

    won = result("searches/s")["winner"]
    settings = " ".join(f"{key}={value}" for key, value in won["settings"].items())
    assert len(won["settings"]) == 2
    assert f"Trial {won['trial']} won: {settings}\n" in said
    assert ("The defaults did better" in said) == (plain > won["value"])


@pytest.mark.parametrize("budget", [["sweep.trials=2"], []], ids=["random", "grid"])
def test_the_data_s_own_rate_is_the_default_one(budget, home, capsys):
    assert sweep.main([*SEARCH, "preprocess.rate_hz=2,50", *budget]) == 0
    rates = pd.read_csv("searches/s/trials.csv")["preprocess.rate_hz"]
    assert list(rates) == ([50, 2] if budget else [2, 50])
    assert result("searches/s")["winner"]["settings"] == {"preprocess.rate_hz": 50}
    assert "The defaults won" in capsys.readouterr().out
