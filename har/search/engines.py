"""Choosing a search's engine, and its number of workers."""

import os

import torch

from har import files
from har.search import ray_cluster
from har.search.local_engine import LocalEngine
from har.search.messages import Engine, Train
from har.search.ray_engine import RayEngine
from har.search.spec import SearchSpec
from har.tracking.record import Record
from har.training.hardware import choose_device, usable_cores, usable_memory

WORKER_BYTES = 2 * 2**30  # each holds its own copy of torch
WORKERS_IF_MEMORY_UNKNOWN = 8


def count_workers(spec: SearchSpec) -> int | None:
    """How many trials run at once. None means as many as the Ray cluster has room for."""
    sweep, trainer = spec.sweep, spec.settings.trainer
    if sweep.engine == "ray":
        ray_cluster.check_installed()
    if sweep.workers or sweep.engine == "ray":
        return sweep.workers
    if choose_device(trainer.device).type != "cpu":
        return len(_gpus(trainer.device)) or 1
    memory = usable_memory()
    fitting = WORKERS_IF_MEMORY_UNKNOWN if memory is None else memory // WORKER_BYTES
    return max(1, min(usable_cores() // (trainer.threads or 1), fitting))


def make_engine(spec: SearchSpec, search: Record, train: Train) -> Engine:
    size, trainer = count_workers(spec), spec.settings.trainer
    if spec.sweep.engine == "ray":
        return RayEngine(
            size, search, train, threads=trainer.threads or 1, device=spec.workers_device
        )
    assert size is not None
    shared = search.folder / f"{files.SCRATCH_PREFIX}shared"
    threads = max(1, usable_cores() // size)
    return LocalEngine(size, shared, train, threads=threads, gpus=_gpus(trainer.device))


def _gpus(device: str) -> list[str]:
    """The GPUs that workers may use, as CUDA_VISIBLE_DEVICES names them."""
    count = torch.cuda.device_count() if choose_device(device).type == "cuda" else 0
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else list(map(str, range(count)))
