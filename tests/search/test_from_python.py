"""Searches on data in memory, and settings that travel as values."""

import importlib
import os
import pickle
import subprocess
import sys
import threading
import warnings
from dataclasses import replace

import pytest
from torch import nn

import har
from har import report, sweep
from har.api.training import plan_search
from har.config import compose
from har.config.compose import ConfigSource
from har.datasets import demo
from har.errors import InputError
from har.evaluation.splits import Fold
from har.runs.progress import Observer
from har.runs.workspace import Workspace
from har.search.composing import compose_spec, find_spec
from har.search.engines.worker import pickled
from har.search.proposing import Trial
from tests.support import ROOT, TINY, mlflow_runs, result

IN_MEMORY = [*TINY, "dataset=csv", "sweep.workers=1"]
UNGUARDED = """
import signal, warnings
import har
from torch import nn

warnings.simplefilter("ignore")
KERNEL = 5

class Mine(nn.Sequential):
    def __init__(self, shape, width=2, pool="mean"):
        pool = {"mean": nn.AdaptiveAvgPool1d, "max": nn.AdaptiveMaxPool1d}[pool](1)
        first = nn.Conv1d(len(shape.channels), width, KERNEL)
        super().__init__(first, pool, nn.Flatten(), nn.Linear(width, shape.n_classes))

print("began")
stops = signal.SIGINT, signal.SIGTERM
for number in stops:
    signal.signal(number, print)
settings = ["model.width=3,7", "model.pool=max", "trainer.max_epochs=1", "sweep.workers=1"]
settings += ["sweep.inner_folds=1", "sweep.cost=size", "sweep.name=s"]
run = har.tune("demo", *settings, model=Mine)
print(run.trials.state.tolist(), run.trials["cost/size_kb"].is_unique)
signal_ = har.read("demo").recordings[0].signal[:300]
again = har.load(run.folder, network=Mine)
print((run.model.probabilities(signal_) == again.probabilities(signal_)).all())
print(har.tune("demo", *settings, model=Mine).result.ended == run.result.ended)
print([signal.getsignal(number) is print for number in stops])
"""


def test_a_script_with_no_main_guard_searches_its_own_network_silently(home, capsys):
    (home / "script.py").write_text(UNGUARDED)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, env=environment
    )
    expected = ["began", "['COMPLETE', 'COMPLETE'] True", "True", "True", "[True, True]"]
    assert done.stdout.splitlines() == expected, done.stderr

    stored = result(home / "searches/s")
    width = stored["winner"]["settings"]["model.width"]
    assert stored["command"].startswith("har.fit(data, 'model.pool=max', ")
    assert stored["command"].endswith(f"'model.width={width}', model=Mine)")
    assert len(mlflow_runs(home)) == 4  # the search, two trials and the winner
    assert not [p for p in home.rglob("*") if p.is_file() and b"cloudpickle." in p.read_bytes()]
    assert report.main(["s"]) == 0
    assert sweep.main(["sweep.name=s"]) == 2
    assert "har.tune(data, 'sweep.name=s', model=Mine)" in capsys.readouterr().err


def test_a_model_that_cannot_travel_is_refused_before_anything_is_written(home):
    lock = threading.Lock()

    def network(shape, width):
        with lock:
            return nn.Sequential(nn.Flatten(), nn.LazyLinear(shape.n_classes))

    with pytest.raises(InputError, match=r"cannot be sent to a search's workers.*har\.fit"):
        har.tune("demo", "model.width=1,2", model=network)
    with pytest.raises(InputError, match=r"Say what to search.*model\.KEY=1,2"):
        har.tune("demo", model=network)
    assert har.list_runs().empty


def test_another_machine_gets_a_model_with_its_module(tmp_path, monkeypatch):
    (tmp_path / "my_nets.py").write_text("WIDTH = 7\ndef network(shape): return WIDTH")
    monkeypatch.syspath_prepend(tmp_path)
    sent = pickled(importlib.import_module("my_nets").network, with_its_module=True)
    monkeypatch.setitem(sys.modules, "my_nets", None)  # so that it cannot be imported
    assert pickle.loads(sent)(None) == 7


def planned(dataset, *arguments):
    spec = find_spec([*IN_MEMORY, *arguments], ConfigSource(), Workspace.current(), dataset)
    with warnings.catch_warnings(action="ignore"):
        return plan_search(spec, Observer(), dataset)


def test_an_unnamed_search_on_other_data_has_another_name(home):
    def name(dataset):
        return planned(dataset, "loss=ce,focal").spec.name

    dataset = demo.simulate()
    fewer = replace(dataset, recordings=dataset.recordings[1:])
    assert name(dataset) == name(demo.simulate()) != name(fewer)


def test_a_comparison_never_reads_data_in_memory_again(home):
    def prepare(*arguments):
        return planned(demo.simulate(), "sweep.mode=compare", *arguments)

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


@pytest.mark.parametrize(("budget", "sampler"), [(["sweep.trials=1"], "random"), ([], "grid")])
def test_its_name_reopens_a_search_and_another_budget_keeps_its_sampler(home, budget, sampler):
    described = [*(a for a in TINY if a != "dataset=demo"), "optimizer.lr=0.01,0.02"]
    described += ["sweep.inner_folds=1", "sweep.finalists.count=0", "sweep.workers=1"]
    data = har.read("demo")
    with warnings.catch_warnings(action="ignore"):
        first = har.tune(data, *described, *budget, "sweep.name=s")
        assert har.tune(data, "sweep.name=s").result == first.record.result
    assert first.result.ended == first.record.result.ended

    other_budget = [] if budget else ["sweep.trials=1"]
    arguments = [*described, *other_budget, "sweep.name=s"]
    assert find_spec(arguments, ConfigSource(), Workspace(home)).sweep.sampler == sampler
