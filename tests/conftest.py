import dataclasses
import gc
import multiprocessing
import os
import shutil
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import Phase, settings
from PIL import Image
from threadpoolctl import threadpool_limits

from har import files, terminal
from har.datasets import loading
from har.process import keep_freed_memory
from har.runs.workspace import Workspace
from har.search.engines import local
from har.search.engines.local import LocalEngine
from har.tracking.store import open_store
from tests.support import ROOT, TINY_SWEEP, needs

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("quick")

REAL_DATA = os.environ.get("HAR_DATA_DIR") and Path(os.environ["HAR_DATA_DIR"]).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Pictures and the export take a third of a tiny run, so only `whole_runs` tests have them."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("whole_runs"):
            blanks = dict.fromkeys(["plot_curves", "plot_confusion"], _draw_blank)
            patch.setattr("har.runs.tables.plots", SimpleNamespace(**blanks))
            patch.setattr("har.runs.tables.plot_timeline", _draw_blank)
            patch.setattr("har.runs.tracked.ship_run", lambda classifier, record: None)
        return (yield)


def _draw_blank(path, *_):
    with files.replacing(path) as scratch:
        Image.new("1", (1, 1)).save(scratch, "png")


@pytest.fixture(scope="session", autouse=True)
def _away_from_the_users_files(tmp_path_factory):
    torch.set_num_threads(1)
    threadpool_limits(1)
    keep_freed_memory()
    gc.freeze()  # or each full collection would walk all that the libraries have imported
    with pytest.MonkeyPatch.context() as patch:
        for name in (
            "HAR_DATA_DIR",
            "MLFLOW_TRACKING_URI",
            "HAR_OPTUNA_URL",
            "RAY_ADDRESS",
            "FORCE_COLOR",
        ):
            patch.delenv(name, raising=False)
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("HAR_HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("OMP_NUM_THREADS", "1")  # two tests run at once
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        # A test that forgets its data must not reach for the real archive.
        for name, reader in loading.READERS.items():
            patch.setitem(loading.READERS, name, dataclasses.replace(reader, url=None))
        yield


@pytest.fixture(scope="session", autouse=True)
def _workers_skip_their_imports():
    """Of searches inside this process. Those that tests start as commands still spawn theirs."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.platform == "linux":
            context = multiprocessing.get_context("forkserver")
            patch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)  # it ignores our sys.path
            context.set_forkserver_preload(["tests.preloaded"])
            patch.setattr(local, "CONTEXT", context)
        yield


@pytest.fixture(scope="session")
def new_home(tmp_path_factory):
    """Makes workspaces from a ready MLflow database, since building one takes seconds."""
    template = Workspace(tmp_path_factory.mktemp("template"))
    open_store(template)

    def make(folder):
        folder.mkdir(exist_ok=True)
        shutil.copy(template.mlflow_db, folder)
        (folder / "tiny.yaml").write_text(TINY_SWEEP)
        return folder

    return make


@pytest.fixture
def home(new_home, tmp_path, monkeypatch):
    folder = new_home(tmp_path / "home")
    monkeypatch.setenv("HAR_HOME", str(folder))
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def printed(capsys):
    """`capsys`, with har's log shown as a command shows it."""
    with terminal.attached():
        yield capsys


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "har"


@pytest.fixture(scope="session")
def real_data():
    """Gives the folder of a real dataset by its name, or skips the test."""

    def find(name):
        needs(REAL_DATA and (REAL_DATA / name).is_dir(), f"the dataset in $HAR_DATA_DIR/{name}")
        return str(REAL_DATA / name)

    return find


@pytest.fixture(scope="session")
def real_sbhar(real_data):
    return real_data("sbhar")


@pytest.fixture
def serve():
    """Starts a loopback server that answers every request with `respond(handler)`."""
    servers = []

    def start(respond):
        methods = {"do_GET": respond, "do_POST": respond, "log_message": lambda *_: None}
        server = ThreadingHTTPServer(
            ("127.0.0.1", 0), type("Handler", (BaseHTTPRequestHandler,), methods)
        )
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        servers.append(server)
        return f"http://127.0.0.1:{server.server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def mirror(serve):
    """Serves one file on loopback, and gives its address."""

    def start(body):
        def respond(handler):
            handler.send_response(200)
            handler.end_headers()
            handler.wfile.write(body)

        return serve(respond)

    return start


@pytest.fixture
def handed(monkeypatch):
    """The subjects whose data each trial's worker is handed."""
    subjects, start = [], LocalEngine.start

    def watched_start(engine, number, task, dataset):
        subjects.append(set(dataset.subjects))
        start(engine, number, task, dataset)

    monkeypatch.setattr(LocalEngine, "start", watched_start)
    return subjects
