"""Gestures of a second, each in a recording of its own."""

from dataclasses import replace

import numpy as np
import pytest

import har
from har import export
from har.config.compose import compose_config
from har.data.recording import Dataset
from har.runs.plan import make_plan
from har.runs.progress import Observer
from har.runs.record import Record
from har.runs.run import run_experiment
from tests.support import QUICK, recording, result

GESTURES = ("flick", "shake", "twist", "knock")


def clips(people, gestures=range(3)):
    made = []
    for person in people:
        rng = np.random.default_rng(person)
        for index, label in enumerate(np.repeat(gestures, 8)):
            seconds = np.arange(n_samples := rng.integers(45, 60)) / 50
            signal = rng.normal(0, 0.2, (n_samples, 6)) + 9.8 * np.eye(6)[2]
            signal[:, label] += 3 * np.sin(2 * np.pi * (2 + label) * seconds + rng.uniform(0, 6))
            own = recording([label] * n_samples, signal, str(person))
            made.append(replace(own, name=f"clip{person}_{index}"))
    return Dataset("csv", GESTURES[: max(gestures) + 1], tuple(made))


@pytest.mark.filterwarnings("ignore")
def test_an_ensemble_of_clips_is_scored_adapted_flagged_and_exported(home):
    config = compose_config([*QUICK, "framing.length_s=0.8", "framing.hop_s=0.2", "final=true"])
    members = [{"weight": 1.0, "refit": True, "model": config["model"]}] * 2
    config["model"] = {"name": "ensemble", "architecture": "ensemble", "folds": 2}
    config["model"]["members"] = members
    plan = make_plan(config, clips(range(1, 6)))
    run_experiment(plan, Record(home / "run"), Observer(), name="run", tags={})
    assert result("run")["metrics"]["test/accuracy"] > 0.9

    model, new = har.load("run"), clips([8])
    found = model.evaluate(new)
    assert (len(found.predictions), found.tags) == (24, {})
    assert found.metrics["test/accuracy"] > 0.9
    renamed = replace(clips([2]).recordings[0], subject="zoe")
    assert "leaky" in model.evaluate(replace(new, recordings=(renamed,))).tags

    def unknown_share(data):
        minutes = model.summary(data, flag_unknown=True).groupby("state").minutes.sum()
        return minutes.get("unlike training", 0) / minutes.sum()

    assert unknown_share(new) < 0.3 < 0.7 < unknown_share(clips([8], [3]))
    adapted = model.adapt(clips([9], range(4)))
    assert adapted.evaluate(clips([8], range(4))).metrics["test/accuracy"] > 0.9
    assert export.main([str(adapted.save("adapted")), "-o", "shipped"]) == 0


@pytest.mark.filterwarnings("ignore")
def test_a_stream_is_scored_on_each_clip(home):
    small = ["model=streamnet", "model.width=8", "trainer.max_epochs=1", "framing.length_s=1"]
    assert len(har.fit(clips(range(1, 6)), *small).predictions) == 24
