"""`har.adapt` with 10 s of each class, tested on the same person's other signal."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.real_life import devices
from benchmarks.real_life.fitting import confusion_of, fold_of, trained
from benchmarks.real_life.rows import Figures, Job
from benchmarks.real_life.seconds import take_seconds
from benchmarks.suite.tasks import TASKS, Task
from har.config.compose import compose_config
from har.config.settings import Settings
from har.data.recording import Dataset
from har.evaluation.metrics import headline
from har.inference.adapting import adapt
from har.inference.model import Model
from har.inference.novelty import remember
from har.runs.plan import make_learner
from har.validation import checked

# The forest that adaptation grows, with no stored model and no memory.
FROM_NOTHING = (
    *("model=forest", "model.trees=100", "trainer.max_epochs=1", "loss=class_balanced"),
    *("framing.hop_s=0.16", "framing.smooth_s=3.2", "trainer.batch_size=16"),
)


def jobs() -> Iterator[Job]:
    for task in TASKS:
        yield Job(task.name, "model=streamnet", partial(_to_people, task))
    for target in devices.METHODS:
        for method in (devices.ANY_DEVICE, "model=streamnet", devices.POOLED):
            yield Job(f"sbhar to {target}", method, partial(_to_device, target, method))


def _to_people(task: Task, seed: int) -> Figures:
    stored = trained(task.dataset, fold_of(task.learners), "model=streamnet", f"seed={seed}")
    return _compared(stored, task.dataset.only(task.learners), task.dataset.only(task.test), seed)


def _to_device(target: str, method: str, seed: int) -> Figures:
    return _compared(*devices.from_sbhar(target, method, seed), seed)


def _compared(stored: Model, learnt: Dataset, tested: Dataset, seed: int) -> Figures:
    stored.memory = remember(stored.window_reader, learnt.recordings)
    spec = make_learner(checked(Settings, compose_config([*FROM_NOTHING, f"seed={seed}"])), tested)
    confusions, slowest_s = [], 0.0
    for person in tested.subjects:
        given, others = take_seconds(tested.only([person]).recordings)
        if others:
            began = time.perf_counter()
            adapted = adapt(stored, replace(tested, recordings=tuple(given))).model
            slowest_s = max(slowest_s, time.perf_counter() - began)
            models = stored, adapted, spec.fit(given).model
            confusions.append([confusion_of(model, others) for model in models])
    before, after, alone = (100 * headline(own, "macro_f1") for own in np.sum(confusions, axis=0))
    return {
        "stored": before,
        "adapted": after,
        "gain": after - before,
        "from nothing": alone,
        "longest adaptation, s": slowest_s,
    }
