"""What a bundle costs to ship and to run."""

import math
import time
from pathlib import Path

import numpy as np
import torch

from har.inference.bundle import WEIGHTS, load_bundle
from har.inference.timeline import timeline_probabilities
from har.recording import Recording

SIGNAL_S = 60
ROUNDS = 3


def measure_costs(bundle: Path) -> dict[str, float]:
    """Its weights' size, and the time that one CPU thread takes to label a minute of signal."""
    classifier = load_bundle(bundle)
    blueprint = classifier.blueprint
    shape = round(SIGNAL_S * blueprint.rate_hz), len(blueprint.channels)
    signal = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    noise = Recording(
        "", "", blueprint.rate_hz, blueprint.channels, signal, np.zeros(len(signal), np.int16)
    )
    threads, fastest_s = torch.get_num_threads(), math.inf
    torch.set_num_threads(1)
    try:
        for _ in range(ROUNDS):
            began = time.thread_time()  # unlike the wall clock, it leaves out other workers' turns
            timeline_probabilities(classifier, classifier.cropper([noise]))
            fastest_s = min(fastest_s, time.thread_time() - began)
    finally:
        torch.set_num_threads(threads)
    size_kb = (bundle / WEIGHTS).stat().st_size / 1000
    return {"cost/size_kb": size_kb, "cost/latency_ms": round(1000 * fastest_s, 2)}
