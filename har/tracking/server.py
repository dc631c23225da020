"""A small MLflow server on loopback, for looking at a workspace."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from importlib.metadata import entry_points
from pathlib import Path

from har.errors import HarError, InputError
from har.tracking.store import without_passwords

HOST = "127.0.0.1"
DEFAULT_PORTS = range(5000, 5100)
START_TIMEOUT_S = 120
TOKEN_VARIABLE = "HAR_UI_TOKEN"
INSTALL = "Install this copy of har, as with `pip install -e .` in its folder."


def free_port(wanted: int | None) -> int:
    for port in DEFAULT_PORTS if wanted is None else [wanted]:
        with socket.socket() as probe:
            if os.name == "posix":  # a port that was in use a moment ago is free
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((HOST, port))
            except (OSError, OverflowError):
                continue
            return int(probe.getsockname()[1])
    raise InputError(f"Port {port} is in use or not allowed. Choose another with --port.")


@contextmanager
def serving(store_uri: str, folder: Path, port: int, token: str) -> Iterator[Callable[[], None]]:
    """Run an MLflow server. Once it answers, yields a function that waits while it runs."""
    if not entry_points(group="mlflow.app", name="har"):
        raise HarError(f"MLflow cannot find har's app, which keeps other users out. {INSTALL}")
    # One worker and no job runner: 2 processes, where a plain `mlflow ui` starts 16.
    command = [sys.executable, "-m", "mlflow", "server", "--workers", "1"]
    command += ["--host", HOST, "--port", str(port), "--app-name", "har"]
    # In the environment, the token and a password stay out of the list of processes.
    settings = {
        TOKEN_VARIABLE: token,
        "MLFLOW_BACKEND_STORE_URI": store_uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        # These two would fetch lists of language models from the internet.
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
        "MLFLOW_MODEL_CATALOG_URI": "",
    }
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            command, cwd=folder, env=os.environ | settings, stdout=log, stderr=log
        )

        def failure(what: str) -> HarError:
            log.seek(0)
            last_lines = log.read().decode(errors="replace").strip().splitlines()[-3:]
            return HarError(
                without_passwords("\n".join([f"The MLflow server {what}.", *last_lines]))
            )

        def wait() -> None:
            server.wait()
            raise failure("stopped")

        try:
            deadline = time.monotonic() + START_TIMEOUT_S
            while (status := _status_without_token(port)) is None:
                if server.poll() is not None or time.monotonic() > deadline:
                    raise failure("did not start")
                time.sleep(0.2)
            if status != HTTPStatus.FORBIDDEN:
                raise HarError(f"The server on port {port} asked for no token. {INSTALL}")
            yield wait
        finally:
            server.terminate()
            server.wait()


def _status_without_token(port: int) -> int | None:
    with closing(HTTPConnection(HOST, port, timeout=2)) as connection:
        try:
            connection.request("GET", "/health")
            return connection.getresponse().status
        except (OSError, HTTPException):
            return None
