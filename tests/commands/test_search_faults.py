"""Searches in real processes, which really fail, hang and are killed."""

import os
import random
import re
import shutil
import signal
import time

import optuna
import pandas as pd
import pytest

from har import sweep
from har.cli.searching import SearchPrinter
from har.config.compose import ConfigSource
from har.datasets import demo
from har.runs.record import Record
from har.runs.workspace import Workspace, sqlite_url
from har.search.composing import compose_spec
from har.search.search import Search
from tests import faulty_trials
from tests.support import (
    ONE_VALIDATES,
    SMALL,
    TINY,
    listed_files,
    mlflow_runs,
    processes_in,
    result,
    start,
    wait_until,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

KILLS = int(os.environ.get("HAR_TEST_KILLS", 2))
SEARCH = ["sweep=tiny.yaml", "sweep.name=s"]
STOPS = [
    (os.kill, signal.SIGKILL),
    (os.killpg, signal.SIGINT),  # as Ctrl-C does
    (os.killpg, signal.SIGTERM),
    (os.killpg, signal.SIGKILL),
    (os.kill, signal.SIGTERM),
    (os.kill, signal.SIGKILL),
]


def ended_trials(folder):
    """What would change if one were trained again."""
    found = {}
    for trial in Record(folder).children():
        if trial.is_trial and (stored := trial.result).status in ("finished", "pruned"):
            written = [path.stat().st_mtime_ns for path in sorted(trial.folder.rglob("best.ckpt"))]
            found[trial.folder.name] = stored.id, stored.ended, stored.metrics, written
    return found


def test_a_search_killed_at_random_moments_has_each_trial_exactly_once(home):
    n_trials, folder, rng = 3 * KILLS, home / "searches/s", random.Random(0)
    arguments = [*SMALL, *SEARCH, "trainer.max_epochs=5", "sweep.workers=2"]
    arguments += ["sweep.inner_folds=2", "sweep.ensemble=3"]
    arguments += [f"sweep.trials={n_trials}", "sweep.pruning.warmup_epochs=3"]
    ended, start_up_s = {}, 0.0
    for kill in range(KILLS):
        began = time.time()
        process = start("har.sweep", *arguments, start_new_session=True)

        def has_trained(place, began=began):
            return any(
                p.stat().st_mtime > began for p in folder.glob(f"{place}/fits/*/history.json")
            )

        if kill == KILLS - 1:
            wait_until(Record(folder / "best").fit(0, 0).exists, process, timeout_s=900)
        elif kill % 5 == 4:
            time.sleep(rng.uniform(0.3, 0.9) * start_up_s)  # while it opens its databases
        else:
            wait_until(lambda: has_trained("trials/*"), process)
            start_up_s = time.time() - began
            time.sleep(rng.uniform(0, 3))
        assert process.poll() is None, process.communicate()[0]
        send, number = STOPS[kill % len(STOPS)]
        send(process.pid, number)
        output, _ = process.communicate(timeout=120)
        assert process.returncode == (-9 if number == signal.SIGKILL else 128 + number), output
        assert "Traceback" not in output
        wait_until(lambda: not processes_in(home), timeout_s=20)
        before, ended = ended, ended_trials(folder)
        assert before.items() <= ended.items()

    assert sweep.main(arguments) == 0
    assert ended_trials(folder) == ended
    table = pd.read_csv(folder / "trials.csv")
    study = optuna.load_study(study_name=None, storage=sqlite_url(home / "optuna.db"))
    assert table.state.tolist() == [trial.state.name for trial in study.trials]
    assert len(ended) == len(table) == table.state.isin(["COMPLETE", "PRUNED"]).sum() == n_trials
    assert not table[table.stage != "repeat"].duplicated(["model.dense", "optimizer.lr"]).any()
    runs = {run.data.tags["har.id"]: run.info.status for run in mlflow_runs(home).values()}
    assert runs == {
        record.result.id: {"finished": "FINISHED", "pruned": "KILLED"}[record.result.status]
        for record in [Record(folder), *Record(folder).children()]
    }
    assert len(result(folder)["winner"]["members"]) > 1
    assert (result(folder)["times_tested"], list(folder.rglob(".har-scratch*"))) == (1, [])


def test_an_exception_a_kill_a_hang_and_nan_each_fail_one_trial_with_their_cause(home, monkeypatch):
    rates = "optimizer.lr=0.01,0.02,0.03,0.04,1e30,0.05"
    grid = ["sweep.hang_minutes=0.2", "sweep.workers=2", "sweep.fidelity=1.0", rates]
    grid += ["sweep.inner_folds=1"]
    record = Record(home / "searches/s")
    search = Search(compose_spec([*TINY, *grid], ConfigSource()), demo.simulate(), record)
    faulty_trials.use(faulty_trials.train, monkeypatch)
    search.run(Workspace(home), SearchPrinter())

    table = pd.read_csv(record.folder / "trials.csv")
    assert table.state.tolist() == ["COMPLETE", *["FAIL"] * 4, "COMPLETE"]
    runs = {run.data.tags.get("trial"): run for run in mlflow_runs(home).values()}
    causes = ["RuntimeError: the sensor fell off", "memory runs out", "it hung", "NaN"]
    for number, cause in enumerate(causes, start=1):
        assert cause in table.error[number] == runs[str(number)].data.tags["error"]
        assert runs[str(number)].info.status == "FAILED"
    assert {member.result.status for member in record.family()} == {"finished", "failed"}

    pids = [int((record.folder / f"pid-{number}").read_text()) for number in range(6)]
    assert pids[0] in pids[1:]  # a worker outlives its trial
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_commands_start_at_once_in_an_empty_workspace_which_is_then_moved(home, monkeypatch):
    (home / "mlflow.db").unlink()
    search = [*TINY, *SEARCH, "sweep.trials=1"]
    commands = [
        start("har.sweep", *search),
        start("har.sweep", *search, "sweep.name=other"),
        start("har.train", *TINY),
    ]
    for command in commands:
        output, _ = command.communicate()
        output = output.replace(ONE_VALIDATES, "")
        assert (command.returncode, "Warning" in output) == (0, False), output
    assert [run.info.status for run in mlflow_runs(home).values()] == ["FINISHED"] * 7

    moved = shutil.move(home, home.with_name("moved"))
    monkeypatch.setenv("HAR_HOME", str(moved))
    monkeypatch.chdir(moved)
    assert sweep.main([*search, "sweep.trials=2"]) == 0
    assert not home.exists()
    trials = [run for name, run in mlflow_runs(moved).items() if re.match("trial .*, s$", name)]
    best = "fits/repeat0_fold0/checkpoints/best.ckpt"
    assert [best in listed_files(moved, run) for run in trials] == [True, True]


def test_a_trial_that_would_outlast_its_share_of_the_time_is_given_up(home, capsys, monkeypatch):
    budget = ["sweep.minutes=20", "sweep.trials=2", "sweep.longest_trial=0.5", "sweep.workers=1"]
    budget += ["sweep.inner_folds=1"]
    record = Record(home / "searches/s")
    search = Search(compose_spec([*TINY, *budget], ConfigSource()), demo.simulate(), record)
    faulty_trials.use(faulty_trials.crawl, monkeypatch)
    search.run(Workspace(home), SearchPrinter())
    assert pd.read_csv(record.folder / "trials.csv").state.tolist() == ["COMPLETE", "PRUNED"]
    assert {member.result.status for member in record.family()} == {"finished", "pruned"}
    assert "it would take 60 minutes" in capsys.readouterr().out
