import re

import pytest

from har import sweep, train
from har.config.compose import compose_config
from har.config.settings import Settings
from har.errors import InputError
from har.runs.data import load_data
from har.validation import checked
from tests.importer.making import save
from tests.reporting.test_audit import person

OWN = ["dataset=csv", "dataset.path=people"]


def study(folder, **changes):
    """p3 is 30 s of p0, unless `changes` say otherwise."""
    copy = person(0)[1000:2500].round(2).assign(**{"subject": "p3", "label": "walking"} | changes)
    save(folder / "people", {f"take{i}.csv": person(i) for i in range(3)} | {"copy.csv": copy})


def load(*overrides):
    return load_data(checked(Settings, compose_config(overrides)))


@pytest.mark.parametrize(
    ("command", "more"), [(train, []), (sweep, ["optimizer.lr=interval(0.001,0.01)"])]
)
def test_a_copy_under_another_subject_stops_the_command(home, capsys, command, more):
    study(home)
    assert command.main([*OWN, *more]) == 2
    said = capsys.readouterr().err
    times = re.search(
        r"take0 \(subject p0, about (\d+) to (\d+) s.* copy \(subject p3, about (\d+) to (\d+) s",
        said,
    )
    assert list(map(int, times.groups())) == pytest.approx([20, 50, 0, 30], abs=1)
    assert "Remove the copy, or give both one subject" in said


def test_a_comparison_stops_at_its_split_by_people(home, capsys):
    study(home)
    starts_shuffled = ["paper=hatrnet", "sweep.mode=compare", "split=shuffled,holdout"]
    assert sweep.main([*OWN, *starts_shuffled]) == 2
    assert re.search(r"split=holdout cannot run.*same labelled signal", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("changes", "overrides", "n_people"),
    [({"subject": "p0"}, [], 3), ({"label": ""}, [], 4), ({}, ["split=shuffled"], 4)],
)
def test_what_is_no_hidden_leak_goes_on(home, changes, overrides, n_people):
    study(home, **changes)
    assert len(load(*OWN, *overrides).subjects) == n_people


@pytest.mark.parametrize("trained_on", [OWN, ["dataset=demo"]])
def test_a_test_dataset_cannot_hold_a_copy_of_the_training_data(home, trained_on):
    save(home / "people", {f"take{i}.csv": person(i) for i in range(3)})
    save(home / "others", {"new.csv": person(1).assign(subject="new")})
    with pytest.raises(InputError, match=r"subject p?[12], .* new \(subject csv/new, "):
        load(*trained_on, "test_dataset=csv", "test_dataset.path=others")


def test_a_test_dataset_cannot_name_the_training_people_until_a_mapping_renames_them(home):
    save(home / "people", {f"take{i}.csv": person(i) for i in range(3)})
    save(home / "others", {"a.csv": person(3).assign(subject="P1"), "b.csv": person(4)})
    overrides = [*OWN, "test_dataset=csv", "test_dataset.path=others"]
    with pytest.raises(InputError, match=r"also in the training data: P1\. ") as refusal:
        load(*overrides)
    advice = str(refusal.value).split("`")[1].replace("FILE", "a.csv").replace("NAME", "new")
    (home / "others/mapping.yaml").write_text(advice)
    assert load(*overrides).official_test_subjects == ("csv/new", "csv/p4")
