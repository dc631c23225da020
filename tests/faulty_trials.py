"""Real trials, of which some meet a fault in their first epoch."""

import os
import signal

from har.search.worker import train_trial


def raise_error():
    raise RuntimeError("the sensor fell off")


FAULTS = {
    "1": raise_error,
    "2": lambda: os.kill(os.getpid(), signal.SIGKILL),  # as the kernel does when memory runs out
    "3": lambda: os.kill(os.getpid(), signal.SIGSTOP),
}


def train(task, dataset, shared, observer):
    (shared.parent / f"pid-{task.tags['trial']}").write_text(str(os.getpid()))
    if fault := FAULTS.get(task.tags["trial"]):
        observer.epoch_ended = lambda row: fault()
    train_trial(task, dataset, shared, observer)
