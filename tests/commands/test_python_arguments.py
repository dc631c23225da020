"""The Python API names a wrong argument, and leaves its caller's process as it was."""

import logging
import os
import random
import time

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer

import har
from har.export.costs import fastest_ms
from tests.support import QUICK

DEMO = har.read("demo")


@pytest.mark.parametrize(
    ("subjects", "expected"),
    [
        ("10", ["10"]),
        (10, ["10"]),
        ([2, 1], ["1", "2"]),
        (np.array([1, 2]), ["1", "2"]),
        ((name for name in ["2", "1"]), ["1", "2"]),
        ([], []),
    ],
)
def test_only_gives_exactly_those_people(subjects, expected):
    assert DEMO.only(subjects).subjects == expected


@pytest.mark.parametrize(
    ("subjects", "message"),
    [(["1", "ann"], "Unknown subject 'ann'"), (None, "subjects"), ([1.5], "subjects")],
)
def test_only_refuses_what_names_nobody(subjects, message):
    with pytest.raises(har.HarError, match=message):
        DEMO.only(subjects)


def test_a_wrong_argument_is_named(home):
    run, one, nobody = har.fit(DEMO, *QUICK[1:]), DEMO.only(["1"]), DEMO.only([])
    model, table = run.model, one.to_frame()
    for call, message in [
        (lambda: har.load(None), "run is None"),
        (lambda: har.load(run.folder, network="Mine"), "network is 'Mine'"),
        (lambda: model.save(3), "folder is 3"),
        (lambda: model.save("tiny.yaml/model"), "tiny.yaml"),
        (lambda: model.predict(one, smooth_s="2"), "smooth_s is '2'. Give a number"),
        (lambda: model.predict(one, unknown_below=None), "unknown_below is None"),
        (lambda: model.predict(one, flag_unknown="no"), "flag_unknown is 'no'"),
        (lambda: model.predict(table, mapping={"rename": {}}), "mapping is {"),
        (lambda: model.predict(table, rate_hz="50"), "rate_hz is '50'"),
        (lambda: model.evaluate(nobody), "no recordings"),
        (lambda: model.adapt(nobody), "no recordings"),
        (lambda: har.fit(nobody), "no recordings"),
        (lambda: har.read("x" * 300), "too long"),
    ]:
        with pytest.raises(har.HarError, match=message):
            call()


def test_fitting_loading_and_adapting_leave_the_process_alone(home, monkeypatch):
    def as_on_a_gpu(**options):
        return Trainer(**options | {"deterministic": "warn"})

    def state():
        return (
            torch.are_deterministic_algorithms_enabled(),
            torch.backends.cudnn.benchmark,
            torch.get_rng_state().tolist(),
            random.getstate(),
            [os.environ.get(name) for name in variables],
            logging.getLogger("mlflow").level,
        )

    variables = "CUBLAS_WORKSPACE_CONFIG", "MLFLOW_HTTP_REQUEST_MAX_RETRIES"
    for name in variables:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("har.training.lightning.Trainer", as_on_a_gpu)
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    logging.getLogger("mlflow").setLevel(logging.WARNING)
    before = state()
    run = har.fit(DEMO, "model=bonetto_conv1d", "trainer.max_epochs=1")
    har.load(run.folder).adapt(DEMO.only(["1"]))
    assert state() == before


def test_a_latency_is_shorter_than_the_tick_of_windows(monkeypatch):
    def work():
        end = time.perf_counter() + 0.002
        while time.perf_counter() < end:
            pass

    monkeypatch.setattr(time, "thread_time", lambda: time.perf_counter() // 0.015625 * 0.015625)
    assert 2 <= fastest_ms(work) < 15
