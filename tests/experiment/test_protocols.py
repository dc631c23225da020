"""Streams, other rates, leaky splits and other datasets, from the command to the scores."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import har
from har import train
from har.config.compose import compose_config
from har.data.recording import UNLABELLED, Dataset, device_channels
from har.datasets import demo
from har.datasets.pooling import pair
from har.errors import InputError
from har.evaluation.scoring import evaluate
from har.inference.bundle import load_bundle
from har.runs import progress
from har.runs.plan import make_plan
from har.signals.framing import frame
from tests.support import CHANNELS, mlflow_runs, recording, result

CONV = ["dataset=demo", "model=bonetto_conv1d", "trainer.max_epochs=2", "trainer.threads=1"]


def predictions(folder):
    return pd.read_parquet(folder / "predictions.parquet")


def test_a_stream_is_scored_on_windows_and_on_every_labelled_sample_at_the_sources_rate(home):
    small = ["model=gul_s2s", "model.units=16", "model.dense=16", "optimizer.lr=0.02"]
    other = ["preprocess=per_subject", "preprocess.rate_hz=25", "trainer.max_epochs=10"]
    assert train.main([*CONV, *small, *other, "run_dir=run"]) == 0
    stored, table = result(home / "run"), predictions(home / "run")
    assert stored["tags"] == {"simulated": "true", "transductive": "true"}
    assert stored["metrics"]["test/timeline_accuracy"] > 0.7  # guessing gets a fifth
    assert stored["metrics"]["test/accuracy"] == (table.true == table.predicted).mean() > 0.7
    np.testing.assert_allclose(table.end_s - table.start_s, 2.56)

    takes = demo.simulate().only(["1"]).recordings
    outcome = evaluate(load_bundle(home / "run/bundle"), takes)
    assert outcome.on_timeline["1"].sum() == (takes[0].labels != UNLABELLED).sum()


def test_a_leaky_split_warns_marks_the_run_and_scores_its_share_alone(home, capsys):
    assert train.main([*CONV, "split=shuffled", "split.test_share=0.3", "run_dir=run"]) == 0
    output = capsys.readouterr()
    assert "leaky" in output.err
    assert "These scores are leaky" in output.out
    (run,) = mlflow_runs(home).values()
    assert run.data.tags["leaky"] == result(home / "run")["tags"]["leaky"] == "true"

    plan = make_plan(compose_config([*CONV, "split=shuffled", "seed=9"]), demo.simulate())
    takes = plan.dataset.recordings
    examples = frame(takes, plan.outline.framing)
    parts = [plan.learner.choose(part, examples) for part in ("train", "val", "test")]
    keys = [pair for part in parts for pair in zip(part.recording, part.start, strict=True)]
    assert len(set(keys)) == len(keys) == len(examples)
    assert len(predictions(home / "run")) == round(0.3 * len(examples))
    outcome = evaluate(load_bundle(home / "run/bundle"), takes, lambda e: e[:1])
    assert np.sum(list(outcome.on_timeline.values())) == (takes[0].labels[:128] >= 0).sum()


def test_a_long_run_says_early_how_long_it_will_take(home, capsys, monkeypatch):
    clock = iter(range(0, 10**6, 10))
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    assert train.main(CONV) == 0
    output = capsys.readouterr().out
    assert output.count("This run will take about 4 minutes") == 1  # 26 steps of 10 s
    assert output.index("will take") < output.index("epoch 1/2")


def dataset(name, classes, channels, rate_hz=50.0):
    signal = np.tile(np.arange(len(channels)), (len(classes), 1))
    take = recording(np.arange(len(classes)), signal, channels=channels)
    return Dataset(name, classes, (dataclasses.replace(take, rate_hz=rate_hz),))


def test_two_datasets_meet_on_their_shared_classes_and_channels():
    source = dataset("a", ("sit", "walk", "lie"), CHANNELS)
    target = dataset("b", ("run", "walk", "sit"), device_channels("pocket", "mag", "gyro"), 20.0)
    both = pair(source, target)
    assert (both.classes, both.channels) == (("sit", "walk"), CHANNELS[3:])
    assert (both.subjects, both.official_test_subjects) == (["1", "b/1"], ("b/1",))
    assert [r.labels.tolist() for r in both.recordings] == [[0, 1, -1], [-1, 1, 0]]
    assert [(r.rate_hz, r.signal[0, 0]) for r in both.recordings] == [(50, 3), (20, 3)]

    legs = device_channels("left", "acc") + device_channels("right", "acc")
    with pytest.raises(InputError, match="share no sensor at the same placement"):
        pair(source, dataset("b", source.classes, legs))
    with pytest.raises(InputError, match="share fewer than two classes"):
        pair(source, dataset("b", ("sit", "run"), CHANNELS))


@pytest.mark.parametrize(
    ("split", "n_own"), [("split=holdout", 10), ("split=subjects split.test=[1,2]", 8)]
)
def test_another_dataset_at_another_rate_is_the_only_test(home, real_data, split, n_own, capsys):
    other = ["test_dataset=dsads", f"test_dataset.path={real_data('dsads')}"]
    other += ["test_dataset.placements=[torso]", "test_dataset.classes=[walking,running,rowing]"]
    assert train.main([*CONV, *other, *split.split(), "run_dir=run"]) == 0
    stored, table = result(home / "run"), predictions(home / "run")
    (fold,) = stored["folds"]
    assert set(table.subject) == set(fold["test"]) == {f"dsads/{n}" for n in range(1, 9)}
    assert len(fold["train"] + fold["val"]) == n_own
    assert stored["classes"] == ["walking", "running"]
    assert 98 < table.end_s.max() <= 100  # each recording lasts 100 s
    assert "waist acc, waist gyro; walking, running" in capsys.readouterr().out


def test_by_default_a_rare_class_is_tested():
    table = har.read("demo").to_frame()
    data = har.read(table[table.subject.isin(["2", "3"]) | (table.label != "walking")])
    usual, old = (
        make_plan(compose_config(["dataset=csv", *more]), data)
        for more in ([], ["split.every_class=false"])
    )
    assert len({"2", "3"} & {*usual.folds[0].test}) == 1
    assert old.folds[0].test == ["1", "6"]
    assert ["test subjects have no walking" in str(p.warnings) for p in (usual, old)] == [
        False,
        True,
    ]
