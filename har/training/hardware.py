"""Where training runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch

from har.errors import InputError

# Of version 2 and version 1 of control groups.
MEMORY_LIMITS = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)


def choose_device(name: str) -> torch.device:
    available = {
        "cuda": torch.cuda.is_available(),
        "mps": torch.backends.mps.is_available(),
        "cpu": True,
    }
    if name == "auto":
        name = next(kind for kind, is_there in available.items() if is_there)
    if not available[name]:
        raise InputError(
            f"trainer.device={name}: torch finds no such GPU. Use trainer.device=auto."
        )
    return torch.device(name)


def has_fast_bfloat16(device: torch.device) -> bool:
    """Whether the device is a CPU with native bfloat16.

    A GPU never counts: a network this small keeps none busy in either precision.
    """
    has = torch.cpu.get_capabilities()
    return device.type == "cpu" and bool(has.get("avx512_bf16") or has.get("amx_bf16"))


@contextmanager
def mixed_precision(device: torch.device) -> Iterator[None]:
    """Run the block in bfloat16, which has float32's range, so that the loss needs no scaling."""
    onednn: Any = torch.backends.mkldnn
    was_enabled = onednn.enabled
    # Torch would hand an LSTM to oneDNN even on a CPU for which that has no bfloat16.
    if onednn.is_available() and not torch.ops.mkldnn._is_mkldnn_bf16_supported():
        onednn.enabled = False
    try:
        with torch.autocast(device.type, torch.bfloat16):
            yield
    finally:
        onednn.enabled = was_enabled


def usable_cores() -> int:
    """The number of CPU cores within this process's affinity and its container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


def usable_memory() -> int | None:
    """The machine's memory in bytes, within the container's limit. None if it cannot be read."""
    if not hasattr(os, "sysconf"):
        return None
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in MEMORY_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(path.read_text(encoding="ascii")))
    return min(limits)
