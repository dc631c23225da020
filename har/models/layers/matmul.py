"""Matrix products through oneDNN, where that is faster and just as exact.

Torch's default, MKL, leaves AVX-512 unused on AMD cores. The only way to oneDNN's products is to
allow bfloat16, and oneDNN takes up that offer only on AMX units. Without them it stays in float32.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch
from torch import Tensor


def matmul(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right`, for two matrices or two equally long stacks of them."""
    return _OneDnnMatmul.apply(left, right) if goes_through_onednn(left) else left @ right


def goes_through_onednn(values: Tensor) -> bool:
    is_float32 = values.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    return values.is_cpu and is_float32 and onednn_is_exact()


@cache
def onednn_is_exact() -> bool:
    has = torch.cpu.get_capabilities()
    if not has.get("avx512_bf16") or has.get("amx_bf16"):
        return False
    fine_grained = 1 + torch.arange(128 * 128, dtype=torch.float32).view(128, 128) / 2**23
    with _through_onednn():
        return torch.equal(fine_grained @ torch.eye(128, dtype=torch.float32), fine_grained)


@contextmanager
def _through_onednn() -> Iterator[None]:
    settings = torch.backends.mkldnn.matmul  # type: ignore[attr-defined]
    before, settings.fp32_precision = settings.fp32_precision, "bf16"
    try:
        yield
    finally:
        settings.fp32_precision = before


class _OneDnnMatmul(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, left: Tensor, right: Tensor) -> Tensor:
        needs_left, needs_right = ctx.needs_input_grad
        ctx.save_for_backward(left if needs_right else None, right if needs_left else None)
        with _through_onednn():
            return left @ right

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, Tensor | None]:
        (grad,), (left, right) = grads, ctx.saved_tensors
        with _through_onednn():
            return (
                None if right is None else grad @ right.mT,
                None if left is None else left.mT @ grad,
            )
