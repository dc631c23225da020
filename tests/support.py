"""Small stand-ins and helpers that many tests share."""

import io
import json
import os
import socket
import subprocess
import sys
import time
import zipfile
from dataclasses import astuple, replace
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from scipy.spatial.transform import Rotation

from har.config.compose import compose_config
from har.data.recording import Recording, device_channels
from har.datasets.demo import simulate_person
from har.inference.bundle import save_bundle
from har.models import Shape, build_network
from har.runs.plan import make_plan
from har.signals.alignment import flip_signs
from har.training.checkpoints import CheckpointFolder
from har.training.recipe import Callbacks

ROOT = Path(__file__).parents[1]
CHANNELS = device_channels("waist", "acc", "gyro")
TURN = "half turn about z"
SMALL = [
    "dataset=demo",
    "model=hatrnet",
    "model.filters=4",
    "model.kernel=3",
    "model.fusion_kernel=3",
    "trainer.threads=1",
]
TINY = [*SMALL, "trainer.max_epochs=2"]
SMALL_STACK = ["model=stack", "model.width=16", "model.trees=6", "trainer.max_epochs=2"]
QUICK = ["dataset=demo", "model=forest", "model.trees=5", "trainer.threads=1"]
BOUT_SCORES = (
    *("segment_f1", "bout_f1", "bout_recall"),
    *("false_alarms_per_hour", "minutes_error_per_hour"),
)
ONE_VALIDATES = (  # of the simulated people
    "Warning: One person (7) validates, so validation scores are mostly luck. Compare settings "
    "with split=loso, or with har.sweep, which cross-validates.\n"
)
TINY_SWEEP = """
space:
  model.dense: {low: 8, high: 80}
  optimizer.lr: {low: 0.0001, high: 0.05, log: true}
fidelity: 1.0
workers: 1
inner_folds: 1
keep_default: false
"""


def needs(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def recording(labels, signal=None, subject="1", channels=CHANNELS):
    """By default every channel counts the samples, so a crop shows where it was cut."""
    if signal is None:
        signal = np.tile(np.arange(len(labels))[:, None], len(channels))
    signal, labels = np.asarray(signal, np.float32), np.asarray(labels, np.int16)
    return Recording(subject, f"take{subject}", 50.0, channels, signal, labels)


def long_person(number):
    """Six minutes of a simulated person, whose device is askew so that every flip shows."""
    person = simulate_person(number)
    askew = Rotation.from_euler("zx", [50, 40], degrees=True).as_matrix()
    signal = np.tile((person.signal.reshape(-1, 3) @ askew.T).reshape(-1, 6), (5, 1))[:18_000]
    signal = signal + np.random.default_rng(number).normal(0, 0.02, signal.shape)
    labels = np.tile(person.labels, 5)[: len(signal)]
    return replace(person, signal=signal.astype(np.float32), labels=labels)


def flipped(recording, flip=TURN, placement=None):
    signs = flip_signs(recording.channels, flip, placement)
    return replace(recording, signal=recording.signal * signs)


@cache
def model_settings(name):
    return compose_config([f"model={name}"])["model"]


def build(name, channels=CHANNELS, n_samples=256, n_classes=12, **changes):
    torch.manual_seed(0)
    settings = {key: value for key, value in model_settings(name).items() if key != "name"}
    shape = Shape(channels, n_samples, n_classes)
    return build_network(settings.pop("architecture"), shape, settings | changes)


def fit_once(folder, dataset, *overrides, on_epoch=lambda row: None):
    """One fit on the first fold, without scores or pictures."""
    plan = make_plan(compose_config(overrides), dataset)
    train, val = (dataset.only(people).recordings for people in astuple(plan.folds[0])[:2])
    callbacks = Callbacks(
        CheckpointFolder(folder / "checkpoints"), on_epoch=lambda h: on_epoch(h[-1])
    )
    fitted = plan.learner.fit(train, val, callbacks)
    save_bundle(fitted.model, folder / "bundle")
    return fitted


def sbhar_files():
    """SBHAR's layout in miniature. User 2 has two takes, so take numbers do not give users."""
    files = {"README.txt": b"Sam\xe0", "activity_labels.txt": b"1 WALKING           \n"}
    spans = []
    for experiment, user in [(1, 1), (2, 2), (3, 2), (4, 3)]:
        take = f"exp{experiment:02}_user{user:02}.txt"
        files[f"RawData/acc_{take}"] = b"".join(b"1.0 0.0 %.2f\n" % (i / 100) for i in range(40))
        files[f"RawData/gyro_{take}"] = b"0.5 -2.5e-1 0.0\n" * 40
        spans += [f"{experiment} {user} {span}\n" for span in ("5 3 10", "7 11 20", "4 25 40")]
    return files | {"RawData/labels.txt": "".join(spans).encode()}


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def unpack(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def result(folder):
    return json.loads((Path(folder) / "result.json").read_text(encoding="utf-8"))


def mlflow_runs(home):
    """By name, oldest first."""
    from har.runs.workspace import Workspace
    from har.tracking.store import open_store

    store = open_store(Workspace(home))
    runs = store.client.search_runs([store.experiment("har")], order_by=["attributes.start_time"])
    by_name = {run.info.run_name: run for run in runs}
    assert len(by_name) == len(runs), "two runs share a name"
    return by_name


def listed_files(home, run):
    """Its artifacts, as MLflow lists them."""
    from har.runs.workspace import Workspace
    from har.tracking.store import open_store

    client = open_store(Workspace(home)).client

    def walk(folder):
        for entry in client.list_artifacts(run.info.run_id, folder):
            yield from walk(entry.path) if entry.is_dir else [entry.path]

    return list(walk(None))


def processes_in(home):
    """The others that work in this workspace, whoever their parent now is."""
    found = psutil.process_iter(["environ"])
    theirs = [p for p in found if (p.info["environ"] or {}).get("HAR_HOME") == str(home)]
    # Searches that ran inside this process leave multiprocessing's own helper behind.
    return [p for p in theirs if p.ppid() != os.getpid()]


def start(command, *arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-m", command, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def wait_until(condition, process=None, timeout_s=180, every_s=0.02):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert process is None or process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline, "timed out"
        time.sleep(every_s)


def unused_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
