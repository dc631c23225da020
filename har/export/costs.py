"""What a bundle costs to ship and to run."""

import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

from har.inference.bundle import WEIGHTS, load_bundle
from har.inference.labelling import raw_probabilities, torch_threads
from har.models import Network

SIGNAL_S = 60
ROUNDS = 3
COARSE_TICK_S = 0.9e-3


def measure_costs(bundle: Path, network: Network | None = None) -> dict[str, float]:
    """Measure the size of a bundle's weights, and one CPU thread's time to label a minute."""
    model = load_bundle(bundle, network)
    shape = round(SIGNAL_S * model.rate_hz), len(model.channels)
    signal = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    with torch_threads(1):
        latency_ms = fastest_ms(lambda: raw_probabilities(model, signal))
    size_kb = (bundle / WEIGHTS).stat().st_size / 1000
    return {"cost/size_kb": size_kb, "cost/latency_ms": latency_ms}


def fastest_ms(work: Callable[[], object]) -> float:
    """Time the fastest of a few calls."""
    seconds = timeit.repeat(work, timer=_clock(), repeat=ROUNDS, number=1)
    return round(1000 * min(seconds), 2)


def _clock() -> Callable[[], float]:
    """This thread's CPU time, which leaves out other workers, unless it ticks too coarsely.

    On Windows it ticks every 15.6 ms, whatever resolution it reports.
    """
    start = time.thread_time()
    while (now := time.thread_time()) == start:
        pass
    return time.thread_time if now - start < COARSE_TICK_S else time.perf_counter
