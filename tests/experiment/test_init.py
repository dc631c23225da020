"""What `init=RUN` inherits beside the network."""

import json
from dataclasses import replace

import pytest

import har
from har.config.settings import Settings
from har.datasets import demo
from har.runs.data import load_data
from har.runs.plan import make_plan
from har.runs.resume import configure_run
from har.validation import checked
from tests.support import TINY, result

DEMO = demo.simulate()
OTHERS = replace(DEMO, name="csv")  # with the same names, in another dataset
NEW = replace(OTHERS, recordings=tuple(map(demo.simulate_person, range(11, 17))))


def trained(data, *overrides):
    return har.fit(data, *TINY[1:], "trainer.max_epochs=1", *overrides).folder


def planned(run, data, *overrides):
    config = configure_run([f"init={run}", "dataset=demo", *overrides])
    return make_plan(config, load_data(checked(Settings, config), data))


def test_decode_and_the_listed_people_are_inherited_unless_typed(home):
    odd = 'Zoë "O\'Neil", 03'
    recordings = (replace(r, subject=odd) if r.subject == "3" else r for r in DEMO.recordings)
    data = replace(DEMO, recordings=tuple(recordings))
    people = ["split.test=[4,'Zoë \"O\\'Neil\", 03']", "split.val=[2]"]
    run = trained(data, "decode=true", "split=subjects", *people)
    plan = planned(run, data)
    assert plan.settings.decode
    assert [(fold.val, fold.test) for fold in plan.folds] == [(["2"], ["4", odd])]

    typed = planned(run, data, "decode=false", "split.test=[4]")
    assert (typed.settings.decode, typed.folds[0].test) == (False, ["4"])
    with pytest.raises(har.HarError, match="validated on the subjects 1, 7"):
        planned(run, data, "split=holdout")
    assert planned(run, NEW).folds[0].test == ["11", "16"]
    renumbered = (replace(r, subject=str(n)) for n, r in enumerate(NEW.recordings, 1))
    assert planned(run, replace(NEW, recordings=tuple(renumbered))).folds[0].test == ["1", "6"]

    again = [f"init={run}", "trainer.max_epochs=1", "run_dir=further"]
    for _ in range(2):  # the second resumes
        assert result(har.fit(data, *again).folder)["folds"] == result(run)["folds"]


def test_of_several_folds_the_models_own_is_kept_and_other_people_get_them_all(home):
    run = trained(DEMO, "split=kfold", "split.folds=2")
    for index, model in enumerate((run, run / "fits/repeat0_fold1")):
        (fold,) = planned(model, DEMO).folds
        assert fold.test == result(run)["folds"][index]["test"]
    assert [fold.test for fold in planned(run, NEW).folds] == [
        ["11", "13", "15"],
        ["12", "14", "16"],
    ]


def test_one_persons_later_session_is_tested_again(home):
    one = replace(DEMO, recordings=tuple(replace(r, subject="ann") for r in DEMO.recordings[:5]))
    run = trained(one, "split=sessions")
    assert planned(run, one).folds[0].test == ["ann (session 5)"]


def test_a_mix_a_newer_bundle_and_a_damaged_one_each_get_their_own_advice(home):
    run = trained(DEMO)
    har.load(run).adapt(NEW.only(["11"])).save("adapted")
    with pytest.raises(har.HarError, match="only a single network"):
        planned("adapted", DEMO)
    path = run / "bundle/bundle.json"
    stored = json.loads(path.read_bytes())
    for change, advice in (({"format": 99}, "Upgrade har"), ({}, "Restore")):
        path.write_text(json.dumps(stored | change | {"framing": None}))
        with pytest.raises(har.HarError, match=advice):
            planned(run, DEMO)
