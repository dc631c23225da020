"""Training steps with their matrix products through oneDNN, and through torch's default.

The two take turns, on one thread, and are timed in CPU time, so that a busy machine slows neither.
"""

import statistics
import time
from collections.abc import Iterator
from unittest.mock import patch

import torch
from torch import Tensor, nn

from benchmarks.figures import Figure, in_new_process
from har.config.compose import compose_config
from har.data.recording import device_channels
from har.models import Shape, build_network
from har.models.layers import matmul
from har.process import keep_freed_memory

MODELS = "hatrnet", "perceptionnet", "bonetto_gru"  # those with a `TimeConv` or a GRU
SHAPE = Shape(device_channels("waist", "acc", "gyro"), n_samples=256, n_classes=12)
BATCH_SIZE = 32
TURNS = 15


def measure() -> Iterator[Figure]:
    is_used = matmul.onednn_is_exact()
    for model in MODELS:
        what = f"`{model}`: a step with plain products, over har's"
        ratio = in_new_process(plain_over_onednn, model)
        if is_used:
            yield Figure(what, ratio, at_least=1.15)
        else:
            yield Figure(f"{what} (this CPU uses plain products for both)", ratio)


def plain_over_onednn(model: str) -> float:
    keep_freed_memory()
    torch.set_num_threads(1)
    settings = dict(compose_config([f"model={model}"])["model"])
    del settings["name"]
    network = build_network(settings.pop("architecture"), SHAPE, settings)
    crops = torch.randn(BATCH_SIZE, len(SHAPE.channels), SHAPE.n_samples)
    ratios = []
    for _ in range(1 + TURNS):
        ours = _step_s(network, crops)
        with patch.object(matmul, "onednn_is_exact", return_value=False):
            ratios.append(_step_s(network, crops) / ours)
    return statistics.median(ratios[1:])  # the first turn warms up


def _step_s(network: nn.Module, crops: Tensor) -> float:
    began = time.process_time()
    network.zero_grad()
    network(crops).square().mean().backward()
    return time.process_time() - began
