"""HATRNet's training step against plain torch layers: `python -m benchmarks.training_step`.

Both get the shipped shapes, dropout, batch, optimiser and allocator settings. They take turns in
one process, so that whatever else the machine is doing slows both.
"""

import statistics
import time
from collections.abc import Callable

import torch
from torch import nn
from torch.nn import functional

from benchmarks.plain_hatrnet import PlainHATRNet
from har.config.compose import compose_config
from har.datasets import sbhar
from har.models import Shape, build_network
from har.training.hardware import choose_device, keep_freed_memory, usable_cores
from har.training.optimizers import make_optimizer

ROUNDS = 15
STEPS = 10
NOT_SETTINGS = ("name", "architecture")


def timer(network: nn.Module, crops: torch.Tensor, labels: torch.Tensor) -> Callable[[], float]:
    optimizer = make_optimizer(network.to(crops.device), lr=1e-4, weight_decay=0.01)

    def seconds_per_step() -> float:
        start = time.perf_counter()
        for _ in range(STEPS):
            optimizer.zero_grad()
            loss = functional.cross_entropy(network(crops), labels)
            loss.backward()
            optimizer.step()
        loss.item()  # waits for a GPU
        return (time.perf_counter() - start) / STEPS

    seconds_per_step()  # warms up
    return seconds_per_step


def main() -> None:
    keep_freed_memory()
    config, device = compose_config(["model=hatrnet"]), choose_device("auto")
    settings = {key: value for key, value in config["model"].items() if key not in NOT_SETTINGS}
    n_samples = round(config["framing"]["length_s"] * sbhar.RATE_HZ)
    shape = Shape(sbhar.CHANNELS, n_samples, len(sbhar.CLASSES))
    torch.manual_seed(0)
    crops = torch.randn(config["trainer"]["batch_size"], len(shape.channels), n_samples).to(device)
    labels = torch.randint(shape.n_classes, (len(crops),)).to(device)

    print(f"torch {torch.__version__} on {device}, input {tuple(crops.shape)}, {ROUNDS} rounds")
    print("threads  plain ms  har ms  ratio (median, lowest to highest)")
    for threads in sorted({1, usable_cores()}):
        torch.set_num_threads(threads)
        network = build_network("hatrnet", shape, settings)
        plain = timer(PlainHATRNet(network, settings["dropout"]), crops, labels)
        fast = timer(network, crops, labels)
        rounds = [(plain(), fast()) for _ in range(ROUNDS)]
        plain_ms, fast_ms = (1000 * statistics.median(side) for side in zip(*rounds, strict=True))
        ratios = [slow / quick for slow, quick in rounds]
        print(
            f"{threads:7}  {plain_ms:8.1f}  {fast_ms:6.1f}  {statistics.median(ratios):.2f} "
            f"({min(ratios):.2f} to {max(ratios):.2f})"
        )


if __name__ == "__main__":
    main()
