"""Searches on data in memory, and settings that travel as values."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest

from har.config import compose
from har.config.compose import ConfigSource
from har.datasets import demo
from har.errors import InputError
from har.evaluation.splits import Fold
from har.runs.workspace import Workspace
from har.search.composing import compose_spec
from har.search.preparing import prepare_search
from har.search.proposing import Trial
from tests.support import ROOT, TINY

IN_MEMORY = [*TINY, "dataset=csv", "sweep.workers=1"]
UNGUARDED = f"""
import signal
from har.datasets import demo
from har.search.base import SilentDisplay
from har.search.preparing import prepare_search
from har.tracking.workspace import Workspace

print("began")
stops = signal.SIGINT, signal.SIGTERM
for number in stops:
    signal.signal(number, print)
workspace, arguments = Workspace.current(), {[*IN_MEMORY, "model.dense=8,16"]}
search = prepare_search(arguments, demo.simulate(), workspace)
search.run(workspace, SilentDisplay())
print([trial.state for trial in search.trials])
print(prepare_search(arguments, demo.simulate(), workspace).run(workspace, SilentDisplay()))
print([signal.getsignal(number) is print for number in stops])
"""


def test_a_script_with_no_main_guard_searches_silently_and_keeps_its_handlers(home):
    (home / "script.py").write_text(UNGUARDED)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, env=environment
    )
    expected = ["began", "['COMPLETE', 'COMPLETE']", "False", "[True, True]"]
    assert done.stdout.splitlines() == expected, done.stderr


def test_an_unnamed_search_on_other_data_has_another_name(tmp_path):
    def name(dataset):
        return prepare_search([*IN_MEMORY, "loss=ce,focal"], dataset, Workspace(tmp_path)).spec.name

    dataset = demo.simulate()
    fewer = replace(dataset, recordings=dataset.recordings[1:])
    assert name(dataset) == name(demo.simulate()) != name(fewer)


def test_a_comparison_never_reads_data_in_memory_again(tmp_path):
    def prepare(*arguments):
        arguments = [*IN_MEMORY, "sweep.mode=compare", *arguments]
        return prepare_search(arguments, demo.simulate(), Workspace(tmp_path))

    def channels(comparison, without):
        trial = Trial(0, "grid", "RUNNING", {"dataset.without": without})
        return len(comparison.task(trial)[1].channels)

    comparison = prepare("dataset.without=gyro,null")
    assert [channels(comparison, without) for without in ("gyro", None)] == [3, 6]
    prepare("split=shuffled,holdout")
    with pytest.raises(InputError, match="Data in memory cannot be read again"):
        prepare("dataset.sensors=[acc],[acc,gyro]")


def test_subjects_and_drawn_values_never_reach_hydra(tmp_path, monkeypatch):
    seen, real = [], compose.compose
    monkeypatch.setattr(
        compose, "compose", lambda name, words: seen.extend(words) or real(name, words)
    )
    arguments = [
        "split=kfold",
        "framing.length_s=interval(1,4)",
        "framing.hop_s=${framing.length_s}",
    ]
    spec = compose_spec(arguments, ConfigSource(extra_options=tmp_path))
    config = spec.on(Fold(["ann", "7"], ["bo"], []), "s").full_config({"framing.length_s": 3.25})

    assert (config["split"]["train"], config["framing"]["hop_s"]) == (["ann", 7], 3.25)
    assert "split=subjects" in seen
    assert not [word for word in seen if "ann" in word or "3.25" in word]
