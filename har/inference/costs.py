"""What a bundle costs to ship and to run."""

import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

from har.inference.bundle import WEIGHTS, load_bundle
from har.inference.labelling import raw_probabilities
from har.inference.threads import torch_threads

SIGNAL_S = 60
ROUNDS = 3


def measure_costs(bundle: Path) -> dict[str, float]:
    """Measure the size of a bundle's weights, and one CPU thread's time to label a minute."""
    classifier = load_bundle(bundle)
    blueprint = classifier.blueprint
    shape = round(SIGNAL_S * blueprint.rate_hz), len(blueprint.channels)
    signal = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    with torch_threads(1):
        latency_ms = fastest_ms(lambda: raw_probabilities(classifier, signal))
    size_kb = (bundle / WEIGHTS).stat().st_size / 1000
    return {"cost/size_kb": size_kb, "cost/latency_ms": latency_ms}


def fastest_ms(work: Callable[[], object]) -> float:
    """Time the fastest of a few calls, in this thread's CPU time to leave out other workers."""
    seconds = timeit.repeat(work, timer=time.thread_time, repeat=ROUNDS, number=1)
    return round(1000 * min(seconds), 2)
