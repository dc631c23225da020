import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tests.support import ROOT, needs, unused_port, wait_until

SECRETS = {"POSTGRES_PASSWORD": secrets.token_hex(12), "RAY_AUTH_TOKEN": secrets.token_hex(12)}


@pytest.fixture(scope="session")
def compose_config():
    """Runs `docker-compose config`, which needs no Docker engine."""
    needs(shutil.which("docker-compose"), "docker-compose on the path")
    command = ["docker-compose", "--env-file", os.devnull, "config", "--format", "json"]

    def run(without=None, **variables):
        environment = {k: v for k, v in (os.environ | SECRETS | variables).items() if k != without}
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)

    return run


@pytest.fixture(scope="session")
def compose(compose_config):
    done = compose_config()
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@pytest.fixture
def postgres(compose):
    """A real server on loopback, set up as docker-compose.yml sets up its own."""
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    needs(programs, "Debian's postgresql")
    settings, port = compose["services"]["postgres"]["environment"], unused_port()
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    environment = os.environ | {"PGHOST": "127.0.0.1", "PGPORT": str(port)}
    environment |= {
        "PGUSER": settings["POSTGRES_USER"],
        "PGPASSWORD": settings["POSTGRES_PASSWORD"],
    }

    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [programs[-1].with_name(program), *arguments]
            subprocess.run(command, cwd=folder, env=environment, user=user, check=True)

        def start():
            options = f"-p {port} -h 127.0.0.1 -k {folder} -c fsync=off"
            run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", options)

        def stop():
            run("pg_ctl", "stop", "-D", "data", "-m", "fast")

        Path(folder, "password").write_text(environment["PGPASSWORD"])
        if user:
            shutil.chown(folder, user)
        run("initdb", "-N", "-U", environment["PGUSER"], "--pwfile=password", "-A", "md5", "data")
        start()
        try:
            run("createdb", settings["POSTGRES_DB"])
            run("psql", "-c", compose["configs"]["databases"]["content"], settings["POSTGRES_DB"])
            password = environment["PGPASSWORD"]

            def processes():
                pid = int(Path(folder, "data/postmaster.pid").read_text().split()[0])
                return [psutil.Process(pid), *psutil.Process(pid).children()]

            yield SimpleNamespace(
                port=port, password=password, start=start, stop=stop, processes=processes
            )
        finally:
            if Path(folder, "data/postmaster.pid").exists():
                stop()


@pytest.fixture
def mlflow_server(compose, postgres, tmp_path):
    """The MLflow service's own command and health check, with only its addresses changed."""
    service, port = compose["services"]["mlflow"], unused_port()
    database = service["environment"]["MLFLOW_BACKEND_STORE_URI"]
    environment = os.environ | service["environment"]
    environment |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "MLFLOW_HOST": "127.0.0.1",
        "MLFLOW_PORT": str(port),
        "MLFLOW_BACKEND_STORE_URI": database.replace("@postgres/", f"@127.0.0.1:{postgres.port}/"),
        "MLFLOW_ARTIFACTS_DESTINATION": str(tmp_path / "artifacts"),
    }
    server = subprocess.Popen(service["command"], cwd=tmp_path, env=environment)
    check = service["healthcheck"]["test"][1:]

    def processes():
        return [psutil.Process(server.pid), *psutil.Process(server.pid).children(recursive=True)]

    def is_healthy():
        return subprocess.run(check, env=environment, capture_output=True).returncode == 0

    try:
        wait_until(is_healthy, server, every_s=1)
        yield SimpleNamespace(address=f"http://127.0.0.1:{port}", processes=processes)
    finally:
        for process in processes():
            process.kill()
        server.wait()
