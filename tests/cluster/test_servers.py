"""docker-compose.yml, and a search through its PostgreSQL and MLflow, run natively."""

import json

import optuna
import pandas as pd
import pytest
from mlflow import MlflowClient

from har import sweep, ui
from har.config.sweep import compose_sweep
from har.errors import HarError
from har.runs.record import Record
from har.runs.workspace import Workspace
from har.search.proposing import Proposal
from har.search.study import Study
from tests.support import ROOT, SMALL, TINY, result, start, unused_port, wait_until

SEARCH = ["sweep=tiny.yaml", "sweep.name=s", "sweep.pruning.name=none", "sweep.finalists.count=0"]


def test_the_compose_file_is_private_and_keeps_its_data(compose):
    services = compose["services"]
    assert set(services) == {"postgres", "mlflow", "ray-head", "ray-worker"}
    assert [port["host_ip"] for s in services.values() for port in s.get("ports", [])] == [
        "127.0.0.1"
    ] * 2
    assert all("healthcheck" in service for service in services.values())
    assert {v["source"] for s in services.values() for v in s.get("volumes", [])} == set(
        compose["volumes"]
    )
    assert not services["ray-worker"].keys() & {"ports", "container_name", "volumes"}  # it scales
    copies = [line.split() for line in (ROOT / "Dockerfile").read_text().splitlines()]
    copied = {name for words in copies if words[:1] == ["COPY"] for name in words[1:-1]}
    assert all((ROOT / name).exists() for name in copied)
    assert {f"!{name}" for name in copied} <= set((ROOT / ".dockerignore").read_text().split())


def test_the_gpu_file_changes_only_the_workers(compose, compose_config):
    done = compose_config(COMPOSE_FILE="docker-compose.yml:docker-compose.gpu.yml")
    services = json.loads(done.stdout)["services"]
    worker = services.pop("ray-worker")
    assert services.items() <= compose["services"].items()
    assert worker["deploy"]["resources"]["reservations"]["devices"][0]["driver"] == "nvidia"
    assert "pypi.org" in worker["build"]["args"]["TORCH_INDEX"]


@pytest.mark.parametrize("secret", ["POSTGRES_PASSWORD", "RAY_AUTH_TOKEN"])
def test_the_compose_file_has_no_password_of_its_own(compose_config, secret):
    done = compose_config(without=secret)
    assert done.returncode != 0
    assert secret in done.stderr


def test_a_search_goes_on_while_mlflow_hangs_and_its_runs_arrive_once_each(
    home, postgres, mlflow_server, monkeypatch
):
    url = f"postgresql://har:{postgres.password}@127.0.0.1:{postgres.port}/optuna"
    monkeypatch.setenv("HAR_OPTUNA_URL", url)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", mlflow_server.address)
    client, search = MlflowClient(mlflow_server.address), Record(home / "searches/s")
    arguments, server = [*SMALL, *SEARCH, "trainer.max_epochs=8"], mlflow_server.processes()

    def n_finished():
        return sum(child.is_finished() for child in search.children())

    def assert_each_run_is_there_once(count):
        runs = client.search_runs([client.get_experiment_by_name("har").experiment_id])
        records = [search.result, *(child.result for child in search.children())]
        assert sorted((run.info.run_id, run.info.status) for run in runs) == sorted(
            (record.mlflow_run_id, "FINISHED") for record in records
        )
        assert len(runs) == count

    def send(action):
        for process in server:
            getattr(process, action)()

    # It hangs, and is back before the search ends.
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "2")
    command = start("har.sweep", *arguments, "sweep.trials=6")
    wait_until(lambda: n_finished() >= 1, command)
    send("suspend")
    wait_until(lambda: n_finished() >= 4, command)
    send("resume")
    output, _ = command.communicate()
    assert command.returncode == 0, output
    assert_each_run_is_there_once(8)

    # It hangs throughout an extension, and PostgreSQL has restarted.
    postgres.stop()
    postgres.start()
    send("suspend")
    assert sweep.main([*arguments, "sweep.trials=7"]) == 0
    send("resume")
    monkeypatch.delenv("MLFLOW_HTTP_REQUEST_TIMEOUT")
    assert ui.main(["--no-browser"]) == ui.main(["--no-browser"]) == 0
    assert_each_run_is_there_once(8 + result(search.folder)["times_tested"])

    last = result(search.folder / "trials/006")["mlflow_run_id"]
    listed = client.list_artifacts(last, "fits/repeat0_fold0")
    names = [entry.path.rpartition("/")[2] for entry in listed]
    assert names == ["history.json", "outcomes.npz", "result.json"]
    stored = optuna.load_study(study_name=None, storage=url).trials
    table = pd.read_csv(search.folder / "trials.csv")
    assert [trial.value for trial in stored] == pytest.approx(table.value.tolist())
    assert not (home / "optuna.db").exists()
    written = [path.read_bytes() for path in home.rglob("*") if path.is_file()]
    assert not any(postgres.password.encode() in text for text in [*written, output.encode()])


def test_a_search_that_loses_postgresql_says_so_and_goes_on_later(
    home, postgres, monkeypatch, capsys
):
    url = f"postgresql://har:{postgres.password}@127.0.0.1:{postgres.port}/optuna"
    monkeypatch.setenv("HAR_OPTUNA_URL", url)
    arguments, end = [*TINY, *SEARCH, "sweep.trials=1"], Study.end

    def end_without_a_database(*arguments, **options):
        postgres.stop()
        return end(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Study, "end", end_without_a_database)
        assert sweep.main(arguments) == 1
    error, trial = capsys.readouterr().err, result(home / "searches/s/trials/000")
    assert "Cannot use the database in HAR_OPTUNA_URL" in error
    assert postgres.password not in error
    postgres.start()
    assert sweep.main(arguments) == 0
    assert pd.read_csv(home / "searches/s/trials.csv").state.tolist() == ["COMPLETE"]
    assert result(home / "searches/s/trials/000") == trial


@pytest.mark.parametrize(
    ("url", "exit_code", "message"),
    [
        ("postgresql://me:hunter2@127.0.0.1:PORT/x", 1, "Connection refused"),
        ("hunter2", 2, "no database address"),
        ("postgres://me:hunter2@127.0.0.1:PORT/x", 2, "Write postgresql://"),
    ],
)
def test_a_wrong_address_is_refused_without_its_password(
    home, monkeypatch, capsys, url, exit_code, message
):
    monkeypatch.setenv("HAR_OPTUNA_URL", url.replace("PORT", str(unused_port())))
    assert sweep.main([*TINY, *SEARCH]) == exit_code
    error = capsys.readouterr().err
    assert (message in error, "hunter2" in error, (home / "searches").exists()) == (
        True,
        False,
        False,
    )


def test_a_postgresql_that_hangs_is_given_up(home, postgres, monkeypatch):
    url = f"postgresql://har:{postgres.password}@127.0.0.1:{postgres.port}/optuna"
    monkeypatch.setenv("HAR_OPTUNA_URL", url)
    study = Study(Workspace(home), "s", compose_sweep([])[0], seed=0)
    monkeypatch.setattr("har.search.storage.PATIENCE_S", 1)
    frozen = postgres.processes()
    try:
        for process in frozen:
            process.suspend()
        with pytest.raises(HarError, match="the same command goes on"):
            study.start(Proposal("a", {}))
    finally:
        for process in frozen:
            process.resume()
