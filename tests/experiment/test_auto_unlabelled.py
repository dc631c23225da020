"""`dataset.unlabelled=auto`: what it decides, from whom, and that later work agrees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import har
from har import train
from har.config.compose import compose_config
from har.config.settings import Settings
from har.data import unlabelled
from har.data.recording import UNLABELLED, labelled_spans
from har.datasets.demo import simulate
from har.errors import InputError
from har.runs.data import load_data, make_folds
from har.validation import checked
from tests.support import result

FOREST = ["model=forest", "model.trees=5", "trainer.threads=1"]
LAYING = simulate().classes.index("laying")
ACTIVITIES = simulate().classes[:LAYING]


def study(unlabel=lambda label, index: label == LAYING, trim=0.0, people=6):
    """Simulated people who lie down between activities. `unlabel` picks spans to unlabel."""
    recordings = []
    for recording in simulate().recordings[:people]:
        labels = recording.labels.copy()
        for index, (start, stop, label) in enumerate(labelled_spans(labels)):
            end = start if unlabel(label, index) else stop - round(trim * (stop - start))
            labels[end:stop] = UNLABELLED
        recordings.append(replace(recording, labels=labels))
    has_laying = any((r.labels == LAYING).any() for r in recordings)
    classes = simulate().classes if has_laying else ACTIVITIES
    return replace(
        simulate(), name="csv", classes=classes, recordings=tuple(recordings), simulated=False
    )


def settings(*overrides):
    return checked(Settings, compose_config(["dataset=csv", *overrides]))


def loaded(data, *overrides):
    return load_data(settings(*overrides), data)


def seconds(data, name=None):
    label = data.classes.index(name) if name else UNLABELLED
    return sum(np.count_nonzero(r.labels == label) / r.rate_hz for r in data.recordings)


@pytest.mark.parametrize(
    ("data", "found"),
    [
        ({}, "other"),
        ({"people": 3}, "other"),
        ({"unlabel": lambda label, index: label == LAYING or (label == 0 and index < 4)}, "other"),
        ({"unlabel": lambda label, index: index % 3 == 0}, ""),
        ({"unlabel": lambda label, index: index % 3 == 0, "people": 3}, ""),
        ({"unlabel": lambda label, index: label == LAYING or index % 2 == 0}, ""),
        ({"unlabel": lambda label, index: False, "trim": 0.4}, ""),
        ({"unlabel": lambda label, index: label == 4 and index % 2}, ""),
    ],
    ids=[
        "rest",
        "three people",
        "a few missed",
        "missed",
        "missed of three",
        "mostly missed",
        "trimmed",
        "like standing",
    ],
)
def test_it_is_a_class_only_where_it_differs(data, found, printed):
    given = study(**data)
    made = loaded(given)
    (line,) = printed.readouterr().out.splitlines()
    assert made.auto_unlabelled == found
    if found:
        assert (made.classes, seconds(made)) == ((*ACTIVITIES, "other"), 0)
        assert "learnt as 'other'. dataset.unlabelled=null" in line
    else:
        assert made.fingerprint() == given.fingerprint()
        assert "not scored. dataset.unlabelled=other" in line


def test_slivers_make_no_class_and_no_line(printed):
    assert loaded(study(lambda label, index: False)).auto_unlabelled == ""
    assert not printed.readouterr().out


def test_null_ignores_it_and_a_name_forces_it():
    assert loaded(study(), "dataset.unlabelled=null").classes == ACTIVITIES
    missed = study(lambda label, index: index % 3 == 0)
    assert har.read(missed.to_frame(), unlabelled="idle").classes[-1] == "idle"


def test_a_published_dataset_keeps_its_protocol():
    assert loaded(replace(study(), name="sbhar")).classes == ACTIVITIES


@pytest.mark.parametrize("split", ["holdout", "loso", "kfold", "sessions"])
def test_only_the_first_folds_untested_people_decide(split, monkeypatch):
    asked, judge = set(), unlabelled.unlikeness

    def watched(recordings, spans):
        asked.update(r.subject for r in recordings)
        return judge(recordings, spans)

    monkeypatch.setattr(unlabelled, "unlikeness", watched)
    made = loaded(study(), f"split={split}")
    fold = make_folds(settings(f"split={split}"), made)[0]
    assert (made.unlabelled, asked) == ("other", {*fold.train, *fold.val})


def test_the_new_class_moves_nobody_into_the_test():
    data = study()
    filled = (
        replace(r, labels=r.labels.clip(0)) if r.subject in ("1", "6") else r
        for r in data.recordings
    )
    made = loaded(replace(data, recordings=tuple(filled)))
    assert (made.unlabelled, make_folds(settings(), made)[0].test) == ("other", ["1", "6"])


def test_a_file_with_no_label_stays_out_but_not_a_part_of_a_labelled_one():
    data = study()
    own = data.recordings[1]
    blank = replace(own, signal=own.signal[:100], labels=np.full(100, UNLABELLED, np.int16))
    more = [replace(blank, name=name) for name in ("tuesday", "take2_part2")]
    more.append(replace(blank, subject="nobody"))
    made = loaded(replace(data, recordings=(*data.recordings, *more)))
    assert [set(r.labels.tolist()) for r in made.recordings[-3:]] == [{-1}, {LAYING}, {-1}]


@pytest.mark.parametrize("split", ["holdout", "sessions"])
def test_classes_that_were_left_out_are_not_rest(split):
    data, kept = study(), ["walking", "sitting"]
    made = loaded(har.read(data.to_frame(), classes=kept).only(data.subjects), f"split={split}")
    assert made.classes == (*kept, "other")
    assert seconds(made, "other") == pytest.approx(seconds(data), abs=1)
    whole = har.read(study(lambda label, index: False).to_frame(), classes=kept)
    assert loaded(whole, f"split={split}").classes == tuple(kept)


@pytest.mark.parametrize(("name", "added"), [("Other", ()), ("rest", ("other",))])
def test_it_joins_a_class_called_other(name, added):
    classes = (*ACTIVITIES[:-1], name)
    made = loaded(replace(study(), classes=classes))
    assert (made.classes, seconds(made)) == ((*classes, *added), 0)
    assert made.rest == tuple(range(len(classes) - 1, len(made.classes)))


def test_one_labelled_class_trains_a_detector_from_arrays(home):
    people = study(lambda label, index: label != 0).recordings
    data = har.from_arrays(
        [r.signal for r in people],
        [np.where(r.labels == 0, "walking", "") for r in people],
        [r.subject for r in people],
        rate_hz=50,
        channels=[f"{c.sensor}_{c.axis}" for c in people[0].channels],
    )
    run = har.fit(data, *FOREST)
    assert (data.classes, run.model.classes) == (("walking",), ["walking", "other"])
    assert list(run.result.events) == ["walking"]
    assert "the class 'other'" in repr(run)
    with pytest.raises(InputError, match="a model needs two"):
        har.fit(data, *FOREST, "dataset.unlabelled=null")


def finding_otherwise(monkeypatch):
    """As if a later release, or other people, would find the opposite."""
    monkeypatch.setattr(unlabelled, "unlikeness", lambda *_: unlabelled.Unlikeness(0, 0))


def test_later_work_agrees_with_the_run(home, monkeypatch):
    frame = study().to_frame()
    frame[frame.subject != "6"].to_csv("study.csv", index=False)
    assert har.read("study.csv").classes == tuple(sorted(ACTIVITIES))
    own = ["dataset=csv", "dataset.path=study.csv"]
    network = ["model=lstm", "trainer.max_epochs=1", "trainer.threads=1"]
    assert train.main([*own, *network, "run_dir=a"]) == 0
    finding_otherwise(monkeypatch)
    assert train.main([*own, "dataset.unlabelled=auto", "run_dir=a"]) == 0
    assert train.main(["--config-path", "a", "run_dir=b"]) == 0
    assert result("a")["auto_unlabelled"] == result("b")["auto_unlabelled"] == "other"
    assert loaded(study(), "init=a").unlabelled == "other"

    new = frame[frame.subject == "6"]
    unseen = new.assign(label=None, recording="tuesday", acc_x=new.acc_x + 1)
    scored = har.load("a").evaluate(har.read(pd.concat([new, unseen])))
    assert "other" in set(scored.predictions.true)
    assert scored.unscored.share == pytest.approx(0.5)


def test_an_extended_search_agrees(home, monkeypatch):
    search = [*FOREST, "model.max_depth=2,4,8", "sweep.workers=1", "sweep.sampler=random"]
    first = har.tune(study(), *search, "sweep.trials=1")
    n_trials = len(first.trials)
    finding_otherwise(monkeypatch)
    again = har.tune(study(), *search, "sweep.trials=2")
    assert (again.folder, len(again.trials)) == (first.folder, n_trials + 1)
    assert again.model.classes[-1] == "other"


@pytest.mark.parametrize(
    ("name", "rest_name", "found"),
    [("sbhar", None, ""), ("ulift", "rest", "other"), ("swimming", "rest", "other")],
)
def test_real_recordings(name, rest_name, found, real_data):
    data = har.read(name, path=real_data(name))
    data = data.only({*data.subjects} - {*data.official_test_subjects})
    if rest_name:
        rest = data.classes.index(rest_name)
        bare = (
            replace(r, labels=np.where(r.labels == rest, -1, r.labels)) for r in data.recordings
        )
        data = replace(data, classes=data.classes[:rest], recordings=tuple(bare))
    assert loaded(data, f"dataset={name}", "dataset.unlabelled=auto").auto_unlabelled == found
