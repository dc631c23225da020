"""What the workers of a test run in place of a plain trial."""

import os
import signal
from functools import partial

from har.errors import HarError
from har.search.engines import local, worker
from har.search.engines.worker import train_trial


def use(train, monkeypatch):
    """Makes the local workers that start from now on run `train`."""
    monkeypatch.setattr(local, "serve", partial(_serve, train))


def _serve(train, *arguments):
    worker.train_trial = train
    worker.serve(*arguments)


def raise_error():
    raise RuntimeError("the sensor fell off")


FAULTS = {
    "1": raise_error,
    "2": lambda: os.kill(os.getpid(), signal.SIGKILL),  # as the kernel does when memory runs out
    "3": lambda: os.kill(os.getpid(), signal.SIGSTOP),
}


def train(task, dataset, shared, observer):
    """A real trial, which may meet a fault after its first epoch."""
    (shared.parent / f"pid-{task.tags['trial']}").write_text(str(os.getpid()))
    if fault := FAULTS.get(task.tags["trial"]):
        observer.epoch_ended = lambda row: fault()
    train_trial(task, dataset, shared, observer)


def tell_surroundings(task, dataset, shared, observer):
    """Fails with its GPU, and the file that its signal is mapped from."""
    array = dataset.recordings[0].signal
    while not hasattr(array, "filename"):
        array = array.base
    raise HarError(f"{os.environ['CUDA_VISIBLE_DEVICES']}{os.pathsep}{array.filename}")


def crawl(task, dataset, shared, observer):
    """Every trial says that it has an hour left."""
    observer.fit_started = lambda *_: observer.forecast(3600)
    train_trial(task, dataset, shared, observer)
